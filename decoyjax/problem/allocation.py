"""A defense by the few measures that it chooses."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from decoyjax.problem.space import DefenseSpace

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
