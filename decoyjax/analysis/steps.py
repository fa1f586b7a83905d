"""A defense as steps in order of worth."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from decoyjax.analysis import NOISE
from decoyjax.analysis.measures import Measure
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.packages import closing_groups, runs_that_pay_together
from decoyjax.analysis.trials import Trials
from decoyjax.game.levers.effects import RemovingLever
from decoyjax.methods.flows.network import Network
from decoyjax.methods.selection.greedy import Option, greedy
from decoyjax.problem.allocation import Allocation

_KEPT_BACK = 2
"""Evaluations, for the comparison and the first stress test."""
_LEAST_GAIN = 1e-4
"""Of the breach. Steps that together gain less are no package."""

Group = list[int]
"""Numbers among a plan's measures."""


class Step(NamedTuple):
    """Metrics are None where they were not computed, or are not reliable."""

    measure: Measure
    after: Metrics | None = None
    """With this step and all before it."""
    without: Metrics | None = None
    """With every step but this one."""
    package: int | None = None
    """Neighbouring steps with the same number pay only together."""


class Ordering:
    def __init__(self, trials: Trials, measures: list[Measure]) -> None:
        self.trials, self.measures, self.every = trials, measures, {*range(len(measures))}

    def steps(self, skipped: list[str]) -> list[Step]:
        trials, count = self.trials, len(self.measures)
        if count <= 1:
            return [
                Step(one, self._only([0]), trials.metrics(trials.nothing)) for one in self.measures
            ]
        groups, without = self._groups(), [None] * count
        if trials.left >= count:
            without = [self._only(self.every - {number}) for number in range(count)]
            groups.sort(key=lambda group: min(self._merit(without[number]) for number in group))
        else:
            skipped.append("what skipping each step would lose")
        if without != [None] * count and trials.left >= count - 2:
            groups = self._greedily(groups)
            order = [number for group in groups for number in group]
            after = [self._only(order[: done + 1]) for done in range(count)]
            breaches = [x.breach if x else np.nan for x in (trials.before, *after)]
            runs = runs_that_pay_together((-np.diff(breaches)).tolist(), _LEAST_GAIN)
        else:
            skipped.append("the breach after each step")
            groups = groups if without == [None] * count else self._groups()
            order, stops = [n for group in groups for n in group], [*accumulate(map(len, groups))]
            after, runs = self._after_some(order, stops), [*map(range, [0, *stops], stops)]
        packages = {n: k for k, run in enumerate((x for x in runs if len(x) > 1), 1) for n in run}
        return [
            Step(self.measures[n], after[k], without[n], packages.get(k))
            for k, n in enumerate(order)
        ]

    def _only(self, numbers: Iterable[int]) -> Metrics | None:
        vector = self.trials.planned.copy()
        vector[[entry for n in self.every - {*numbers} for entry in self.measures[n].entries]] = 0
        return self.trials.metrics(vector)

    def _merit(self, metrics: Metrics | None) -> float:
        """A lower breach decides, and where it is the same the defender's value does."""
        if metrics is None:
            return -np.inf
        return metrics.value / self.trials.problem.value_scale / 4 - round(metrics.breach / NOISE)

    def _groups(self) -> list[Group]:
        """Fixes that close some starts together, the best buy first, and then the rest singly."""
        space, groups = self.trials.problem.space, []
        fixes = {
            x.entries[0]: n
            for n, x in enumerate(self.measures)
            if isinstance(x.lever, RemovingLever)
        }
        if len(fixes) > 1:
            network, entries = Network.of(self.trials.evaluator), [*fixes]
            found = closing_groups(network, entries, space.lower == 1, space.price[entries])
            groups = [[fixes[entry] for entry in group] for group in found]
        return groups + [[number] for number in sorted(self.every.difference(*groups))]

    def _greedily(self, groups: list[Group]) -> list[Group]:
        """Next comes whichever of the first few gains most for each of its steps."""
        # Half of what is left may go to a better order, and the rest to the other figures.
        spare = self.trials.left - _KEPT_BACK - (len(self.measures) - len(groups))
        width = max(spare // 2 // len(groups), 1)

        def options(walks: dict[int, Allocation]) -> dict[int, list[Option]]:
            rest = [group for group in groups if group[0] not in walks[0].chosen][:width]
            return {0: [Option(walks[0].adding(*group), len(group)) for group in rest]}

        def score(tried: Sequence[Allocation]) -> list[Allocation]:
            return [one._replace(value=self._merit(self._only(one.chosen))) for one in tried]

        ordered, start = [], Allocation(value=self._merit(self.trials.before))
        for (one,) in greedy([start], options, score, must_gain=False):
            ordered.append([n for n in one.chosen if n not in start.chosen])
            start = one
        return ordered

    def _after_some(self, order: list[int], stops: list[int]) -> list[Metrics | None]:
        """At the ends of the first groups, of a few later ones, and of the plan."""
        count = max(self.trials.left // 2, 0)
        later = np.geomspace(max(count // 2, 1), len(stops), count - count // 2, endpoint=False)
        wanted = {
            *stops[: count // 2],
            *(stops[min(int(n), len(stops) - 1)] for n in later),
            stops[-1],
        }
        return [
            self._only(order[:done]) if done in wanted else None
            for done in range(1, len(order) + 1)
        ]
