"""The changes that bear on a graph's choices, under names that last from month to month."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound.changes.catalogue import CATALOGUE
from decoyjax.formats.bloodhound.changes.causes import Causes
from decoyjax.formats.bloodhound.changes.ways import Ways, either
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.reasons import Change, Remedy
from decoyjax.problem.graph import Changes

_Causes = Sequence[Sequence[int]]
"""For each cause of one choice, the rows of the changes that end it."""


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
        return self._changes

    @cached_property
    def _changes(self) -> Changes:
        choices = np.flatnonzero(~self.directory.permanent[self.edges])
        found = self._found(self.edges[choices])
        joint = {ways for ways in found if not isinstance(ways, Change)}
        single = {change for change in found if isinstance(change, Change)}
        withheld = set(filter(self._is_withheld, single.union(*chain.from_iterable(joint))))
        usable = {ways: _without(ways, withheld) for ways in joint}
        spelt = self._named((single - withheld).union(*chain.from_iterable(usable.values())))
        names = sorted({*spelt.values(), *(self.earlier().names if self.earlier else ())})
        position = {name: row for row, name in enumerate(names)}
        causes: dict[Change | Ways, _Causes] = dict.fromkeys(withheld, ())
        causes |= {change: ((position[spelt[change]],),) for change in single - withheld}
        for ways, kept in usable.items():
            causes[ways] = sorted(sorted(position[spelt[x]] for x in way) for way in kept)
        return _assembled(names, choices, [causes[each] for each in found])

    def _found(self, edges: np.ndarray) -> list[Change | Ways]:
        """The answers on the way are many, so they are not kept."""
        directory, evidence = self.directory, self.directory.evidence
        code = np.array([evidence.kinds.index(kind) for kind in directory.edge_kinds], int)
        source, target = (directory.number[x[edges]] for x in (directory.source, directory.target))
        found = Causes(evidence).of_many(np.stack([source, code[directory.kind[edges]], target], 1))
        evidence.forget()
        return found

    def _is_withheld(self, change: Change) -> bool:
        """A member who left Tier Zero would become a start, and so change the question."""
        if change in self.directory.evidence.withheld:
            return True
        inside = self._in_tier_zero
        return change.remedy is Remedy.MEMBERSHIP and inside.issuperset(change.objects)

    @cached_property
    def _in_tier_zero(self) -> set[int]:
        return set(self.directory.number[self.tier_zero].tolist())

    def _named(self, changes: set[Change]) -> dict[Change, str]:
        names = [self.directory.names[index] for index in self.directory.index.tolist()]
        spelt = {
            change: CATALOGUE[change.remedy].name.format(
                *map(names.__getitem__, change.objects), detail=change.detail
            )
            for change in changes
        }
        for name, count in Counter(spelt.values()).most_common(1):
            if count > 1:
                raise InputError(
                    f"two changes are both named {name!r}, since the name of an object imitates "
                    'a part of that. Rename the object, or set on = "all".'
                )
        return spelt


def _without(ways: Ways, withheld: set[Change]) -> Ways:
    """Empty if one of the ways is then beyond any change."""
    if withheld and not all(map(withheld.isdisjoint, ways)):
        ways = either([frozenset(way - withheld for way in ways)])
    return ways if all(ways) else frozenset()


def _assembled(names: list[str], choices: np.ndarray, of_choice: list[_Causes]) -> Changes:
    causes = list(chain.from_iterable(of_choice))
    offsets = np.cumsum([0, *map(len, causes)])
    rows = np.fromiter(chain.from_iterable(causes), np.int32, offsets[-1])
    covers = sparse.csc_array((np.ones(len(rows)), rows, offsets), (len(names), len(causes)))
    counts = np.array(list(map(len, of_choice)), int)
    return Changes(names, sparse.csr_array(covers), np.repeat(choices, counts))
