"""What has been read so far. Every property passes the allow-list here, or is forgotten."""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from decoyjax.formats.bloodhound import limits
from decoyjax.formats.bloodhound.kinds import UNKNOWN, Reading, standard
from decoyjax.formats.bloodhound.properties import ALLOWED
from decoyjax.formats.bloodhound.reasons import Origin, Reason
from decoyjax.formats.limits import check_count

_NOTHING: Mapping[str, Any] = {}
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
        self.readings: defaultdict[Reading, dict[int, Any]] = defaultdict(dict)
        """What was learnt from a machine itself. An object is there only if that succeeded."""
        self.links: dict[tuple[int, int], bool] = {}
        """Whether the link from a group policy to an OU or a domain is enforced."""
        self.policy_groups: list[tuple[int, str, list[int], list[int]]] = []
        """An OU or a domain, the edge that its policies give, to whom, and the computers below."""
        self.gaps: list[str] = []
        """Sentences on files that could not be used in full."""
        self.reasons: dict[Reason, int] = {}
        """Numbered in order."""
        self.edge_kinds: dict[str, int] = {}
        self._codes: dict[str, int] = {}
        self._edges = array("i")
        self._waiting: list[tuple[int | Match, str, int | Match, int]] = []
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
        for key in ALLOWED.keys() & properties.keys():
            if type(value := properties[key]) is ALLOWED[key] and value != "":
                kept[key] = value
        tags = str(properties.get("system_tags"))
        if "admin_tier_0" in tags or properties.get("istierzero") is True:
            self.tier_zero.add(number)
        if "owned" in tags or properties.get("isownedobject") is True:
            kept["owned"] = True

    def get(self, number: int, key: str) -> Any:
        return self.properties.get(number, _NOTHING).get(key)

    def code(self, kind: str) -> int:
        """The number of a kind of edge, however it is spelt."""
        if kind not in self._codes:
            check_count(len(self._codes) + 1, limits.MAX_KINDS, "kinds of edge", "Export fewer.")
            self._codes[kind] = self.edge_kinds.setdefault(standard(kind), len(self.edge_kinds))
        return self._codes[kind]

    def __len__(self) -> int:
        """The number of edges."""
        return len(self._edges) // 4

    def origin(self, reason: Reason) -> int:
        return self.reasons.setdefault(reason, len(self.reasons))

    def link(self, source: int, kind: str, target: int, origin: int = Origin.LISTED) -> None:
        """An edge with several reasons is linked once for each."""
        self._edges.extend((source, self.code(kind), target, origin))

    def link_all(
        self,
        sources: Collection[int],
        kind: str,
        targets: Collection[int],
        origin: int = Origin.LISTED,
    ) -> None:
        self.check_room(len(sources) * len(targets))
        if sources and targets:
            code = self.code(kind)
            for source, target in product(sources, targets):
                self._edges.extend((source, code, target, origin))

    def link_rows(self, rows: np.ndarray) -> None:
        """Add [E, 4] rows of source, code, target and origin."""
        self.check_room(len(rows))
        self._edges.frombytes(rows.astype(np.intc).tobytes())

    def link_later(self, source: int | Match, kind: str, target: int | Match, origin: int) -> None:
        self.check_room(1)
        self._waiting.append((source, kind, target, origin))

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
            source, kind, target, origin = self._waiting.pop()
            sources, targets = matches(source), matches(target)
            if len(sources) == len(targets) == 1:
                self.link(sources[0], kind, targets[0], origin)
            else:
                self.unmatched += 1

    def _index(self, keys: Iterable[str]) -> dict[tuple[str, ...], list[int]]:
        index = defaultdict(list)
        for number, kept in self.properties.items():
            known = kept | {"kind": self.kinds[number], "objectid": self.ids[number]}
            index[tuple(str(known.get(key, "")).upper() for key in keys)].append(number)
        return index

    def rows(self) -> np.ndarray:
        """The edges, as [E, 4] rows of source, code, target and origin.

        This is a view, and nothing can be linked until it is let go.
        """
        return np.frombuffer(self._edges, np.intc).reshape(-1, 4)

    def rows_of(self, *kinds: str) -> np.ndarray:
        """A copy of the rows of these kinds."""
        return self.rows()[self._mask(kinds)]

    def take_rows(self, *kinds: str) -> np.ndarray:
        """Remove the rows of these kinds, for a rule to put back those that hold."""
        mask = self._mask(kinds)
        taken = self.rows()[mask]
        if len(taken):
            self._edges = array("i", self.rows()[~mask].tobytes())
        return taken

    def _mask(self, kinds: Collection[str]) -> np.ndarray:
        return np.array([kind in kinds for kind in self.edge_kinds], bool)[self.rows()[:, 1]]

    def sources_by_target(self, *kinds: str) -> "Neighbours":
        sources, _, targets, _ = self.rows_of(*kinds).T
        return Neighbours(targets, sources)

    def targets_by_source(self, *kinds: str) -> "Neighbours":
        sources, _, targets, _ = self.rows_of(*kinds).T
        return Neighbours(sources, targets)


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
