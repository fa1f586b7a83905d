"""A local search among many measures.

Several walks run in step, so that their solves share batches. Each is greedy at first. That stalls
where closing one of several parallel paths gains nothing, so a walk then keeps trying three
larger moves:

- follow the attacker as he reroutes, adding measures past the budget, then drop the least useful;
- drop a few measures at random, and refill greedily;
- take on another walk's measures as well, then drop the least useful.

Last, each measure of the best defense, and each pair of them, is tried against its replacements.
"""

import itertools
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from decoyjax.methods.search import Search
from decoyjax.methods.selection.moves import Moves
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.problem.allocation import Allocation, best_of


class Settings(Protocol):
    starts: int | None
    shortlist: int
    restarts: int | None
    effort: float


class Walker:
    def __init__(self, search: Search, scorer: Scorer, settings: Settings) -> None:
        self.search, self.scorer, self.settings = search, scorer, settings
        self.tuning = tuning = search.tuning.selection
        self.moves = Moves(scorer, search.rng, tuning)
        most, self.first_solve = max(self.moves.most, 1), search.evaluator.solves
        least = tuning.solves_per_measure * most
        self.solves = settings.effort * max(search.evaluator.effort.solves, least)
        looks = int(tuning.greedy_share * self.solves / most)
        self.shortlist = min(max(looks, tuning.fewest_looks), settings.shortlist)
        self.least_gain = tuning.least_gain * search.problem.value_scale

    @property
    def spent(self) -> int:
        return self.search.evaluator.solves - self.first_solve

    def walk(self, given: list[Allocation]) -> list[Allocation]:
        """Every choice that was looked at closely."""
        scorer, moves, space = self.scorer, self.moves, self.scorer.space
        first = [best_of(scorer.score_closely(scorer.starts(()))), *scorer.score_closely(given)]
        filled = moves.fill(first, self.shortlist, "Choosing measures")
        usual = np.clip(self.solves / self.tuning.solves_per_walk, 1, self.tuning.walks)
        parents = [
            n % len(first) for n in range(max(self.settings.starts or int(usual), len(first)))
        ]
        rounds = [[first[n] for n in parents], *self._rounds([filled[n] for n in parents])]
        for parent, *path in zip(parents, *rounds, strict=True) if not space.continuous else ():
            x = space.split(path[-1].vector(space))
            origin = "given defense" if parent else "greedy"
            self.search.record(x, [one.value for one in path], origin)
        reached = first + filled + rounds[-1]
        if self.settings.restarts == 0:
            return reached
        exchanged = self._exchanged(best_of(rounds[-1]))
        # Where the walks could afford little, the plain answer may still be the better one.
        return [*reached, exchanged, *scorer.score_closely([moves.busiest(first[0])])]

    def _exchanged(self, best: Allocation) -> Allocation:
        """Single measures are replaced while that helps, then pairs if there are solves left."""
        tuning, solves = self.tuning, self.solves * (1 + self.tuning.greedy_share)
        per_pair = 2 * tuning.refill_looks * (tuning.solves_per_climb if best.amounts else 1)
        while self.spent < solves and not self.search.unbeatable(best.value):
            enough, count = best.value + self.least_gain, len(best.chosen)
            found = best_of(self.moves.exchange(best, self.shortlist))
            if 0 < count * (count - 1) * per_pair < solves - self.spent and found.value <= enough:
                found = best_of(self.moves.exchange_pairs(best, tuning.refill_looks))
            if found.value <= enough:
                break
            best = found
        return best

    def _rounds(self, current: list[Allocation]) -> Iterator[list[Allocation]]:
        """Each walk's best, at first and after each round."""
        search, restarts, best, idle = self.search, self.settings.restarts, current, 0
        yield best
        for number in itertools.count() if restarts is None else range(restarts):
            spent = idle >= self.tuning.patience * self.settings.effort or self.spent > self.solves
            if (spent and restarts is None) or search.unbeatable(best_of(best).value):
                return
            search.report("Exchanging measures", min(self.spent / self.solves, 1))
            trial = self.moves.fill(self._moved(current, best, number), self.tuning.refill_looks)
            idle = 0 if best_of(trial).value > best_of(best).value + self.least_gain else idle + 1
            best = [*map(best_of, zip(best, trial, strict=True))]
            setbacks = (
                self.tuning.setback * search.problem.value_scale * search.rng.random(len(best))
            )
            current = [
                new if new.value > top.value - setback else old
                for old, new, top, setback in zip(current, trial, best, setbacks, strict=True)
            ]
            yield best

    def _moved(
        self, current: list[Allocation], best: list[Allocation], number: int
    ) -> list[Allocation]:
        """The three moves take turns, with the first after each of the others."""
        rng, moves, walks = self.search.rng, self.moves, len(current)
        counts = rng.integers(1, self.tuning.most_moved + 1, walks)
        if number % 2 == 0:
            return moves.shrink(moves.add_after_rerouting(current, counts + 1))
        if number % 4 == 1 or walks == 1:
            return self.scorer.score_roughly(moves.perturb(current, counts))
        shift = int(rng.integers(1, walks))
        partners = zip(current, best[shift:] + best[:shift], strict=True)
        return moves.shrink([one.adding(*other.chosen) for one, other in partners])
