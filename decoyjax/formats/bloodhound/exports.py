"""Graphs whose edges are already derived: Cypher exports, OpenGraph and Neo4j's JSON lines."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from decoyjax.formats.bloodhound.kinds import COMPUTER, KIND_OF_FILE, UNKNOWN, standard, trust_kind
from decoyjax.formats.bloodhound.store import Match, Store, lower_keys

Record = Mapping[str, Any]
OLD_TRUST = ("TrustedBy", "TRUSTED_BY")


class Export:
    """One file. Its edges name their ends by keys that mean nothing outside it."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self._slots: dict[str, int] = defaultdict(count().__next__)
        self._objects: dict[int, int] = {}
        self._edges = array("i")

    def cypher_node(self, key: str, entry: Record) -> None:
        node = lower_keys(entry)
        marks = {mark: node[mark] for mark in ("istierzero", "isownedobject") if mark in node}
        properties = {"name": node.get("label")} | lower_keys(node.get("properties")) | marks
        identifier = node.get("objectid") or properties.get("objectid")
        self.node(key, identifier, [node.get("kind"), *(node.get("kinds") or ())], properties)

    def cypher_edge(self, edge: Record) -> None:
        if (kind := edge.get("kind") or edge["label"]) in OLD_TRUST:
            self.old_trust(edge["source"], edge["target"], edge.get("properties"))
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
            self.store.link(source, edge["kind"], target)
        else:
            self.store.link_later(source, edge["kind"], target)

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
        number = self.store.object(_first_text(identifier, properties.get("name"), f"node {key}"))
        self._objects[self._slots[str(key)]] = number
        self.store.record(number, properties)
        kind = _main_kind(labels)
        if kind in KIND_OF_FILE.values() or self.store.kinds[number] == UNKNOWN:
            self.store.kinds[number] = kind
        if "Tag_Tier_Zero" in labels:
            self.store.tier_zero.add(number)
        if "Tag_Owned" in labels or "Compromised" in labels:
            self.store.record(number, {"owned": True})

    def edge(self, source: Any, kind: str, target: Any) -> None:
        slots = self._slots
        self._edges.extend((slots[str(source)], self.store.code(kind), slots[str(target)]))

    def old_trust(self, source: Any, target: Any, properties: Record | None) -> None:
        """TrustedBy points the opposite way from the kinds that replaced it."""
        self.edge(target, trust_kind(lower_keys(properties).get("trusttype")), source)

    def check_room(self) -> None:
        self.store.check_room(len(self._edges) // 3)

    def finish(self) -> None:
        """Hand the edges over, now that every node is known."""
        numbers = np.full(len(self._slots), -1, np.int32)
        numbers[list(self._objects)] = list(self._objects.values())
        rows = np.array(self._edges, np.int32).reshape(-1, 3)
        rows[:, ::2] = numbers[rows[:, ::2]]
        whole = rows[(rows >= 0).all(axis=1)]
        self.store.unmatched += len(rows) - len(whole)
        self.store.link_rows(whole)
        hosts = whole[whole[:, 1] == self.store.edge_kinds.get("HasSession", -1), 0]
        kinds = self.store.kinds
        self.store.sessions_collected |= {n for n in set(hosts.tolist()) if kinds[n] == COMPUTER}


@lru_cache(maxsize=256)
def _main_kind(labels: tuple[str, ...]) -> str:
    kinds = [standard(label) for label in labels if not label.startswith("Tag_")]
    # A computer's own group has the kind Group too, and must not pass for the domain's.
    ranked = ["ADLocalGroup", "ADLocalUser", *KIND_OF_FILE.values(), *kinds]
    return next((kind for kind in ranked if kind in kinds and kind != UNKNOWN), UNKNOWN)


def _first_text(*values: Any) -> str:
    return next(value for value in values if value and isinstance(value, str))
