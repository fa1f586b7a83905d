"""Every choice of yes-or-no measures, where there are few enough."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from decoyjax.game.space import DefenseSpace, Group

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
