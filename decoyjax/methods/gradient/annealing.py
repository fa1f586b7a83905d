"""Ascents from many defenses at once, against an attacker who is cooled to his own temperature."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from decoyjax.game.batches import join, pick
from decoyjax.game.caching import cached_property
from decoyjax.game.precision import with_dtype
from decoyjax.methods.gradient.ascent import Ascent, ascend
from decoyjax.methods.gradient.settings import GradientSettings
from decoyjax.methods.search import Search
from decoyjax.methods.stepping import Optimizer

_SAME_VALUE = 1e-7
"""Values this close, relative to their size, are taken for the same local optimum."""
_MOST_TEMPERATURES = 8
"""Beyond this, a very cold attacker is reached by larger factors."""
_COARSE, _FINE = 0.03, 1e-4
"""The last step of an ascent and of a polish, as shares of the temperature. The objective changes
over about that distance."""
_ROUGH_TOL = 1e-4
"""Of the solves that only steer a search. Each value that is kept is solved again."""
_POLISH_STEPS = 6
"""As a multiple of `steps`."""


class Population(NamedTuple):
    vectors: np.ndarray
    values: np.ndarray

    def best(self, count: int) -> "Population":
        return pick(self, distinct_best(self.values)[:count])


def distinct_best(values: np.ndarray) -> np.ndarray:
    """Indices from the highest value down, without those that merely repeat a higher one."""
    order = np.argsort(-values, kind="stable")
    values = np.nan_to_num(values[order], neginf=-np.finfo(float).max / 4)
    return order[np.abs(np.diff(values, prepend=np.inf)) > _SAME_VALUE * np.abs(values)]


class Annealed(NamedTuple):
    reached: Population
    """The defenses before and after every stage, since warmth can lose a good one."""
    finals: np.ndarray
    histories: np.ndarray
    """[starts, stages + 1] values against the real attacker."""


@dataclass(frozen=True, eq=False)
class Annealer:
    search: Search
    method: GradientSettings

    def temperatures(self, highest: float | None = None) -> np.ndarray:
        """From the share `highest` of the reward scale down to the coldest attacker's own."""
        scale, method = self.search.problem.space.scale, self.method
        top = max((highest or method.max_temperature) * scale, self.coldest)
        stages = min(
            1 + round(np.log(top / self.coldest) / np.log(method.cooling)), _MOST_TEMPERATURES
        )
        return self.coldest * (top / self.coldest) ** (np.arange(stages)[::-1] / max(stages - 1, 1))

    @cached_property
    def coldest(self) -> float:
        least = self.method.min_temperature * self.search.problem.space.scale
        return float(min(one.temperature or least for one in self.search.problem.attackers))

    def anneal(self, stage: str, vectors: np.ndarray, highest: float | None = None) -> Annealed:
        """Climb from each vector, at each temperature in turn.

        A warmer attacker has no plateaus, but loses the narrow optima. So the vectors take turns
        to start at each temperature, the coldest included.
        """
        temperatures = self.temperatures(highest)
        first_stage = (np.arange(len(vectors)) + 1) % len(temperatures)
        stages = [self.score(vectors, rough=True)]
        for number, temperature in enumerate(temperatures):
            going = np.flatnonzero(first_stage <= number)
            if not going.size or self.unbeatable(stages[-1]):
                continue
            label = f"{stage}, stage {number + 1} of {len(temperatures)}"
            vectors, values = (x.copy() for x in stages[-1])
            vectors[going], values[going] = self.climb(label, vectors[going], temperature)
            stages.append(Population(vectors, values))
        return Annealed(join(stages), stages[-1].vectors, np.transpose([x.values for x in stages]))

    def unbeatable(self, rough: Population) -> bool:
        """Whether the best of these meets the bound. Only a near miss needs a closer look."""
        near = self.search.unbeatable(
            rough.values.max() + _ROUGH_TOL * self.search.problem.value_scale
        )
        return near and self.search.unbeatable(self.score(rough.best(1).vectors).values[0])

    def climb(self, stage: str, vectors: np.ndarray, temperature: float) -> Population:
        """One stage of the annealing, with values against the real attacker."""
        return self.ascend(stage, vectors, temperature, self.method.steps, rough=True)

    def polish(self, vectors: np.ndarray, *, rough: bool = False) -> Population:
        """Climb to convergence at the attacker's own temperature."""
        steps = _POLISH_STEPS * self.method.steps
        return self.ascend("Polishing", vectors, self.coldest, steps, _FINE, rough=rough)

    def score(self, vectors: np.ndarray, *, rough: bool = False) -> Population:
        """By the program that climbs, which saves compiling another."""
        return self.ascend("", vectors, self.coldest, 0, rough=rough)

    def ascend(
        self,
        stage: str,
        vectors: np.ndarray,
        temperature: float,
        steps: int,
        last: float = _COARSE,
        *,
        rough: bool = False,
    ) -> Population:
        """The values are against the attacker at his own temperature."""
        space, each = self.search.problem.space, np.ones(len(vectors))
        width = min(temperature, space.scale)
        # The first step is `learning_rate` at the top of the annealing, and shorter further down.
        hottest = self.method.max_temperature * space.scale
        step_size = self.method.learning_rate * space.scale * np.sqrt(width / hottest)
        least_step = last * width * (self.method.optimizer is None)
        numbers = np.outer(
            [temperature, step_size, least_step, _ROUGH_TOL * rough, self.coldest], each
        )
        lanes = Ascent(space.shrunk(vectors), np.int32(steps * each), *numbers)
        vectors, values = self.search.map(ascend, lanes, shared=self._shared, stage=stage)
        evaluator = self.search.evaluator
        evaluator.solves += len(vectors) * steps
        return Population(vectors, evaluator.repaired(values, vectors))

    @cached_property
    def _shared(self) -> Any:
        optimizer = with_dtype(Optimizer.chosen_in(self.method), self.search.evaluator.precision)
        return self.search.evaluator.quick, optimizer
