"""The cheapest choice of measures whose breach meets a goal, by bisection on the price."""

from dataclasses import replace

import numpy as np

from decoyjax.methods.bounds.price import least_price
from decoyjax.methods.selection.chooser import Chooser
from decoyjax.problem.allocation import Allocation, best_of
from decoyjax.problem.limits import Limits

_QUICK = 0.15
"""The share of the effort for each price but the last."""
_ROUNDING = 1e-6
"""Of a price, and of the breach that a search computes. A near miss gets an exact look."""


class GoalSearch:
    """For a problem whose objective is the breach."""

    def __init__(self, chooser: Chooser) -> None:
        self.chooser, self.scorer, self.evaluator = (
            chooser,
            chooser.scorer,
            chooser.search.evaluator,
        )
        self.limits, self.least_price = Limits.of(self.scorer.space), 0.0
        self.goal = self.evaluator.problem.spec.objective.max_breach or 0.0
        space = self.scorer.space
        prices = (space.price * self.limits.offered)[space.measures]
        self.cheapest_measure = prices[prices > 0].min(initial=np.inf)
        self.reached: list[Allocation] = []

    def run(self, given: list[Allocation]) -> Allocation:
        """If the goal is not met, the defense with the lowest breach found."""
        scorer, seeds = self.scorer, self.chooser.seeds
        chosen = [
            x for x in [(), *(seeds.corners if seeds else ())] if not self.limits.overspent(x)
        ]
        self.reached = scorer.score_closely(given + [y for x in chosen for y in scorer.starts(x)])
        price = self.limits.price(best.chosen) if (best := self.cheapest()) else np.inf
        tuning = replace(self.chooser.search.tuning.proof, cut_rows=0)
        self.least_price = least_price(self.evaluator, price, tuning)
        failed = self._widen()
        if not (best := self.cheapest()):
            return best_of(self.reached)
        while (price := self.limits.price(best.chosen)) > self.least_price * (1 + _ROUNDING):
            last = price - failed <= self.cheapest_measure * (1 + _ROUNDING)
            cap = price * (1 - _ROUNDING) if last else (failed + price) / 2
            self._search(cap, 1 if last else _QUICK, best)
            if (found := self.cheapest()) and self.limits.price(found.chosen) < price:
                best = found
            elif last:
                break
            else:
                failed = cap
        return best

    def cheapest(self) -> Allocation | None:
        """Of those that meet the goal. Among equals, the lowest breach."""
        enough = -(self.goal + _ROUNDING) * self.evaluator.problem.value_scale
        close = [one for one in self.reached if one.value >= enough]
        close.sort(key=lambda one: (self.limits.price(one.chosen), -one.value))
        return next((one for one in close if self.meets(one)), None)

    def meets(self, one: Allocation) -> bool:
        space = self.scorer.space
        vector = space.feasible(one.vector(space))
        return self.evaluator.value(vector) > -np.inf and bool(
            self.evaluator.result(vector).goal_met
        )

    def _widen(self) -> float:
        """Double the price until the goal is met. Returns a price at which it is not."""
        below, most = self.least_price > self.cheapest_measure, self.limits.most_price
        failed = self.least_price - self.cheapest_measure if below else 0
        failed = failed if failed < most else 0
        while not self.cheapest():
            before = best_of(self.reached)
            spent = max(failed, self.limits.price(before.chosen), min(self.cheapest_measure, most))
            if (cap := 2 * spent) < most:
                self._search(cap, _QUICK, before)
            if cap >= most or not best_of(self.reached).value > before.value:
                # Beyond a price that gains nothing, only a budget that is set is worth a try.
                limited = all(np.isfinite(budget) for _, budget in self.limits.budgets)
                self._search(most if limited else min(4 * cap, most), 1, before)
                if cap >= most or not best_of(self.reached).value > before.value:
                    break
            failed = failed if self.cheapest() else cap
        return failed

    def _search(self, cap: float, share: float, known: Allocation) -> None:
        limits = self.limits.capped(cap)
        self.reached += self.chooser.within(limits, [], share, nearby=known.chosen)
