"""Steps from one choice of measures to another, for several walks at once.

One gradient ranks all the measures, and only the first few get an exact look.
"""

from collections.abc import Iterator, Sequence
from itertools import islice, permutations

import numpy as np

from decoyjax.methods.selection.greedy import Option, gain, greedy
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.methods.tuning import SelectionTuning
from decoyjax.problem.allocation import (
    Allocation,
)
from decoyjax.problem.limits import Limits

_FREE = 1e-9
"""The price by which the gain of a free measure is divided."""

Walks = Sequence[Allocation]


class Moves:
    def __init__(
        self, scorer: Scorer, limits: Limits, rng: np.random.Generator, tuning: SelectionTuning
    ) -> None:
        self.scorer, self.space, self.rng, self.tuning = scorer, scorer.space, rng, tuning
        self.price = np.maximum(self.space.price, _FREE)
        self.limits = limits
        self.spans = [part.span for part in self.space.parts if part.lever.binary]

    def gains(self, walks: Walks) -> Iterator[np.ndarray]:
        """[N] the first-order gain of each measure for its price, or -inf if it is taken."""
        for one, gains in zip(walks, self.scorer.gains(walks), strict=True):
            gains = np.where(self.space.lower == 0, gains / self.price, -np.inf)
            gains[: self.space.continuous] = gains[[*one.chosen]] = -np.inf
            yield gains

    def fill(
        self, walks: Walks, shortlist: int, stage: str = "", barred: Sequence[list] | None = None
    ) -> list[Allocation]:
        """Add the measure that gains most for its price, until none is affordable or helps.

        `barred` has, for each walk, the entries and spans that may not be added.
        """

        def options(going: dict[int, Allocation]) -> dict[int, list[Option]]:
            going = {w: one for w, one in going.items() if self.limits.affordable(one.chosen).any()}
            found = {}
            for (walk, one), gains in zip(
                going.items(), self.gains([*going.values()]), strict=True
            ):
                for entries in (
                    ~self.limits.affordable(one.chosen),
                    *(barred[walk] if barred else ()),
                ):
                    gains[entries] = -np.inf
                # Unless amounts adapt, a measure seldom gains more than what it stops now.
                found[walk] = [
                    Option(added, self.price[entry], np.inf if one.amounts else gains[entry])
                    for entry in self._leading(gains, shortlist)
                    for added in self.scorer.adding(one, entry)
                ]
            return found

        scorer, filled = self.scorer, [*walks]
        looks = 0 if self.space.continuous else scorer.evaluator.effort.lanes
        steps = greedy(
            walks, options, scorer.score_roughly, rescore=scorer.score_closely, looks=looks
        )
        for filled in steps:
            scorer.evaluator.report(stage, len(filled[0].chosen) / self.limits.most_measures)
        return filled

    def add_after_rerouting(self, walks: Walks, counts: np.ndarray) -> list[Allocation]:
        """Add `counts` measures whatever the budget: one at random, and then each where the
        attacker has rerouted to."""
        first, among = [*self.gains(walks)], self.tuning.random_choices
        walks = [
            self._adding_any(one, gains, among) for one, gains in zip(walks, first, strict=True)
        ]
        known = [self.tuning.known_traffic * np.nan_to_num(gains, neginf=0) for gains in first]
        for number in range(1, counts.max()):
            going = np.flatnonzero(counts > number).tolist()
            for walk, gains in zip(going, self.gains([walks[w] for w in going]), strict=True):
                walks[walk] = self._adding_any(walks[walk], gains - known[walk], 1)
        return walks

    def perturb(self, walks: Walks, counts: np.ndarray) -> list[Allocation]:
        """Drop `counts` measures at random, and add a promising one that the defense lacked."""
        dropped = [
            one.dropping(*self.rng.permutation(one.chosen)[:count].tolist())
            for one, count in zip(walks, counts, strict=True)
        ]
        moved = []
        for old, one, gains in zip(walks, dropped, self.gains(dropped), strict=True):
            gains[~self.limits.affordable(one.chosen)] = gains[[*old.chosen]] = -np.inf
            moved.append(self._adding_any(one, gains, self.tuning.random_choices))
        return moved

    def busiest(self, one: Allocation, most: float = np.inf) -> Allocation:
        """With up to `most` more measures, in the order of one gradient and with no exact look."""
        (gains,) = self.gains([one])
        wanted = np.flatnonzero((gains > 0) & self.limits.affordable(one.chosen))
        wanted = wanted[np.argsort(-gains[wanted], kind="stable")]
        return Allocation(self.limits.first_of(wanted, one.chosen, most), one.amounts)

    def leap(self, one: Allocation, leaps: int) -> Allocation:
        """Fill a large budget with this many gradients, for as long as that helps."""
        for left in range(leaps, 0, -1):
            room = self.limits.most_measures - len(one.chosen)
            (added,) = self.scorer.score_roughly([self.busiest(one, -(-room // left))])
            if not added.value > one.value:
                break
            one = added
        return one

    def exchange(self, one: Allocation, shortlist: int) -> list[Allocation]:
        """`one`, and for each of its measures the best that a refill makes of dropping it."""
        return self.fill(
            self.scorer.score_roughly([*map(one.dropping, one.chosen), one]), shortlist
        )

    def exchange_pairs(self, one: Allocation, shortlist: int) -> list[Allocation]:
        """For each pair of its measures, `one` with others in their place.

        A fix may be better spent elsewhere only if a tripwire takes its place.
        """
        span = {e: next(span for span in self.spans if e < span.stop) for e in one.chosen}
        pairs = [(a, b) for a, b in permutations(one.chosen, 2) if a < b or span[a] != span[b]]
        # One kind is refilled before the other, or a near twin of each would just take its place.
        barred = [[a, b] if span[a] == span[b] else [span[a], b] for a, b in pairs]
        without = self.scorer.score_roughly([one.dropping(*pair) for pair in pairs])
        return self.fill(self.fill(without, shortlist, barred=barred), shortlist)

    def shrink(self, walks: Walks) -> list[Allocation]:
        """Drop the measures that are missed least for their price, until the budgets are met."""
        walks = [*walks]
        while over := {w: e for w, x in enumerate(walks) if (e := self.limits.overspent(x.chosen))}:
            trials = [[walks[walk], *map(walks[walk].dropping, over[walk])] for walk in over]
            seen = iter(self.scorer.score_roughly([one for own in trials for one in own]))
            for walk, entries in over.items():
                before, *after = islice(seen, len(entries) + 1)
                worth = (
                    np.array([gain(one.value, before.value) for one in after]) / self.price[entries]
                )
                order = np.argsort(-worth, kind="stable")
                ranked = np.array(entries)[order].tolist()
                # One measure may cover for another, so only a third of a large excess goes at once.
                excess = len(entries) - len(self.limits.first_of(ranked[::-1]))
                walks[walk] = after[order[0]].dropping(*ranked[: excess // 3])
        return self.scorer.score_closely(walks)

    def _leading(self, gains: np.ndarray, count: int) -> list[int]:
        """The entries with the highest finite gains, `count` of each lever."""
        leading = []
        for span in self.spans:
            own = gains[span]
            top = np.sort(np.argpartition(-own, min(count, len(own)) - 1)[:count])
            leading += (span.start + top[own[top] > -np.inf]).tolist()
        return leading

    def _adding_any(self, one: Allocation, gains: np.ndarray, among: int) -> Allocation:
        leading = self._leading(gains, among)
        return self.scorer.adding(one, int(self.rng.choice(leading)))[-1] if leading else one
