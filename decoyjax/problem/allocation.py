"""A defense by the few measures that it chooses, and the choices that the budgets allow."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple, Self

import numpy as np

from decoyjax.problem.space import SLACK, DefenseSpace, Group

Selection = tuple[int, ...]
"""Binary entries of a DefenseSpace, ascending, without those that are in place already."""


class Allocation(NamedTuple):
    chosen: Selection = ()
    amounts: tuple[float, ...] = ()
    """The continuous entries. Empty stands for the least of each."""
    value: float = -np.inf
    """Until it is scored."""

    @classmethod
    def of(cls, space: DefenseSpace, vector: np.ndarray, value: float = -np.inf) -> Self:
        first = space.continuous
        chosen = first + np.flatnonzero(vector[first:] > space.lower[first:])
        return cls(tuple(chosen.tolist()), tuple(vector[:first].tolist()), float(value))

    def adding(self, *entries: int) -> Self:
        return type(self)(tuple(sorted({*self.chosen, *entries})), self.amounts)

    def dropping(self, *entries: int) -> Self:
        amounts = tuple(x * (entry not in entries) for entry, x in enumerate(self.amounts))
        return type(self)(tuple(sorted({*self.chosen} - {*entries})), amounts)

    def vector(self, space: DefenseSpace) -> np.ndarray:
        vector = space.lower.copy()
        vector[: len(self.amounts)], vector[[*self.chosen]] = self.amounts, 1
        return np.clip(vector, *space.bounds(vector)) if space.continuous else vector


def best_of(allocations: Iterable[Allocation]) -> Allocation:
    return max(allocations, key=lambda one: one.value)


def affordable(space: DefenseSpace, chosen: Selection = ()) -> np.ndarray:
    """[N] mask of the measures that could be added."""
    mask = np.zeros(space.size, bool)
    for group, spare in _spare(space, chosen):
        mask[group.span] = (space.price[group.span] <= spare) & (space.lower[group.span] == 0)
    mask[[*chosen]] = False
    return mask


def overspent(space: DefenseSpace, chosen: Selection) -> list[int]:
    """The measures that take from a budget which is exceeded."""
    over = (_within(group, chosen) for group, spare in _spare(space, chosen) if spare < 0)
    return [entry for entries in over for entry in entries if space.price[entry] > 0]


def within_budgets(space: DefenseSpace, wanted: Iterable[int]) -> Selection:
    """As many of `wanted` as can be afforded, the first ones first."""
    wanted, chosen = [*wanted], []
    for group, left in _spare(space, ()):
        for entry in _within(group, wanted):
            if space.price[entry] <= left:
                chosen.append(entry)
                left -= space.price[entry]
    return tuple(sorted(chosen))


def most_measures(space: DefenseSpace) -> int:
    """How many a defense can add, if it takes the cheapest."""
    free = np.flatnonzero(space.lower == 0)
    return len(within_budgets(space, free[np.argsort(space.price[free], kind="stable")].tolist()))


def all_selections(space: DefenseSpace, most: float) -> list[Selection] | None:
    """None if there are more than `most`."""
    room, each = int(most), []
    for group, budget in _spare(space, ()):
        each.append([*islice(_subsets(space, group, budget), room + 1)])
        if (room := room // len(each[-1])) < 1:
            return None
    return [sum(subsets, ()) for subsets in product(*each)]


def _subsets(space: DefenseSpace, group: Group, budget: float) -> Iterator[Selection]:
    """The smallest first."""
    free = group.span.start + np.flatnonzero(space.lower[group.span] == 0)
    level: list[tuple[Selection, float]] = [((), budget)]
    yield ()
    while level:
        following = []
        for subset, left in level:
            later = free[free > subset[-1]] if subset else free
            for entry in later[space.price[later] <= left].tolist():
                following.append(((*subset, entry), left - space.price[entry]))
                yield following[-1][0]
        level = following


def _spare(space: DefenseSpace, chosen: Selection) -> Iterator[tuple[Group, float]]:
    for group in (group for group in space.groups if group.binary):
        yield group, float(group.budget * SLACK - space.price[_within(group, chosen)].sum())


def _within(group: Group, entries: Sequence[int]) -> list[int]:
    return [entry for entry in entries if group.span.start <= entry < group.span.stop]
