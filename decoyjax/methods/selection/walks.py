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
from typing import NamedTuple

import numpy as np

from decoyjax.methods.search import Search
from decoyjax.methods.selection.moves import Moves
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.problem.allocation import Allocation, Selection, best_of
from decoyjax.problem.limits import Limits


class Settings(NamedTuple):
    """As for the default method."""

    starts: int | None = None
    shortlist: int = 12
    restarts: int | None = None
    effort: float = 1.0


class Walker:
    def __init__(
        self,
        search: Search,
        scorer: Scorer,
        limits: Limits,
        settings: Settings,
        seeds: list[Selection] | None,
    ) -> None:
        """`seeds` need not keep to the limits. None says that no relaxation applies."""
        self.search, self.scorer, self.settings, self.limits = search, scorer, settings, limits
        self.tuning = tuning = search.tuning.selection
        self.moves, self.seeds = Moves(scorer, limits, search.rng, tuning), seeds or []
        most, self.first_solve = max(limits.most_measures, 1), search.evaluator.solves
        if seeds is not None:
            given = max((len(x) for x in seeds if not limits.overspent(x)), default=0)
            most = int(np.clip(most - given, 1, tuning.assured_measures))
        usual = search.evaluator.effort.solves
        least = min(tuning.solves_per_measure * most, max(tuning.most_assured * usual, most))
        self.solves = settings.effort * max(usual, least)
        self.least_gain = tuning.least_gain * search.problem.value_scale

    @property
    def spent(self) -> int:
        return self.search.evaluator.solves - self.first_solve

    def walk(self, given: list[Allocation], *, record: bool = False) -> list[Allocation]:
        """Every choice within the limits that was looked at closely."""
        scorer, space = self.scorer, self.scorer.space
        first = [self._scored(()), *scorer.score_closely(given)]
        origins = ["greedy"] + ["given defense"] * len(given)
        seeds = self._seeds()
        if any(self.search.unbeatable(one.value) for one in seeds):
            return first + seeds
        improved = seeds[: self.search.tuning.seeds.improved]
        first, origins = first + improved, origins + ["cut or relaxation"] * len(improved)
        filled = self._filled(first)
        parents = self._parents(filled, len(given))
        rounds = [[first[n] for n in parents], *self._rounds([filled[n] for n in parents])]
        for parent, *path in zip(parents, *rounds, strict=True) if record else ():
            x = space.split(path[-1].vector(space))
            self.search.record(x, [one.value for one in path], origins[parent])
        reached = first + seeds + filled + rounds[-1]
        if self.settings.restarts == 0:
            return reached
        exchanged = self._exchanged(best_of(reached))
        # Where the walks could afford little, the plain answer may still be the better one.
        return [*reached, exchanged, *scorer.score_closely([self.moves.busiest(first[0])])]

    def _scored(self, chosen: Selection) -> Allocation:
        return best_of(self.scorer.score_closely(self.scorer.starts(chosen)))

    def _seeds(self) -> list[Allocation]:
        """Within the limits, the best first. Those just past them are cut down, if affordable."""
        within = [self._scored(x) for x in self.seeds if not self.limits.overspent(x)]
        over = sorted(filter(self.limits.overspent, self.seeds), key=self.limits.price)
        for chosen in over[: self.search.tuning.seeds.improved]:
            excess = len(chosen) - len(self.limits.first_of(chosen))
            rounds = min(excess, 3 * np.log(excess + 1))
            if self.spent + rounds * len(chosen) < self.tuning.greedy_share * self.solves:
                within += self.moves.shrink([self._scored(chosen)])
        return sorted({one.chosen: one for one in within}.values(), key=lambda one: -one.value)

    def _filled(self, first: list[Allocation]) -> list[Allocation]:
        """Each with its budgets spent: one measure at a time, or else in leaps."""
        tuning, filled = self.tuning, []
        for number, one in enumerate(first):
            room = max(self.limits.most_measures - len(one.chosen), 1)
            share = tuning.greedy_share * self.solves / (1 + number // 2)
            if number and self.spent > self.solves:
                filled.append(one)
            elif share < room * tuning.fewest_looks:
                filled.append(self.moves.leap(one, int(np.clip(share / 4, 1, room))))
            else:
                filled += self.moves.fill([one], self._shortlist(share / room), "Choosing measures")
        return filled

    def _shortlist(self, looks: float) -> int:
        return min(max(int(looks), self.tuning.fewest_looks), self.settings.shortlist)

    def _parents(self, filled: list[Allocation], given: int) -> list[int]:
        """Each given defense has a walk. The others go to the best of all."""
        each = max(
            self.tuning.solves_per_walk,
            self.tuning.solves_per_measure * len(best_of(filled).chosen),
        )
        count = self.settings.starts or int(np.clip(self.solves / each, 1, self.tuning.walks))
        distinct = {one.chosen: number for number, one in reversed([*enumerate(filled)])}
        ranked = sorted(distinct.values(), key=lambda number: -filled[number].value)
        needed = [*range(given + 1)] if given else []
        return [*needed, *itertools.islice(itertools.cycle(ranked), max(count - len(needed), 0))]

    def _affords(self, one: Allocation, solves: float) -> bool:
        """Whether a move fits, which takes a few solves for each measure."""
        return self.spent + self.tuning.refill_looks * len(one.chosen) < solves

    def _exchanged(self, best: Allocation) -> Allocation:
        """Single measures are replaced while that helps, then pairs if there are solves left."""
        tuning, solves = self.tuning, self.solves * (1 + self.tuning.greedy_share)
        per_pair = 2 * tuning.refill_looks * (tuning.solves_per_climb if best.amounts else 1)
        while self._affords(best, solves) and not self.search.unbeatable(best.value):
            enough, count = best.value + self.least_gain, len(best.chosen)
            shortlist = self._shortlist(tuning.greedy_share * self.solves / max(count, 1))
            found = best_of(self.moves.exchange(best, shortlist))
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
            spent = idle >= self.tuning.patience * self.settings.effort or not self._affords(
                best[0], self.solves
            )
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
