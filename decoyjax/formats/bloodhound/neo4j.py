"""Neo4j's JSON lines. The decoder skips what is not declared here, which is most of a file."""

from collections.abc import Iterator
from typing import Any

import msgspec

from decoyjax.formats.bloodhound.exports import OLD_TRUST, Export
from decoyjax.formats.bloodhound.store import lower_keys
from decoyjax.formats.bloodhound.stream import check_record, invalid_json

_UNREADABLE = (msgspec.MsgspecError, RecursionError, UnicodeError)


class _End(msgspec.Struct, gc=False):
    id: str | int


class _Node(msgspec.Struct, gc=False, tag="node"):
    id: str | int
    labels: tuple[str, ...] | None = None
    properties: dict[str, Any] | None = None


class _Details(msgspec.Struct, gc=False):
    trusttype: Any = None


class _Relationship(msgspec.Struct, gc=False, tag="relationship"):
    label: str
    start: _End
    end: _End
    properties: _Details | None = None


_DECODER = msgspec.json.Decoder(_Node | _Relationship)


def read_json_lines(export: Export, chunks: Iterator[str]) -> None:
    line = 1
    for text in _whole_lines(chunks):
        edges = []
        for record in _decoded(text, line):
            if isinstance(record, _Node):
                _read_node(export, record)
            elif record.label in OLD_TRUST:
                trust_type = record.properties and record.properties.trusttype
                export.old_trust(record.start.id, record.end.id, trust_type)
            else:
                edges.append(record)
        sources, targets = [edge.start.id for edge in edges], [edge.end.id for edge in edges]
        export.edges(sources, [edge.label for edge in edges], targets)
        line += text.count("\n") + 1


def _read_node(export: Export, node: _Node) -> None:
    properties = node.properties or {}
    if "objectid" not in properties:  # Then they are not spelt as BloodHound spells them.
        properties = lower_keys(properties)
    export.node(node.id, properties.get("objectid"), node.labels or (), properties)


def _whole_lines(chunks: Iterator[str]) -> Iterator[str]:
    waiting: list[str] = []
    for chunk in chunks:
        whole, newline, rest = chunk.rpartition("\n")
        if newline:
            yield "".join([*waiting, whole])
            waiting = []
        waiting.append(rest)
        check_record(sum(map(len, waiting)))
    yield "".join(waiting)


def _decoded(text: str, first_line: int) -> list[_Node | _Relationship]:
    """Many lines in one call, and one at a time only to find the line that is at fault."""
    try:
        return _DECODER.decode_lines(text)
    except _UNREADABLE:
        if "\n" not in text:
            raise invalid_json(first_line) from None
    lines = enumerate(text.split("\n"), first_line)
    return [record for number, line in lines for record in _decoded(line, number)]
