"""The best defense so far, which a proof may improve on its way."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from decoyjax.game.evaluator import Evaluator


@dataclass(eq=False)
class Incumbent:
    evaluator: Evaluator
    vector: np.ndarray
    refine: Callable[[np.ndarray, Sequence[np.ndarray]], np.ndarray] | None = None
    """The method decides what to make of suggestions, since the answer is to be its own."""

    @property
    def value(self) -> float:
        return self.evaluator.value(self.vector)

    def offer(self, suggestions: Sequence[np.ndarray]) -> None:
        if self.refine:
            self.vector = self.refine(self.vector, suggestions)
