"""Exact design against rational attackers, whose response is constant on polytopes of defenses.

Responses near the known good defenses are tried from the best down, and a linear program finds
the defense that induces each one with the largest margin, if any does.
"""

import heapq
import itertools
from typing import NamedTuple

import jax
import numpy as np

from decoyjax.game.evaluation import assess
from decoyjax.game.levers import Plan
from decoyjax.game.ties import respond_rationally
from decoyjax.game.view import perceive
from decoyjax.methods.jobs import pick
from decoyjax.methods.region import Centre, Course, Region
from decoyjax.methods.search import Search
from decoyjax.methods.starts import first_plans
from decoyjax.methods.thrift import spent_on_others

_OPTIMISM = (0, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3)
"""Shares of the defender's reward lent to the attacker, to reveal better responses nearby."""
_SAME = 1e-10
_SECONDS = 5


class Choice(NamedTuple):
    plan: Plan
    value: float
    worst_tie: float
    margin: float
    region: Region | None

    def beats(self, other: "Choice", stakes: float) -> bool:
        for ours, theirs in [(self.value, other.value), (self.worst_tie, other.worst_tie)]:
            if abs(ours - theirs) > _SAME * stakes:
                return ours > theirs
        return self.margin > other.margin * (1 + 1e-7)


class RationalSearch:
    def __init__(self, search: Search, plans: list[Plan]) -> None:
        self.search, self.game = search, search.game
        self.same = _SAME * self.game.stakes
        self.seen: set[bytes] = set()
        self.queue: list[tuple[float, int, Region]] = []
        self.order = itertools.count()
        self.best = self._scored(Centre(plans[0], 0.0), None)
        # Climbs drift to the response that suits a soft attacker, not to the one with most room.
        count = int(np.clip(0.1 / search.cost, 1, 24 * self.game.levers.size))
        scattered = first_plans(self.game.levers, plans[0].placed, count, search.rng)
        for number in range(count):
            self._enqueue(pick(scattered, number), _OPTIMISM[:1])
        self.explore(plans)

    def explore(self, plans: list[Plan]) -> None:
        """Look for a better choice at and around `plans`."""
        for plan in plans:
            self._offer(self._scored(Centre(self.game.levers.feasible(plan), 0.0), None))
            self._enqueue(plan, _OPTIMISM)
        tries = int(np.clip(_SECONDS / self.search.cost / 30, 8, 150))
        for number in range(tries):
            if not self.queue or -self.queue[0][0] < self.best.value - self.same:
                break
            self.search.report("Widening the margin", number / tries)
            self._try(heapq.heappop(self.queue)[2])

    def finish(self) -> Choice:
        """The best choice, without the levers that buy neither value nor margin."""
        best = self.best
        region = best.region or self._respond(best.plan, 0)[1]
        lower, upper = self.game.levers.bounds(best.plan.placed)
        fixed = region.centre(best.plan.amounts, best.plan.amounts) if not best.region else None
        best = best._replace(margin=fixed.margin) if fixed else best
        for lever in range(len(best.plan.placed), len(upper)):
            if lever in spent_on_others(best.plan):
                without = np.where(np.arange(len(upper)) == lever, 0, upper)
                # Otherwise one idle lever could be traded for another.
                without[len(best.plan.placed) :] *= best.plan.amounts[len(best.plan.placed) :] > 0
                best = self._cheaper(best, lever, region.centre(lower, without))
                upper[lever] *= best.plan.amounts[lever] > 0
        return best

    def _cheaper(self, best: Choice, lever: int, centre: Centre | None) -> Choice:
        """`best` without `lever`, at `centre` or with the same amounts, unless that is worse."""
        if centre is None:
            plan = Plan(
                best.plan.amounts * (np.arange(len(best.plan.amounts)) != lever), best.plan.placed
            )
            centre = self._respond(plan, 0)[1].centre(plan.amounts, plan.amounts)
        other = self._scored(centre, None) if centre else None
        return other if other and not best.beats(other, self.game.stakes) else best

    def _try(self, region: Region) -> None:
        centre = region.centre(*self.game.levers.bounds(region.placed))
        if centre is None:
            return
        choice = self._scored(centre, region)
        if self.best.region is None and not self.best.beats(choice, self.game.stakes):
            self.best = choice
        self._offer(choice)
        if self.best is not choice:
            return
        self._enqueue(centre.plan, _OPTIMISM)
        # A neighbouring response may be worth as much, and have more room.
        for lure in region.lures if np.isfinite(centre.margin) else ():
            for sign in (1, -1):
                amounts = centre.plan.amounts.copy()
                amounts[lure] += sign * (1.01 * centre.margin + 1e-6 * self.game.levers.scale)
                self._enqueue(Plan(amounts, region.placed), _OPTIMISM[:1])

    def _offer(self, choice: Choice) -> None:
        if choice.beats(self.best, self.game.stakes):
            self.best = choice

    def _scored(self, centre: Centre, region: Region | None) -> Choice:
        result = assess(self.game, centre.plan)
        value = result.defender_value if result.converged else -np.inf
        worst_tie = result.defender_value_worst_tie or 0.0
        return Choice(centre.plan, value, worst_tie, centre.margin, region)

    def _enqueue(self, plan: Plan, optimism: tuple[float, ...]) -> None:
        for share in optimism:
            value, region = self._respond(plan, share)
            key = region.placed.tobytes() + b"".join(course.key for course in region.courses)
            if value >= self.best.value - self.same and key not in self.seen:
                self.seen.add(key)
                heapq.heappush(self.queue, (-value, next(self.order), region))

    def _respond(self, plan: Plan, optimism: float) -> tuple[float, Region]:
        values, courses = [], []
        for arena, view in zip(self.game.arenas, self.game.views, strict=True):
            seen = perceive(view, plan)
            loan = optimism * self.game.levers.scale / self.game.stakes * np.asarray(seen.score)
            lent = seen._replace(reward=jax.device_put(np.asarray(seen.reward) + loan))
            tiebreaks = jax.device_get(view.compiled(respond_rationally)(lent)[1])
            values.append(tiebreaks.defender_value[0])
            courses.append(Course.of(arena, view, plan, tiebreaks.policy[0]))
        return float(self.game.combine(np.array(values))), Region(self.game, plan.placed, courses)
