"""What is kept of a collection to tell, later, why each edge exists."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from decoyjax.formats.bloodhound.coverage import answered
from decoyjax.formats.bloodhound.kinds import AUTOMATIC_GROUPS
from decoyjax.formats.bloodhound.membership import Membership
from decoyjax.formats.bloodhound.reasons import Change, Reason, Remedy
from decoyjax.formats.bloodhound.rules.facts import Facts

Origins = dict[tuple[str, int], list[int]]
"""The origins of one object's edges, by their kind and target."""


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """Objects go by their numbers in the Store."""

    rows: np.ndarray
    """[R, 4] source, index into `kinds`, target, and an Origin or an index into `reasons`."""
    kinds: list[str]
    reasons: Sequence[Reason]
    membership: Membership
    automatic: frozenset[int]
    """The groups that no account can leave."""
    parents: Mapping[int, int]
    domains: Mapping[int, int]
    """Of the objects that have no parent."""
    protected: frozenset[int]
    """The objects that inherit no permissions."""
    stamped_by: Mapping[int, int]
    """The AdminSDHolder whose permissions are copied onto an object."""
    hashes: Mapping[int, frozenset[str]]
    """Of the rights that an object passes down."""
    undone: Mapping[Change, set[int]]
    withheld: frozenset[Change]
    """Both as in Facts."""
    answered: Mapping[Remedy, frozenset[int]]
    """The objects on which the collector read what a change of this kind alters."""
    from_collector: bool
    _origins: dict[int, Origins] = field(default_factory=dict, init=False)

    def origins(self, source: int) -> Origins:
        if source not in self._origins:
            rows, bounds = self._by_source
            found = self._origins[source] = {}
            span = slice(*bounds[source : source + 2]) if source + 1 < len(bounds) else slice(0)
            for _, code, target, origin in rows[span].tolist():
                found.setdefault((self.kinds[code], target), []).append(origin)
        return self._origins[source]

    def sole_origins(self, edges: np.ndarray) -> list[int | None]:
        """For [n, 3] rows of source, code and target. None where an edge has several."""
        size, kinds = int(self.rows[:, [0, 2]].max(initial=0)) + 1, len(self.kinds)
        place = np.array([kinds * size, size, 1], np.int64)
        keys, wanted = self.rows[:, :3] @ place, edges @ place
        order = np.lexsort((self.rows[:, 3], keys))
        keys, origins = keys[order], self.rows[order, 3]
        least = origins[np.searchsorted(keys, wanted)].tolist()
        most = origins[np.searchsorted(keys, wanted, "right") - 1].tolist()
        return [low if low == high else None for low, high in zip(least, most, strict=True)]

    def forget(self) -> None:
        """Let go of the answers that were kept."""
        self._origins.clear()

    @cached_property
    def _by_source(self) -> tuple[np.ndarray, list[int]]:
        sources = self.rows[:, 0]
        return self.rows[np.argsort(sources)], [0, *np.cumsum(np.bincount(sources)).tolist()]

    def ancestors(self, number: int, *, inheriting: bool = False) -> Iterator[int]:
        """Nearest first. With `inheriting`, only those from which permissions reach the object."""
        seen = {number}
        while not (inheriting and number in self.protected):
            if (number := self.parents.get(number, self.domains.get(number, number))) in seen:
                return
            seen.add(number)
            yield number


def evidence_of(facts: Facts) -> Evidence:
    store = facts.store
    tops = {number: facts.domain(number) for number in store.raw - facts.parents.keys()}
    stamps = store.rows_of("ProtectAdminGroups").tolist()
    hashes = ((number, facts.get(number, "inheritancehashes")) for number in store.raw)
    return Evidence(
        rows=store.rows(),
        kinds=list(store.edge_kinds),
        reasons=list(store.reasons),
        membership=facts.membership,
        automatic=frozenset(n for n, x in enumerate(store.ids) if x.endswith(AUTOMATIC_GROUPS)),
        parents=facts.parents,
        domains={number: domain for number, domain in tops.items() if domain is not None},
        protected=frozenset(number for number in store.raw if facts.get(number, "isaclprotected")),
        stamped_by={number: holder for holder, _, number, _ in stamps},
        hashes={n: frozenset(str(x).upper() for x in listed) for n, listed in hashes if listed},
        undone=facts.undone,
        withheld=frozenset(facts.withheld),
        answered=answered(facts),
        from_collector=bool(store.raw),
    )
