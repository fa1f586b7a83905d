"""What a selection asks of the game: values, and a ranking of the measures."""

from collections.abc import Iterator, Sequence

import numpy as np

from decoyjax.game.evaluator import Evaluator
from decoyjax.game.responses import Custom
from decoyjax.methods.bounds.opposed import zero_sum
from decoyjax.problem.allocation import Allocation, Selection


class Scorer:
    """For a problem without amounts. A method that sets amounts adapts them as it scores."""

    def __init__(self, evaluator: Evaluator, least_temperature: float) -> None:
        self.evaluator, self.space = evaluator, evaluator.space
        self.least_temperature = least_temperature
        problem, game = evaluator.problem, evaluator.game
        own = game.own_objective or any(isinstance(x.model, Custom) for x in game.followers)
        cold = [n for n, one in enumerate(problem.attackers) if one.temperature == 0]
        # Unless ties matter, a nearly rational attacker stands in at far less cost.
        self.ties_matter = any(own or not zero_sum(problem, number) for number in cold)

    def score_roughly(self, allocations: Sequence[Allocation]) -> list[Allocation]:
        """Well enough to compare choices."""
        temperature = 0 if self.ties_matter else self.least_temperature
        return with_values(allocations, self.evaluator.values(allocations, temperature))

    def score_closely(self, allocations: Sequence[Allocation], stage: str = "") -> list[Allocation]:
        """Well enough to keep one."""
        return self.score_roughly(allocations)

    def known(self) -> list[Allocation]:
        """All that has been scored without amounts."""
        values = self.evaluator.known_values(0 if self.ties_matter else self.least_temperature)
        return [Allocation(key[0], (), value) for key, value in values.items() if not key[1]]

    def gains(self, allocations: Sequence[Allocation]) -> Iterator[np.ndarray]:
        """[N] for each: what a measure would gain, to first order."""
        return self.evaluator.gradients(allocations, self.least_temperature)

    def starts(self, chosen: Selection) -> list[Allocation]:
        """With the amounts that are worth trying first."""
        return [Allocation(chosen)]

    def adding(self, allocation: Allocation, entry: int) -> list[Allocation]:
        """The ways to add a measure."""
        return [allocation.adding(entry)]


def with_values(allocations: Sequence[Allocation], values: np.ndarray) -> list[Allocation]:
    return [x._replace(value=value) for x, value in zip(allocations, values.tolist(), strict=True)]
