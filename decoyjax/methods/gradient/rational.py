"""Exact design against rational attackers, whose response is constant on polytopes of defenses.

Responses near the known good defenses are tried from the best down, and a linear program finds
the defense that induces each one with the largest margin, if any does.
"""

import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.methods.gradient.starts import first_vectors
from decoyjax.methods.region import Centre, Region
from decoyjax.methods.search import Search
from decoyjax.problem.allocation import Allocation

_OPTIMISM = (0, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3)
"""Shares of the defender's reward added to the attacker's, to reveal better responses nearby."""
_SAME_VALUE, _SAME_MARGIN = 1e-10, 1e-7
"""As shares of the value scale and of the margin. Smaller differences are rounding error."""
_PAST_THE_MARGIN = (1.01, 1e-6)
"""A move of this many margins, plus this share of the reward scale, surely leaves the region."""


class _Choice(NamedTuple):
    vector: np.ndarray
    value: float
    worst_tie: float
    margin: float
    region: Region | None


def best_region(search: Search, vectors: Sequence[np.ndarray], *, scatter: bool) -> np.ndarray:
    """The best defense at and around `vectors`: by value, then by worst tie, then by margin."""
    explorer, space = _Explorer(search, vectors[0]), search.problem.space
    if scatter:
        # Ascents drift to the response that suits a soft attacker, not to the one with most room.
        levers = len(Region(search.evaluator, vectors[0], []).entries)
        tuning, solves = search.tuning.amounts, search.evaluator.effort.solves
        count = int(np.clip(tuning.scatter_share * solves, 1, tuning.scatter_per_lever * levers))
        for vector in first_vectors(space, vectors[0], count, search.rng)[0]:
            explorer.enqueue(vector, _OPTIMISM[:1])
    explorer.explore(vectors)
    return explorer.without_waste()


class _Explorer:
    def __init__(self, search: Search, first: np.ndarray) -> None:
        self.search, self.evaluator, self.space = search, search.evaluator, search.problem.space
        self.same = _SAME_VALUE * search.problem.value_scale
        self.seen: set[bytes] = set()
        self.queue: list[tuple[float, int, Region]] = []
        self.order = itertools.count()
        self.best = self._scored(Centre(self.space.feasible(first), 0.0), None)

    def enqueue(self, vector: np.ndarray, optimism: Sequence[float]) -> None:
        for share in optimism:
            value, region = Region.at(self.evaluator, vector, share)
            if value >= self.best.value - self.same and region.key not in self.seen:
                self.seen.add(region.key)
                heapq.heappush(self.queue, (-value, next(self.order), region))

    def explore(self, vectors: Sequence[np.ndarray]) -> None:
        for vector in vectors:
            self._offer(self._scored(Centre(self.space.feasible(vector), 0.0), None))
            self.enqueue(vector, _OPTIMISM)
        tuning = self.search.tuning.amounts
        tries = int(np.clip(tuning.region_share * self.evaluator.effort.solves, *tuning.regions))
        for number in range(tries):
            if not self.queue or -self.queue[0][0] < self.best.value - self.same:
                break
            self.search.report("Widening the margin", number / tries)
            self._try(heapq.heappop(self.queue)[2])

    def without_waste(self) -> np.ndarray:
        """The best defense, without what buys neither value nor margin."""
        best, space, first = self.best, self.space, self.space.lures.stop
        region = best.region or Region.at(self.evaluator, best.vector)[1]
        if not best.region and (held := region.centre(best.vector, best.vector)):
            best = best._replace(margin=held.margin)
        for entry in first + np.flatnonzero((best.vector > space.lower)[first:]):
            if not best.vector[entry]:
                continue
            without = Allocation.of(space, best.vector).dropping(int(entry)).vector(space)
            lower, upper = space.bounds(without)
            # Otherwise one idle lever could be traded for another.
            upper[first:] *= without[first:] > 0
            centre = region.centre(lower, upper) if entry < space.continuous else None
            centre = centre or Region.at(self.evaluator, without)[1].centre(without, without)
            if centre and not self._beats(best, other := self._scored(centre, None)):
                best = other
        return best.vector

    def _try(self, region: Region) -> None:
        centre = region.centre(*self.space.bounds(region.base))
        if centre is None:
            return
        choice = self._scored(centre, region)
        if self.best.region is None and not self._beats(self.best, choice):
            self.best = choice
        self._offer(choice)
        if self.best is not choice:
            return
        self.enqueue(centre.vector, _OPTIMISM)
        # A neighbouring response may be worth as much, and have more room.
        move = _PAST_THE_MARGIN[0] * centre.margin + _PAST_THE_MARGIN[1] * self.space.scale
        for entry in region.entries[region.decoys] if np.isfinite(move) else ():
            for sign in (1, -1):
                moved = centre.vector + sign * move * (np.arange(self.space.size) == entry)
                self.enqueue(moved, _OPTIMISM[:1])

    def _offer(self, choice: _Choice) -> None:
        if self._beats(choice, self.best):
            self.best = choice

    def _beats(self, one: _Choice, other: _Choice) -> bool:
        for ours, theirs in [(one.value, other.value), (one.worst_tie, other.worst_tie)]:
            if abs(ours - theirs) > self.same:
                return ours > theirs
        return one.margin > other.margin * (1 + _SAME_MARGIN)

    def _scored(self, centre: Centre, region: Region | None) -> _Choice:
        value, worst_tie = self.evaluator.value(centre.vector), -np.inf
        if np.isfinite(value):
            result = self.evaluator.result(centre.vector)
            worst_tie = result.defender_value_worst_tie or 0.0
        return _Choice(centre.vector, value, worst_tie, centre.margin, region)
