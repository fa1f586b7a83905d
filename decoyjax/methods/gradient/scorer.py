"""Scores for choices of measures, each with the amounts adapted to it."""

from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Array

from decoyjax.game.game import Game
from decoyjax.game.variants import smoothed
from decoyjax.methods.gradient.annealing import Annealer
from decoyjax.methods.gradient.starts import first_vectors
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.problem.allocation import Allocation, Selection

_ROUGH_STEPS, _CLOSE_STEPS = 2, 10
"""At each of two temperatures."""
_MOST_NUMBERS = 8_000_000
"""In the defenses that are climbed at once."""


class AdaptingScorer(Scorer):
    def __init__(self, annealer: Annealer) -> None:
        super().__init__(annealer.search.evaluator, annealer.coldest)
        self.annealer = annealer

    def score_roughly(self, allocations: Sequence[Allocation]) -> list[Allocation]:
        return [*self._adapted(allocations, _ROUGH_STEPS, "")]

    def score_closely(self, allocations: Sequence[Allocation], stage: str = "") -> list[Allocation]:
        return [*self._adapted(allocations, _CLOSE_STEPS, stage)]

    def gains(self, allocations: Sequence[Allocation]) -> Iterator[np.ndarray]:
        space, placed, evaluator = self.space, self.space.switches, self.evaluator
        gains = np.zeros((len(allocations), space.size))
        if allocations and placed.stop - placed.start < space.size - space.continuous:
            gains[:] = [*super().gains(allocations)]
        if allocations and placed.stop:
            # A decoy also draws attackers who would pass it by, which only warm ones reveal.
            vectors = np.stack([one.vector(space) for one in allocations])
            unplaced = np.pad(vectors, [(0, 0), (0, 1)], constant_values=1)[:, space.switch] == 0
            warm = np.full(len(vectors), self.annealer.temperatures()[0])
            lanes = (np.where(unplaced, space.upper, vectors), warm)
            found = evaluator.map_in_precision(_with_response, evaluator.quick, lanes)
            gains[:, placed] = np.nan_to_num(found[:, placed])
        return iter(gains)

    def starts(self, chosen: Selection) -> list[Allocation]:
        """The equal split and each decoy alone, with any other levers all out and then all in."""
        space, base = self.space, Allocation(chosen).vector(self.space)
        decoys = np.count_nonzero(space.bounds(base)[1][space.lures])
        count = int((decoys + 1 if decoys > 1 else 1) * (1 + (space.continuous > space.lures.stop)))
        vectors = first_vectors(space, base, count, self.annealer.search.rng)[0]
        return [Allocation.of(space, vector) for vector in vectors]

    def adding(self, allocation: Allocation, entry: int) -> list[Allocation]:
        """A new decoy gets none of the budget, all of it, or an equal share."""
        space, added = self.space, allocation.adding(entry)
        if not (own := np.flatnonzero(space.switch[: space.continuous] == entry)).size:
            return [added]
        placed, ways = np.isin(space.switch[space.lures], [*added.chosen, space.size]).sum(), []
        for share in dict.fromkeys([0, 1, 1 / placed]):
            amounts = np.array(added.amounts)
            amounts[space.lures] *= 1 - share
            amounts[own] = share * space.budgets[0]
            ways.append(added._replace(amounts=tuple(amounts.tolist())))
        return ways

    def _adapted(self, every: Sequence[Allocation], steps: int, stage: str) -> Iterator[Allocation]:
        temperatures, at_once = self.annealer.temperatures(), _MOST_NUMBERS // self.space.size + 1
        for first in range(0, len(every), at_once):
            vectors = np.stack([one.vector(self.space) for one in every[first : first + at_once]])
            values = np.zeros(0)
            for temperature in dict.fromkeys(temperatures[[len(temperatures) // 2, -1]]):
                vectors, values = self.annealer.ascend(stage, vectors, temperature, steps)
            yield from (Allocation.of(self.space, *x) for x in zip(vectors, values, strict=True))


def _with_response(game: Game, lane: tuple[Array, Array]) -> Array:
    warm = smoothed(game, lane[1])
    return jax.grad(lambda vector: warm.objective(game.space.split(vector)))(lane[0])
