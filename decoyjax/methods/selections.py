"""The choices of yes-or-no measures that the budgets allow."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from decoyjax.problem.space import DefenseSpace, Group

_SLACK = 1 + 1e-9
"""For the rounding of a sum of prices."""
_MOST_ENTRIES = 20_000_000
"""Of the array that holds them all."""


def all_selections(space: DefenseSpace, most: float) -> np.ndarray | None:
    """[P, N] with the amounts at 0, or None if there are more than `most`."""
    room, each = int(min(most, _MOST_ENTRIES / space.size)), []
    for group in space.groups:
        if group.binary:
            each.append([*islice(_subsets(space, group), room + 1)])
            if (room := room // len(each[-1])) < 1:
                return None
    chosen = [sum(subsets, ()) for subsets in product(*each)]
    vectors = np.tile(space.encode(None), (len(chosen), 1))
    for vector, entries in zip(vectors, chosen, strict=True):
        vector[[*entries]] = 1
    return vectors


def _subsets(space: DefenseSpace, group: Group) -> Iterator[tuple[int, ...]]:
    """Those within the budget, the smallest first."""
    free = group.span.start + np.flatnonzero(space.lower[group.span] == 0)
    level: list[tuple[tuple[int, ...], float]] = [((), group.budget * _SLACK)]
    yield ()
    while level:
        following = []
        for subset, left in level:
            later = free[free > subset[-1]] if subset else free
            for entry in later[space.price[later] <= left].tolist():
                following.append(((*subset, entry), left - space.price[entry]))
                yield following[-1][0]
        level = following


def most_measures(space: DefenseSpace) -> int:
    """How many a defense can add, if it takes the cheapest."""
    counts = [
        np.count_nonzero(
            np.cumsum(np.sort(space.price[span][space.lower[span] == 0])) <= budget * _SLACK
        )
        for span, _, budget, binary in space.groups
        if binary
    ]
    return int(sum(counts))


def affordable(space: DefenseSpace, vectors: np.ndarray) -> np.ndarray:
    """[B, N] mask of the measures that each defense could add."""
    return (vectors == 0) & (space.price <= _spare(space, vectors))


def overspent(space: DefenseSpace, vectors: np.ndarray) -> np.ndarray:
    """[B, N] mask of the measures that take from a budget which is exceeded."""
    return (vectors > 0) & (space.price > 0) & (_spare(space, vectors) < 0)


def _spare(space: DefenseSpace, vectors: np.ndarray) -> np.ndarray:
    """What is left of each binary entry's budget, and NaN for the other entries."""
    spare = np.full(vectors.shape, np.nan)
    for span, _, budget, binary in space.groups:
        if binary:
            spare[:, span] = budget * _SLACK - vectors[:, span] @ space.price[span, None]
    return spare
