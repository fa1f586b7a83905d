"""Tell each file's format by its content, and merge them all into one directory."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError, located
from decoyjax.formats import notices
from decoyjax.formats.bloodhound.directory import Directory, directory_of
from decoyjax.formats.bloodhound.exports import Export
from decoyjax.formats.bloodhound.files import documents, report_empty
from decoyjax.formats.bloodhound.kinds import KIND_OF_FILE
from decoyjax.formats.bloodhound.rules import derive_edges
from decoyjax.formats.bloodhound.sharphound import ENTRA, read_record
from decoyjax.formats.bloodhound.store import Store, lower_keys
from decoyjax.formats.bloodhound.stream import JsonStream

log = notices.logger(__name__)

_FILE_TYPES = {*KIND_OF_FILE, "sessions", "deleted", "localgroups", "templates", "cas"}
_OLDEST, _NEWEST = 3, 6
_MISSHAPEN = (AttributeError, KeyError, TypeError)
"""What a record raises where it has a number for a list, or lacks its id."""


def read_directory(paths: Sequence[Path]) -> Directory:
    """Read zips, folders and loose files. Objects with the same id are merged."""
    store = Store()
    for name, chunks in documents(paths, store.gaps):
        with located(name):
            _read_file(store, chunks, name)
    with located(", ".join(map(str, paths))):
        if not store.ids:
            raise InputError("there are no objects in it. Collect or export it again.")
        store.link_waiting()
        return directory_of(derive_edges(store))


def _read_file(store: Store, chunks: Iterator[str], name: str) -> None:
    head = next(chunks, "")
    chunks, export = chain([head], chunks), Export(store)
    if _is_json_lines(head):
        from decoyjax.formats.bloodhound.neo4j import read_json_lines

        read_json_lines(export, chunks)
    else:
        _Document(store, export, JsonStream(chunks), name).read()
    export.finish()


def _is_json_lines(head: str) -> bool:
    try:
        first = json.loads(head.lstrip().partition("\n")[0])
    except (ValueError, RecursionError):
        return False
    return isinstance(first, dict) and first.get("type") in ("node", "relationship")


def _read_each(read: Callable[[Any], Any], records: Iterable[Any], what: str) -> None:
    for number, record in enumerate(records, 1):
        try:
            read(record)
        except _MISSHAPEN:
            raise InputError(
                f"{what} {number:,} lacks a field, or has one of the wrong type. "
                "Collect or export the file again."
            ) from None


class _Document:
    """A file that is one JSON object: a collector's list, a Cypher export or OpenGraph."""

    def __init__(self, store: Store, export: Export, stream: JsonStream, name: str) -> None:
        self.store, self.export, self.stream, self.name = store, export, stream, name
        self.objects: list[int | None] = []
        self.meta: dict[str, Any] = {}
        self.listed = self.has_graph = False

    def read(self) -> None:
        if not self.stream.peek():
            report_empty(self.name, self.store.gaps)
            return
        if self.stream.peek() == "{":
            self._read_table(self.export.cypher_edge)
        if not (self.listed or self.has_graph):
            raise InputError(
                "this is not BloodHound's data. Name a collection of SharpHound or BloodHound.py, "
                "a Cypher export, an OpenGraph file or Neo4j's JSON lines."
            )
        if self.stream.peek():
            raise InputError("more follows the end of its JSON. Keep each list in its own file.")
        if self.listed:
            self._set_kinds()
        if self.listed and not self.objects:
            report_empty(self.name, self.store.gaps)

    def _read_table(self, read_edge: Callable[[Any], None], outermost: bool = True) -> None:
        stream = self.stream
        for key in map(str.lower, stream.keys()):
            table = stream.peek() == "{"
            if key in ("data", "graph") and table and outermost:
                self._read_table(self.export.open_edge if key == "graph" else read_edge, False)
            elif key == "nodes" and table:
                self.has_graph = True
                nodes = ((node, stream.value()) for node in stream.keys())  # noqa: SIM118
                _read_each(lambda node: self.export.cypher_node(*node), nodes, "node")
            elif key in ("nodes", "edges"):
                self.has_graph = True
                read = read_edge if key == "edges" else self.export.open_node
                _read_each(read, stream.items(), key.removesuffix("s"))
            elif key == "meta" and table:
                self.meta = lower_keys(stream.value())
                self._check_meta()
            elif (key == "data" or key in _FILE_TYPES) and outermost:
                self.listed = True
                self._read_list()
            else:
                stream.value()

    def _read_list(self) -> None:
        def keep(entry: Any) -> None:
            if isinstance(entry, dict) and "Name" in entry and "ObjectIdentifier" not in entry:
                raise _too_old()
            self.objects.append(read_record(self.store, entry))

        _read_each(keep, self.stream.items(), "record")

    def _check_meta(self) -> None:
        if str(self.meta.get("type")).lower().startswith("az"):
            raise InputError(ENTRA)
        if type(version := self.meta.get("version")) is int:
            if 0 < version < _OLDEST:
                raise _too_old()
            if version > _NEWEST:
                log.warning(f"{self.name} is newer than version {_NEWEST}, so edges may be missed.")

    def _set_kinds(self) -> None:
        file_type = str(self.meta.get("type")).lower()
        if file_type not in _FILE_TYPES:
            raise InputError(
                "its meta.type is missing or not known. It should be one of "
                f"{', '.join(sorted(_FILE_TYPES))}. Remove the file, or collect it again."
            )
        for number in self.objects:
            if number is not None and file_type in KIND_OF_FILE:
                self.store.kinds[number] = KIND_OF_FILE[file_type]
            elif number is not None and file_type == "deleted":
                self.store.deleted.add(number)


def _too_old() -> InputError:
    return InputError(f"it is older than version {_OLDEST}. Collect it with a current SharpHound.")
