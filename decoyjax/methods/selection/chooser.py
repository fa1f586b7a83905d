"""The best choice of measures within some limits, by whichever way of choosing fits."""

import numpy as np

from decoyjax.methods.search import Search
from decoyjax.methods.selection.exhaustive import every_choice
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.methods.selection.seeds import Seeds, has_measures
from decoyjax.methods.selection.walks import Settings, Walker
from decoyjax.problem.allocation import Allocation, Selection
from decoyjax.problem.limits import Limits


class Chooser:
    def __init__(
        self, search: Search, scorer: Scorer, settings: Settings, *, enumeration: bool
    ) -> None:
        self.search, self.scorer, self.settings = search, scorer, settings
        self.enumeration, self._seeds = enumeration, None

    @property
    def seeds(self) -> Seeds | None:
        """None if no relaxation applies, or the search is to be plainly greedy."""
        evaluator = self.search.evaluator
        if not self._seeds and self.settings.restarts != 0 and has_measures(evaluator):
            evaluator.report("Finding minimum cuts", 0)
            self._seeds = Seeds(evaluator, self.search.tuning.seeds)
        return self._seeds

    def within(
        self,
        limits: Limits,
        given: list[Allocation],
        share: float = 1,
        *,
        nearby: Selection = (),
        record: bool = False,
    ) -> list[Allocation]:
        """Every choice that was looked at closely, for this share of the effort.

        `nearby` is one more seed.
        """
        search, effort = self.search, self.settings.effort * share
        every = self.enumeration and every_choice(
            self.scorer, limits, given, effort, search.tuning.selection
        )
        search.placement = "enumeration" if every else "greedy"
        if every:
            return every
        if closing := self._closing(limits, given):
            if record:
                search.record(
                    self.scorer.space.split(closing.vector(self.scorer.space)), [0], "cut"
                )
            return [closing]
        seeds = None
        if self.seeds:
            seeds = [nearby, *self.seeds.corners, *self._near(self.seeds, limits, effort)]
            seeds = [*dict.fromkeys(filter(None, seeds))]
        walker = Walker(search, self.scorer, limits, self.settings._replace(effort=effort), seeds)
        return walker.walk(given, record=record) + self._met_on_the_way(limits)

    def needed(self, chosen: Selection) -> Selection:
        """Measures to keep unchecked in a plan too large to try without each: those of a cut."""
        made = self._seeds.cuts_made if self._seeds else ()
        if (
            len(chosen)
            <= self.search.tuning.selection.greedy_share * self.search.evaluator.effort.solves
        ):
            return ()
        return max((cut for cut in made if {*cut} <= {*chosen}), key=len, default=())

    def closes(self, chosen: Selection) -> bool:
        """Whether it is known without a solve that no defense is better."""
        problem, game = self.search.problem, self.search.game
        if problem.space.continuous or game.own_objective or not problem.counts_only_breaches:
            return False
        return self._seeds is not None and self._seeds.closes(chosen)

    def _closing(self, limits: Limits, given: list[Allocation]) -> Allocation | None:
        """The cheapest known choice that leaves no path. Compiling a search would be wasted."""
        known = [one.chosen for one in given] + (self.seeds.corners if self.seeds else [])
        for chosen in sorted((x for x in known if not limits.overspent(x)), key=limits.price):
            one, value = Allocation(chosen, (), 0.0), self.search.evaluator.value
            if self.closes(chosen) and value(one.vector(self.scorer.space)) == 0:
                return one
        return None

    def _near(self, seeds: Seeds, limits: Limits, effort: float) -> list[Selection]:
        """None are needed where a corner within the limits leaves nothing to gain."""
        if not self.scorer.space.continuous:
            corners = [Allocation(x) for x in seeds.corners if not limits.overspent(x)]
            if any(self.search.unbeatable(x.value) for x in self.scorer.score_roughly(corners)):
                return []
        return seeds.near(limits, effort)

    def _met_on_the_way(self, limits: Limits) -> list[Allocation]:
        """The best that any move has solved, so that no point of the frontier beats the answer."""
        for one in sorted(self.scorer.known(), key=lambda one: -one.value):
            if not limits.overspent(one.chosen):
                return [one]
        return []


def best_at_each_price(
    limits: Limits, allocations: list[Allocation], *, within: bool = False
) -> list[Allocation]:
    """Those that beat all cheaper ones, the cheapest first, and if need be `within` the limits."""
    found, best = [], -np.inf
    for _, _, one in sorted((limits.price(x.chosen), -x.value, x) for x in allocations):
        if one.value > best and not (within and limits.overspent(one.chosen)):
            found.append(one)
            best = one.value
    return found
