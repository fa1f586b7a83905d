"""A defense as steps in order of worth, with how far its breach figure can be trusted."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result
from decoyjax.report.busiest import has_simple_defense, simple_defense
from decoyjax.report.fragility import doubts
from decoyjax.report.measures import Measure, idle_decoys, measures_in
from decoyjax.report.text import NOISE
from decoyjax.report.trials import Metrics, Trials, allowance

_PER_GREEDY_STEP = 3
"""Evaluations that a plan gets for each measure of a greedy search, which made at least twice as
many to choose it."""
_KEPT_BACK = 2
"""From the steps, for the comparison and the first doubt."""


class Step(NamedTuple):
    """Metrics are None where they were not computed, or are not reliable."""

    measure: Measure
    after: Metrics | None
    """With this step and all before it."""
    without: Metrics | None
    """With every step but this one."""


class Scenario(NamedTuple):
    condition: str
    figures: Metrics | None
    exposed: bool
    """Whether the attacker sees through the plan, which no deception survives."""


@dataclass(frozen=True, eq=False)
class Plan:
    trials: Trials
    steps: list[Step]
    scenarios: list[Scenario]
    simple: Metrics | None
    """The same budgets, spent on the busiest places or spread evenly."""
    skipped: list[str]
    """What the model is too large for."""

    @classmethod
    def of(cls, problem: Problem, result: Result) -> Self:
        trials, skipped = Trials(problem, result), []
        measures = measures_in(problem, trials.planned)
        searched = _PER_GREEDY_STEP * len(measures) * (result.placement == "greedy")
        trials.left = max(allowance(problem), searched)
        steps = _steps(trials, measures, skipped)
        simple = _simple(trials, skipped) if result.method or measures else None
        return cls(trials, steps, _scenarios(trials, skipped), simple, skipped)

    @classmethod
    def unranked(cls, problem: Problem, result: Result) -> Self:
        """Only the steps, which takes no further evaluation."""
        trials = Trials(problem, result)
        steps = [Step(measure, None, None) for measure in measures_in(problem, trials.planned)]
        return cls(trials, steps, [], None, [])

    @property
    def problem(self) -> Problem:
        return self.trials.problem

    @property
    def result(self) -> Result:
        return self.trials.result

    @property
    def before(self) -> Metrics:
        return self.trials.before

    @property
    def after(self) -> Metrics:
        return self.trials.after

    @property
    def idle_decoys(self) -> list[str]:
        return idle_decoys(self.problem, [step.measure for step in self.steps])


def _steps(trials: Trials, measures: list[Measure], skipped: list[str]) -> list[Step]:
    count, planned = len(measures), trials.planned
    if count <= 1:
        return [
            Step(one, trials.figures(planned), trials.figures(trials.nothing)) for one in measures
        ]
    if trials.left < count:
        skipped.append("the worth of each step, so the steps are not ranked")
        return [Step(measure, None, None) for measure in measures]
    without = {one: trials.figures(_dropping(planned, [one])) for one in measures}
    ranked = sorted(measures, key=lambda one: _loss(without[one]), reverse=True)
    if trials.left < count - 2:
        skipped.append("the breach after each step")
        return [Step(one, None, without[one]) for one in ranked]
    # Half of what is left may go to a better order, and the rest to the other figures.
    width = max((trials.left - _KEPT_BACK) // 2 // count, 1)
    return [Step(one, after, without[one]) for one, after in _greedy(trials, ranked, width)]


def _greedy(
    trials: Trials, ranked: list[Measure], width: int
) -> list[tuple[Measure, Metrics | None]]:
    """Next comes whichever of the first `width` leaves the lowest breach."""
    order, rest = [], [*ranked]
    while rest:
        tried = {
            one: trials.figures(_dropping(trials.planned, [x for x in rest if x is not one]))
            for one in rest[:width]
        }
        best = min(tried, key=lambda one: _loss(tried[one]))
        order.append((best, tried[best]))
        rest.remove(best)
    return order


def _loss(figures: Metrics | None) -> tuple[float, float]:
    """Breach decides, and where it is the same the defender's value does."""
    return (round(figures.breach / NOISE), -figures.value) if figures else (np.inf, 0)


def _dropping(vector: np.ndarray, measures: list[Measure]) -> np.ndarray:
    rest = vector.copy()
    rest[[entry for measure in measures for entry in measure.entries]] = 0
    return rest


def _scenarios(trials: Trials, skipped: list[str]) -> list[Scenario]:
    every = [*doubts(trials)]
    found = [
        Scenario(condition, trials.figures(vector, variant), variant.aware)
        for condition, vector, variant in every
        if trials.affords(vector, variant)
    ]
    if missing := len(every) - len(found):
        skipped.append(f"{missing} of the {len(every)} checks of how fragile the breach figure is")
    return found


def _simple(trials: Trials, skipped: list[str]) -> Metrics | None:
    if not has_simple_defense(trials.problem):
        return None
    if trials.left < 1:
        skipped.append("the comparison with a simple plan")
        return None
    return trials.figures(simple_defense(trials))
