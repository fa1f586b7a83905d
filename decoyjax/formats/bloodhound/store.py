"""What has been read so far. Every property passes the allow-list here, or is forgotten."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from decoyjax.formats.bloodhound import limits
from decoyjax.formats.bloodhound.kinds import UNKNOWN, standard
from decoyjax.formats.limits import check_count

ALLOWED: dict[str, type] = {
    "name": str,
    "domain": str,
    "domainsid": str,
    "distinguishedname": str,
    "samaccountname": str,
    "enabled": bool,
    "highvalue": bool,
    "owned": bool,
    "haslaps": bool,
    "unconstraineddelegation": bool,
    "isdc": bool,
    "certthumbprint": str,
    "certthumbprints": list,
    "certchain": list,
    "enrolleesuppliessubject": bool,
    "authenticationenabled": bool,
    "requiresmanagerapproval": bool,
    "schemaversion": int,
    "authorizedsignatures": int,
}
"""Collections hold passwords and personal notes too. Of these, only `name` is ever shown."""

Match = tuple[tuple[str, str], ...]
"""Keys and upper-case values that pick out an object, which may not have been read yet."""


class Store:
    """Objects are numbered as they first appear, and merged by id."""

    def __init__(self) -> None:
        self.number: dict[str, int] = {}
        self.ids: list[str] = []
        self.kinds: list[str] = []
        self.properties: dict[int, dict[str, Any]] = {}
        """Of the objects that have a record. The others are only referred to."""
        self.raw: set[int] = set()
        """The objects that come from a collector, whose edges BloodHound has yet to derive."""
        self.deleted: set[int] = set()
        self.tier_zero: set[int] = set()
        self.sessions_collected: set[int] = set()
        self.remote_desktop: list[tuple[int, frozenset[int], frozenset[int]]] = []
        """A computer, its Remote Desktop Users, and those with the right to log on remotely."""
        self.grounds: defaultdict[tuple[int, str, int], set[int]] = defaultdict(set)
        """The templates or groups behind a derived edge, by its source, kind and target."""
        self.edge_kinds: dict[str, int] = {}
        self._codes: dict[str, int] = {}
        self._edges = array("i")
        self.primary_groups = array("i")
        """The positions of the edges to an account's primary group."""
        self._waiting: list[tuple[int | Match, str, int | Match]] = []
        self.unmatched = 0
        """The number of edges with an end that names no object."""

    def object(self, identifier: str, kind: str | None = None) -> int:
        """The number of this object. `kind` is a hint, which the object's own record overrides."""
        number = self.number.get(identifier)
        if number is None:
            number = self.number.setdefault(identifier := identifier.upper(), len(self.ids))
            if number == len(self.ids):
                check_count(number + 1, limits.MAX_OBJECTS, "objects", limits.FEWER)
                self.ids.append(identifier)
                self.kinds.append(UNKNOWN)
        if kind and self.kinds[number] == UNKNOWN:
            self.kinds[number] = standard(kind)
        return number

    def record(self, number: int, properties: Mapping[str, Any]) -> None:
        """Keep the allowed properties, whose keys are in lower case, and note the marks."""
        kept = self.properties.setdefault(number, {})
        for key, expected in ALLOWED.items():
            if key in properties and type(value := properties[key]) is expected and value != "":
                kept[key] = value
        tags = str(properties.get("system_tags"))
        if "admin_tier_0" in tags or properties.get("istierzero") is True:
            self.tier_zero.add(number)
        if "owned" in tags or properties.get("isownedobject") is True:
            kept["owned"] = True

    def get(self, number: int, key: str) -> Any:
        return self.properties[number].get(key) if number in self.properties else None

    def code(self, kind: str) -> int:
        """The number of a kind of edge, however it is spelt."""
        if kind not in self._codes:
            check_count(len(self._codes) + 1, limits.MAX_KINDS, "kinds of edge", "Export fewer.")
            self._codes[kind] = self.edge_kinds.setdefault(standard(kind), len(self.edge_kinds))
        return self._codes[kind]

    def __len__(self) -> int:
        """The number of edges."""
        return len(self._edges) // 3

    def link(self, source: int, kind: str, target: int) -> None:
        self._edges.extend((source, self.code(kind), target))

    def link_all(self, sources: Collection[int], kind: str, targets: Collection[int]) -> None:
        self.check_room(len(sources) * len(targets))
        for source in sources:
            for target in targets:
                self.link(source, kind, target)

    def link_rows(self, rows: np.ndarray) -> None:
        """Add [E, 3] rows of source, code and target."""
        self.check_room(len(rows))
        self._edges.frombytes(rows.astype(np.intc).tobytes())

    def link_later(self, source: int | Match, kind: str, target: int | Match) -> None:
        self.check_room(1)
        self._waiting.append((source, kind, target))

    def check_room(self, more: int = 0) -> None:
        check_count(len(self) + len(self._waiting) + more, limits.MAX_EDGES, "edges", limits.FEWER)

    def link_waiting(self) -> None:
        """Once every file is read, add the edges whose ends each match just one object."""
        indexes: dict[tuple[str, ...], dict[tuple[str, ...], list[int]]] = {}

        def matches(end: int | Match) -> list[int]:
            if isinstance(end, int):
                return [end]
            keys, values = zip(*end, strict=True)
            if keys not in indexes:
                known = set(keys) <= {*ALLOWED, "kind", "objectid"}
                indexes[keys] = self._index(keys) if known else {}
            return indexes[keys].get(values, [])

        while self._waiting:
            source, kind, target = self._waiting.pop()
            sources, targets = matches(source), matches(target)
            if len(sources) == len(targets) == 1:
                self.link(sources[0], kind, targets[0])
            else:
                self.unmatched += 1

    def _index(self, keys: Iterable[str]) -> dict[tuple[str, ...], list[int]]:
        index = defaultdict(list)
        for number, kept in self.properties.items():
            known = kept | {"kind": self.kinds[number], "objectid": self.ids[number]}
            index[tuple(str(known.get(key, "")).upper() for key in keys)].append(number)
        return index

    def rows(self) -> np.ndarray:
        """A copy of the edges, as [E, 3] rows of source, code and target."""
        return np.array(self._edges, np.int32).reshape(-1, 3)

    def sources_by_target(self, kind: str) -> "Neighbours":
        sources, _, targets = self._rows_of(kind).T
        return Neighbours(targets, sources)

    def targets_by_source(self, kind: str) -> "Neighbours":
        sources, _, targets = self._rows_of(kind).T
        return Neighbours(sources, targets)

    def _rows_of(self, kind: str) -> np.ndarray:
        rows = np.frombuffer(self._edges, np.intc).reshape(-1, 3)
        return rows[rows[:, 1] == self.edge_kinds.get(kind, -1)]


class Neighbours(Mapping[int, set[int]]):
    """The objects at the far end of each object's edges. Most are never asked for."""

    def __init__(self, near: np.ndarray, far: np.ndarray) -> None:
        order = np.argsort(near)
        keys, first = np.unique(near[order], return_index=True)
        self._far, self._bounds = far[order], [*first.tolist(), len(far)]
        self._run = {key: run for run, key in enumerate(keys.tolist())}

    def __getitem__(self, number: int) -> set[int]:
        run = self._run[number]
        return set(self._far[self._bounds[run] : self._bounds[run + 1]].tolist())

    def __iter__(self) -> Iterator[int]:
        return iter(self._run)

    def __len__(self) -> int:
        return len(self._run)


def lower_keys(record: Mapping[str, Any] | None) -> dict[str, Any]:
    """BloodHound matches keys without regard to case, and takes null for an empty table."""
    return {key.lower(): value for key, value in (record or {}).items()}
