"""The changes that bear on a graph's choices, under names that last from month to month."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.formats.bloodhound.changes.catalogue import CATALOGUE
from decoyjax.formats.bloodhound.changes.ways import Ways, either
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.reasons import Change, Remedy
from decoyjax.problem.graph import Changes


class _Worked(NamedTuple):
    changes: Changes
    by_name: dict[str, Change]


@dataclass(frozen=True, eq=False, repr=False)
class Offer:
    """A graph's `changes`. Nothing is worked out before it is called."""

    directory: Directory
    edges: np.ndarray
    """[C] the directory's edge of each choice."""
    tier_zero: np.ndarray
    """[N] mask."""
    earlier: "Offer | None" = None
    """That of the graph which this one varies. Its changes stay on offer."""

    def __call__(self) -> Changes:
        return self._worked.changes

    @property
    def by_name(self) -> Mapping[str, Change]:
        return self._worked.by_name

    @cached_property
    def _worked(self) -> _Worked:
        directory, edges = self.directory, self.edges
        sources, targets = (
            directory.number[end[edges]] for end in (directory.source, directory.target)
        )
        kinds = [directory.edge_kinds[code] for code in directory.kind[edges].tolist()]
        found = list(map(directory.causes.ways, sources.tolist(), kinds, targets.tolist()))
        distinct = set(found)
        mentioned = set(chain.from_iterable(chain.from_iterable(distinct)))
        withheld = set(filter(self._is_withheld, mentioned))
        usable = {ways: _without(ways, withheld) for ways in distinct}
        offered = set(chain.from_iterable(chain.from_iterable(usable.values())))
        by_name = self._named(offered.union(self.earlier.by_name.values() if self.earlier else ()))
        row = {change: position for position, change in enumerate(by_name.values())}
        causes = {
            ways: sorted(sorted(map(row.__getitem__, way)) for way in kept)
            for ways, kept in usable.items()
        }
        return _Worked(_changes(list(by_name), [causes[ways] for ways in found]), by_name)

    def _is_withheld(self, change: Change) -> bool:
        """A member who left Tier Zero would become a start, and so change the question."""
        if change in self.directory.evidence.withheld:
            return True
        inside = self._in_tier_zero
        return change.remedy is Remedy.MEMBERSHIP and inside.issuperset(change.objects)

    @cached_property
    def _in_tier_zero(self) -> set[int]:
        return set(self.directory.number[self.tier_zero].tolist())

    def _named(self, changes: set[Change]) -> dict[str, Change]:
        """In order of name."""
        names = [self.directory.names[index] for index in self.directory.index.tolist()]
        spelt = []
        for change in changes:
            own = [names[number] for number in change.objects]
            name = CATALOGUE[change.remedy].name.format(*own, detail=change.detail)
            spelt.append((name, own, change.remedy.name, change))
        by_name = {}
        for name, *_, change in sorted(spelt):
            while name in by_name:  # Only if an object's name imitates a part of a change's.
                name += "'"
            by_name[name] = change
        return by_name


def _without(ways: Ways, withheld: set[Change]) -> Ways:
    """Empty if one of the ways is then beyond any change."""
    if withheld and not all(map(withheld.isdisjoint, ways)):
        ways = either([frozenset(way - withheld for way in ways)])
    return ways if all(ways) else frozenset()


def _changes(names: list[str], causes_of_choice: list[list[list[int]]]) -> Changes:
    causes = list(chain.from_iterable(causes_of_choice))
    offsets = np.cumsum([0, *map(len, causes)])
    rows = np.fromiter(chain.from_iterable(causes), np.int32, offsets[-1])
    covers = sparse.csc_array((np.ones(len(rows)), rows, offsets), (len(names), len(causes)))
    counts = np.array(list(map(len, causes_of_choice)), int)
    return Changes(names, sparse.csr_array(covers), np.repeat(np.arange(len(counts)), counts))
