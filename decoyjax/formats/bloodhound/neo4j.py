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


class _Relationship(msgspec.Struct, gc=False, tag="relationship"):
    label: str
    start: _End
    end: _End
    properties: dict[str, Any] | None = None


_DECODER = msgspec.json.Decoder(_Node | _Relationship)


def read_json_lines(export: Export, chunks: Iterator[str]) -> None:
    line = 1
    for text in _whole_lines(chunks):
        for record in _decoded(text, line):
            if isinstance(record, _Node):
                properties = lower_keys(record.properties)
                export.node(record.id, properties.get("objectid"), record.labels or (), properties)
            elif record.label in OLD_TRUST:
                export.old_trust(record.start.id, record.end.id, record.properties)
            else:
                export.edge(record.start.id, record.label, record.end.id)
        export.check_room()
        line += text.count("\n") + 1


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
