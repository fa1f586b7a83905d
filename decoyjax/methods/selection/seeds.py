"""Choices of measures from minimum cuts and the linear relaxation, for a search to improve.

They find sets of measures of which no part gains anything, as no local search can.
"""

import numpy as np

from decoyjax.game.caching import cached_property
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers.effects import CatchingLever, MeasureLever, RemovingLever
from decoyjax.methods.flows.cuts import Cut, Cuts
from decoyjax.methods.flows.network import Network
from decoyjax.methods.selection import relaxation
from decoyjax.methods.tuning import SeedTuning
from decoyjax.problem.allocation import Allocation, Selection
from decoyjax.problem.limits import Limits
from decoyjax.problem.space import SLACK


def has_measures(evaluator: Evaluator) -> bool:
    return any(isinstance(lever, MeasureLever) for lever in evaluator.problem.levers)


class Seeds:
    def __init__(self, evaluator: Evaluator, tuning: SeedTuning) -> None:
        self.evaluator, self.space, self.tuning = evaluator, evaluator.space, tuning
        self.network, self.lifted = Network.of(evaluator), Limits.of(self.space).lifted()
        self.cuts_made: set[Selection] = set()

    @cached_property
    def corners(self) -> list[Selection]:
        """Whatever the budget. They include the cuts that close all that can be closed."""
        return [*dict.fromkeys(chosen for chosen, _ in self.curve() if chosen)]

    def curve(self) -> list[tuple[Selection, float]]:
        """The corners, each with the breach that its cut estimates."""
        return [
            (self._measures(x, cut), cut.breach)
            for x in self._cuts
            for cut in x.corners(self.tuning.corners)
        ]

    def closes(self, chosen: Selection) -> bool:
        """Whether these measures remove every path. It takes no solve."""
        space, prices = self.space, np.full(self.space.size, np.inf)
        on = Allocation(chosen).vector(space) > 0
        for lever in self.evaluator.problem.levers:
            if isinstance(lever, RemovingLever) and lever.effect == 1:
                prices[space.span(lever.key)] = np.where(on[space.span(lever.key)], 0, np.inf)
        exposed = self.network.exposed(np.isinf(self.network.capacities(prices)))
        return not self.network.inflow[exposed].any()

    def near(self, limits: Limits, effort: float = 1) -> list[Selection]:
        """The best within these limits, and some that pass them by a little."""
        tuning, found = self.tuning, []
        flows = np.clip(effort * tuning.flow_share * self.evaluator.effort.solves, *tuning.flows)
        for cuts in self._cuts:
            budget = self._budget(cuts, limits)
            met = sorted(
                cuts.near(budget, int(max(flows / len(self._cuts), tuning.flows[0]))),
                key=lambda cut: cut[:2],
            )
            lowest = np.minimum.accumulate([np.inf, *(cut.breach for cut in met)])
            best = [cut for cut, before in zip(met, lowest, strict=False) if cut.breach < before]
            within = sum(cut.price <= budget for cut in best)
            nearest = best[max(within - tuning.nearest, 0) : within + tuning.nearest]
            found += [self._measures(cuts, cut) for cut in nearest]
        if all(isinstance(x, MeasureLever) or not x.binary for x in self.evaluator.problem.levers):
            found += relaxation.rounded(self.evaluator, limits, tuning, integer=effort >= 1)
        return [*dict.fromkeys(filter(None, found))]

    @cached_property
    def _cuts(self) -> list[Cuts]:
        """Of fixes alone, and with tripwires, which leak, as cuts of nodes at a dearer price."""
        space, catch = self.space, np.zeros(self.space.size)
        for lever in (x for x in self.evaluator.problem.levers if isinstance(x, CatchingLever)):
            catch[space.span(lever.key)] = lever.catch
        offered = self.lifted.offered | (space.lower > 0)
        prices = np.where(offered, space.price / np.where(catch > 0, catch, 1), np.inf)
        kinds = [catch == 0, np.ones_like(offered)][: 1 + (self.lifted.offered & (catch > 0)).any()]
        kinds = [
            np.where(kind, prices, np.inf) for kind in kinds if self.lifted.offered[kind].any()
        ]
        ends_many = self.network.ends.sum(axis=0) > 1
        return [
            Cuts(self.network, own, shared=shared)
            for own in kinds
            for shared in [False, True][: 1 + np.isfinite(own[ends_many]).any()]
        ]

    def _budget(self, cuts: Cuts, limits: Limits) -> float:
        """What the limits leave for the measures that these cuts use."""
        usable = limits.offered & np.isfinite(cuts.prices)
        return limits.most_price_of(usable) * SLACK

    def _measures(self, cuts: Cuts, cut: Cut) -> Selection:
        chosen = tuple(entry for entry in cuts.measures(cut) if not self.space.lower[entry])
        self.cuts_made.add(chosen)
        return chosen
