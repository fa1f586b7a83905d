"""The best defense so far, which a proof may improve on its way."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from decoyjax.methods.base import Method
from decoyjax.methods.search import Search


@dataclass(eq=False)
class Incumbent:
    search: Search
    method: Method
    vector: np.ndarray

    @property
    def value(self) -> float:
        return self.search._value(self.vector)

    def offer(self, suggestions: Sequence[np.ndarray]) -> None:
        """The method decides, since the answer is to be its own."""
        space = self.search.problem.space
        x = self.method.refine(
            self.search, space.split(self.vector), [*map(space.split, suggestions)]
        )
        self.vector = space.feasible(space.join(x))
