"""A defense as steps in order of worth."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.analysis import NOISE
from decoyjax.analysis.measures import Measure
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.trials import Trials
from decoyjax.methods.selection.greedy import Option, greedy
from decoyjax.problem.allocation import Allocation

_KEPT_BACK = 2
"""Evaluations, for the comparison and the first stress test."""


class Step(NamedTuple):
    """Metrics are None where they were not computed, or are not reliable."""

    measure: Measure
    after: Metrics | None = None
    """With this step and all before it."""
    without: Metrics | None = None
    """With every step but this one."""


def ordered_steps(trials: Trials, measures: list[Measure], skipped: list[str]) -> list[Step]:
    count = len(measures)

    def with_only(numbers: Sequence[int]) -> Metrics | None:
        vector = trials.planned.copy()
        vector[[entry for n in {*range(count)} - {*numbers} for entry in measures[n].entries]] = 0
        return trials.metrics(vector)

    if count <= 1:
        return [Step(one, with_only([0]), trials.metrics(trials.nothing)) for one in measures]
    if trials.left < count:
        skipped.append("the worth of each step, so the steps are not ranked")
        return [*map(Step, measures)]
    without = [with_only([n for n in range(count) if n != gone]) for gone in range(count)]
    ranked = sorted(range(count), key=lambda number: merit(trials, without[number]))
    if trials.left < count - 2:
        skipped.append("the breach after each step")
        return [Step(measures[number], None, without[number]) for number in ranked]
    # Half of what is left may go to a better order, and the rest to the other figures.
    width = max((trials.left - _KEPT_BACK) // 2 // count, 1)

    def options(walks: dict[int, Allocation]) -> dict[int, list[Option]]:
        rest = [number for number in ranked if number not in walks[0].chosen]
        return {0: [Option(walks[0].adding(number)) for number in rest[:width]]}

    def score(tried: Sequence[Allocation]) -> list[Allocation]:
        return [one._replace(value=merit(trials, with_only(one.chosen))) for one in tried]

    steps, done = [], set()
    for (one,) in greedy([Allocation()], options, score, must_gain=False):
        (number,), done = {*one.chosen} - done, {*one.chosen}
        steps.append(Step(measures[number], with_only(one.chosen), without[number]))
    return steps


def merit(trials: Trials, metrics: Metrics | None) -> float:
    """A lower breach decides, and where it is the same the defender's value does."""
    if metrics is None:
        return -np.inf
    return metrics.value / trials.problem.value_scale / 4 - round(metrics.breach / NOISE)
