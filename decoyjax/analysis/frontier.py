"""The lowest breach found at each price, with a proven bound beside it."""

from typing import NamedTuple

import numpy as np

from decoyjax.analysis import NOISE
from decoyjax.analysis.steps import Step
from decoyjax.analysis.trials import Trials
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers import Defense
from decoyjax.methods.bounds import programs
from decoyjax.methods.search import Search
from decoyjax.methods.selection.chooser import Chooser, best_at_each_price
from decoyjax.methods.selection.scorer import Scorer, with_values
from decoyjax.methods.selection.walks import Settings
from decoyjax.methods.tuning import expected_solves
from decoyjax.problem.allocation import Allocation, best_of
from decoyjax.problem.limits import Limits

_LEAST_TEMPERATURE = 1e-4
"""Of a rational attacker's stand-in, as a share of the reward scale."""
_MOST_SEARCHES, _SOLVES_PER_SEARCH, _EFFORT = 10, 250, 0.05
"""Short searches at prices between the cuts, as far as the model's budget has solves for them."""
_MOST_POINTS, _MOST_RELAXATIONS = 50, 8
_FLAT = 1e-3
"""Of the undefended breach. A further price that gains less ends the frontier."""


class FrontierPoint(NamedTuple):
    price: float
    breach: float
    bound: float
    """No defense at this price has a lower breach. It is 0 where nothing is proved."""
    defense: Defense
    within_limits: bool
    """Whether it keeps to the problem's counts and budget."""


class Frontier:
    """Any amounts, and the places of decoys, stay as they are in the plan."""

    def __init__(self, trials: Trials) -> None:
        problem, space = trials.problem.with_breach_objective(), trials.problem.space
        work = expected_solves(0, space.size, certify=False)
        self.trials, self.space, self.limits = trials, space, Limits.of(space)
        same = problem is trials.problem
        self.evaluator = Evaluator(
            problem, trials.evaluator.given if same else None, expected_solves=work
        )
        # Where no search follows, a few exact solves take less time than compiling a batch.
        self.exact = same and bool(trials.result.explored) and not trials.after.breach
        coldest = min(
            one.temperature or _LEAST_TEMPERATURE * space.scale for one in problem.attackers
        )
        self.scorer = Scorer(self.evaluator, coldest)
        settings = Settings(effort=_EFFORT)
        self.chooser = Chooser(Search(self.evaluator), self.scorer, settings, enumeration=True)
        self.plan = Allocation.of(space, trials.planned)
        self.bare = self.plan.dropping(*(x for x in self.plan.chosen if x >= space.measures.start))

    def points(self, steps: list[Step]) -> list[FrontierPoint]:
        found = self._thinned(self._best(self._known(steps)))
        found = self._thinned(self._best(found + self._searched(found)))
        # The search may have had a stand-in for a rational attacker.
        if not self.exact:
            found = self._best(with_values(found, self.evaluator.values(found)))
        prices = np.array([self.limits.price(one.chosen) for one in found])
        return [
            FrontierPoint(
                price=price,
                breach=(breach := self._breach(one)),
                bound=min(bound, breach),
                defense=self.space.decode(one.vector(self.space)),
                within_limits=not self.limits.overspent(one.chosen),
            )
            for one, price, bound in zip(
                found, prices.tolist(), self._bounds(prices).tolist(), strict=True
            )
        ]

    def _known(self, steps: list[Step]) -> list[Allocation]:
        """The plan's first steps, what the search met, and the cuts."""
        space, first, seeds = self.space, self.space.measures.start, self.chooser.seeds
        entries = [step.measure.entries[0] for step in steps]
        stops = [count for count, step in enumerate(steps, 1) if step.after] if first == 0 else []
        explored = (
            Allocation.of(space, space.encode(x)).chosen for x in self.trials.result.explored
        )
        chosen = [*(entries[:stop] for stop in stops), *explored, *(seeds.corners if seeds else ())]
        rare = self._thinned([self.bare.adding(*x) for x in sorted(chosen, key=self.limits.price)])
        corners = [self.bare.adding(*x) for x in (seeds.corners if seeds else ())]
        found = [self.bare, self.plan, *rare, *corners]
        if not self.exact:
            return self.scorer.score_roughly(found)
        return [x._replace(value=self.trials.evaluator.value(x.vector(space))) for x in found]

    def _searched(self, known: list[Allocation]) -> list[Allocation]:
        """In the widest gaps that the design has not searched, and then past the last point."""
        lifted, found = self.limits.lifted(), [*known]
        covered = self.limits.price(self.plan.chosen) if self.trials.result.explored else 0
        count = min(int(self.evaluator.effort.solves / _SOLVES_PER_SEARCH), _MOST_SEARCHES)
        tried, unit = {covered}, self.space.price[lifted.offered].min(initial=1) or 1.0
        for _ in range(count if self.space.measures.start == 0 else 0):
            best = self._best(found)
            prices = np.array([self.limits.price(one.chosen) for one in best])
            marks = np.unique([*tried, *prices[prices > covered]])
            cap = 2 * marks[-1] + unit
            if self._goes_on(best, marks[-1]) and marks[-1] < lifted.most_price:
                cap = min(cap, lifted.most_price)
            else:
                breaches = np.array([self._breach(one) for one in best])[
                    prices.searchsorted(marks, "right") - 1
                ]
                areas = np.maximum(np.diff(marks) - unit, 0) * -np.diff(breaches)
                if not areas.any():
                    break
                cap = marks[areas.argmax() :][:2].mean()
            tried.add(cap)
            nearby = best[prices.searchsorted(cap, "right") - 1].chosen
            found.append(best_of(self.chooser.within(lifted.capped(cap), [], nearby=nearby)))
        return found + self._everything(found)

    def _goes_on(self, best: list[Allocation], price: float) -> bool:
        """Whether a breach is left, and the last doubling of the price gained anything."""
        half = [one for one in best if self.limits.price(one.chosen) <= price / 2][-1]
        gained = self._breach(half) - self._breach(best[-1]) > _FLAT * self._breach(best[0])
        return self._breach(best[-1]) > 0 and (gained or not price)

    def _everything(self, found: list[Allocation]) -> list[Allocation]:
        """Every measure that lies on a path, if that still lowers the breach."""
        seeds, lowest = self.chooser.seeds, self._breach(best_of(found))
        if not (seeds and lowest):
            return []
        useful = np.intersect1d(seeds.network.ends.indices, np.flatnonzero(seeds.lifted.offered))
        (every,) = self.scorer.score_roughly([self.bare.adding(*useful.tolist())])
        return [every] * (self._breach(every) < lowest - _FLAT * self._breach(found[0]))

    def _best(self, found: list[Allocation]) -> list[Allocation]:
        """Up to the plan's price, its rivals keep to its limits, unless they leave no breach."""
        price, limits = self.limits.price(self.plan.chosen), self.limits
        rivals = [
            one
            for one in found
            if limits.price(one.chosen) > price or not limits.overspent(one.chosen) or not one.value
        ]
        best = best_at_each_price(limits, rivals)
        return [
            x
            for n, x in enumerate(best)
            if not n or not x.value or x.value > best[n - 1].value + NOISE
        ]

    def _thinned(self, points: list[Allocation]) -> list[Allocation]:
        """Evenly, but for the plan and the cuts."""
        most = min(_MOST_POINTS, int(self.evaluator.effort.solves / 10) + 2)
        kept = {*np.linspace(0, len(points) - 1, most).round().astype(int).tolist()}
        special = {self.plan.chosen, *(self.chooser.seeds.corners if self.chooser.seeds else ())}
        return [one for number, one in enumerate(points) if number in kept or one.chosen in special]

    def _breach(self, one: Allocation) -> float:
        return float(np.clip(-one.value / self.evaluator.problem.value_scale, 0, 1)) + 0.0

    def _bounds(self, prices: np.ndarray) -> np.ndarray:
        """Each relaxation's duals give a line that lies below the breach at every price."""
        bounds, result = np.zeros(len(prices)), self.trials.result
        tuning, problem = self.chooser.search.tuning.proof, self.trials.problem
        if model := programs.cheap_program(self.evaluator, self.limits.lifted(), tuning):
            for price in np.unique(
                np.quantile(prices, np.linspace(0, 1, _MOST_RELAXATIONS), method="lower")
            ):
                model.program.set_floor(model.caps[1], -price)
                _, loss, slopes = model.program.relax(model.loss)
                line = loss + slopes[model.caps[1]] * (price - prices) - programs.ALLOWANCE
                bounds = np.maximum(bounds, line) if np.isfinite(loss) else bounds
        one_budget = sum(budget > 0 for _, budget in self.limits.budgets) == 1
        if result.upper_bound is not None and problem.counts_only_breaches and one_budget:
            proved = -result.upper_bound / problem.value_scale
            bounds = np.maximum(bounds, proved * (prices <= self.limits.most_price))
        return bounds + 0.0
