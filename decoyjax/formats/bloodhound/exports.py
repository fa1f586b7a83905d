"""Graphs whose edges are already derived: Cypher exports, OpenGraph and Neo4j's JSON lines."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from decoyjax.formats.bloodhound.kinds import (
    COMPUTER,
    KIND_OF_FILE,
    UNKNOWN,
    Reading,
    standard,
    trust_kind,
)
from decoyjax.formats.bloodhound.reasons import Origin
from decoyjax.formats.bloodhound.store import Match, Store, lower_keys

Record = Mapping[str, Any]
OLD_TRUST = ("TrustedBy", "TRUSTED_BY")


class Export:
    """One file. Its edges name their ends by keys that mean nothing outside it."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._slots: dict[str | int, int] = defaultdict(count().__next__)
        self._objects: dict[str, int] = {}
        self._sources, self._codes, self._targets = array("i"), array("i"), array("i")

    def cypher_node(self, key: str, entry: Record) -> None:
        node = lower_keys(entry)
        marks = {mark: node[mark] for mark in ("istierzero", "isownedobject") if mark in node}
        properties = {"name": node.get("label")} | lower_keys(node.get("properties")) | marks
        identifier = node.get("objectid") or properties.get("objectid")
        self.node(key, identifier, [node.get("kind"), *(node.get("kinds") or ())], properties)

    def cypher_edge(self, edge: Record) -> None:
        if (kind := edge.get("kind") or edge["label"]) in OLD_TRUST:
            trust_type = lower_keys(edge.get("properties")).get("trusttype")
            self.old_trust(edge["source"], edge["target"], trust_type)
        else:
            self.edge(edge["source"], kind, edge["target"])

    def open_node(self, node: Record) -> None:
        properties = lower_keys(node.get("properties"))
        self.node(node["id"], str(node["id"]), node.get("kinds") or (), properties)

    def open_edge(self, edge: Record) -> None:
        source, target = self._end(edge["start"]), self._end(edge["end"])
        self.store.code(edge["kind"])
        if isinstance(source, int) and isinstance(target, int):
            self.store.check_room(1)
            self.store.link(source, edge["kind"], target, Origin.EXPORTED)
        else:
            self.store.link_later(source, edge["kind"], target, Origin.EXPORTED)

    def _end(self, end: Record) -> int | Match:
        match end.get("match_by") or "id":
            case "id":
                return self.store.object(str(end["value"]), end.get("kind"))
            case "name":
                wanted = {"name": end["value"]}
            case _:
                wanted = {each["key"].lower(): each["value"] for each in end["property_matchers"]}
        if end.get("kind") or not wanted:
            wanted["kind"] = end["kind"]
        return tuple(sorted((key, str(value).upper()) for key, value in wanted.items()))

    def node(self, key: Any, identifier: Any, kinds: Iterable[Any], properties: Record) -> None:
        labels = tuple(filter(None, kinds))
        if not (identifier and isinstance(identifier, str)):
            name = properties.get("name")
            identifier = name if name and isinstance(name, str) else f"node {key}"
        number = self.store.object(identifier)
        self._objects[str(key)] = number
        self.store.record(number, properties)
        kind = _main_kind(labels)
        if kind in KIND_OF_FILE.values() or self.store.kinds[number] == UNKNOWN:
            self.store.kinds[number] = kind
        if "Tag_Tier_Zero" in labels:
            self.store.tier_zero.add(number)
        if "Tag_Owned" in labels or "Compromised" in labels:
            self.store.record(number, {"owned": True})
        if "Deception" in labels:
            self.store.record(number, {"deception": True})

    def edge(self, source: Any, kind: str, target: Any) -> None:
        self.edges([str(source)], [kind], [str(target)])

    def edges(self, sources: list[Any], kinds: list[str], targets: list[Any]) -> None:
        """Many at once, with no loop in Python."""
        codes = {kind: self.store.code(kind) for kind in dict.fromkeys(kinds)}
        self._sources.extend(map(self._slots.__getitem__, sources))
        self._codes.extend(map(codes.__getitem__, kinds))
        self._targets.extend(map(self._slots.__getitem__, targets))
        self.store.check_room(len(self._codes))

    def old_trust(self, source: Any, target: Any, trust_type: Any) -> None:
        """TrustedBy points the opposite way from the kinds that replaced it."""
        self.edge(target, trust_kind(trust_type), source)

    def finish(self) -> None:
        """Hand the edges over, now that every node is known."""
        numbers = np.array([self._objects.get(str(key), -1) for key in self._slots], np.int32)
        ends = numbers[np.asarray(self._sources)], numbers[np.asarray(self._targets)]
        origins = np.full(len(self._codes), Origin.EXPORTED, np.int32)
        rows = np.stack([ends[0], np.asarray(self._codes), ends[1], origins], axis=1)
        whole = rows[(ends[0] >= 0) & (ends[1] >= 0)]
        self.store.unmatched += len(rows) - len(whole)
        self.store.link_rows(whole)
        hosts = whole[whole[:, 1] == self.store.edge_kinds.get("HasSession", -1), 0]
        computers = (n for n in set(hosts.tolist()) if self.store.kinds[n] == COMPUTER)
        self.store.readings[Reading.SESSIONS] |= dict.fromkeys(computers, True)


@lru_cache(maxsize=256)
def _main_kind(labels: tuple[str, ...]) -> str:
    kinds = [standard(label) for label in labels if not label.startswith(("Tag_", "Deception"))]
    # A computer's own group has the kind Group too, and must not pass for the domain's.
    ranked = ["ADLocalGroup", "ADLocalUser", *KIND_OF_FILE.values(), *kinds]
    return next((kind for kind in ranked if kind in kinds and kind != UNKNOWN), UNKNOWN)
