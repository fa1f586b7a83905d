"""Steps from one choice of measures to another, for a batch of defenses at once.

One gradient ranks all the measures, and only the first few get an exact look.
"""

import numpy as np

from decoyjax.methods.batches import join, pick
from decoyjax.methods.gradient.annealing import Annealer, Population
from decoyjax.methods.gradient.pruning import dropping
from decoyjax.methods.gradient.ranking import Ranker
from decoyjax.methods.selections import affordable, most_measures, overspent

_LOOK_STEPS, _SETTLE_STEPS = 2, 10
"""At each of two temperatures: enough to compare choices, and enough to keep one."""
_FREE = 1e-9
"""The price by which the gain of a free measure is divided."""
_RANDOM_CHOICES = 8
"""A random measure is drawn from this many leading ones of each kind."""
_KNOWN_TRAFFIC = 0.9
"""In a pursuit this share of the earlier gains is taken off, to rank the rerouted traffic first."""
_FEWEST_LOOKS = 2
"""A greedy step looks at a batch of measures at a time, while any other could still beat them."""


class Moves:
    def __init__(self, annealer: Annealer) -> None:
        self.annealer, self.search, self.ranker = annealer, annealer.search, Ranker(annealer)
        self.space = annealer.search.problem.space
        self.price = np.maximum(self.space.price, _FREE)

    def look(self, vectors: np.ndarray) -> Population:
        """The value of each choice, with any amounts roughly adapted to it."""
        return self._adapted(vectors, _LOOK_STEPS, "")

    def settle(self, vectors: np.ndarray, stage: str = "") -> Population:
        """The same, with more care for the amounts."""
        return self._adapted(vectors, _SETTLE_STEPS, stage)

    def gains(self, vectors: np.ndarray) -> np.ndarray:
        """[B, N] the first-order gain of each measure for its price, or -inf if it is taken."""
        free = (vectors == 0) & (np.arange(self.space.size) >= self.space.continuous)
        return np.where(free, self.ranker.gradients(vectors) / self.price, -np.inf)

    def fill(
        self, start: Population, shortlist: int, stage: str = "", barred: np.ndarray | None = None
    ) -> Population:
        """Add the measure that gains most for its price, until none is affordable or helps.

        `barred` is a [B, N] mask of the measures that may not be added.
        """
        vectors, values = start.vectors.copy(), start.values.copy()
        allowed = np.ones(vectors.shape, bool) if barred is None else ~barred
        going = np.arange(len(vectors))
        for added in range(most := most_measures(self.space)):
            offered = affordable(self.space, vectors[going]) & allowed[going]
            going, offered = pick((going, offered), offered.any(axis=1))
            if not going.size:
                break
            self.search.report(stage, added / most)
            current = Population(vectors[going], values[going])
            best = self._best_additions(current, offered, shortlist)
            helps = best.values > current.values
            vectors[going[helps]], values[going[helps]] = pick(best, helps)
            going = going[helps]
        return Population(vectors, values)

    def pursue(self, vectors: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Add `counts` measures whatever the budget: one at random, and then each where the
        attacker has rerouted to."""
        vectors, gains = vectors.copy(), self.gains(vectors)
        known = _KNOWN_TRAFFIC * np.where(np.isfinite(gains), gains, 0)
        for number in range(counts.max()):
            gains = self.gains(vectors) - known if number else gains
            for walk in np.flatnonzero(counts > number):
                vectors[walk] = self._adding_any(
                    vectors[walk], gains[walk], 1 if number else _RANDOM_CHOICES
                )
        return vectors

    def perturb(self, vectors: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Drop `counts` measures at random, and add a promising one that the defense lacked."""
        space, dropped = self.space, []
        for vector, count in zip(vectors, counts, strict=True):
            entries = self.search.rng.permutation(self._taken(vector))[:count]
            dropped.append(dropping(space, vector, entries, np.ones((1, len(entries)), bool))[0])
        dropped = np.stack(dropped)
        gains = np.where(affordable(space, dropped) & (vectors == 0), self.gains(dropped), -np.inf)
        return np.stack(
            [self._adding_any(*pair, _RANDOM_CHOICES) for pair in zip(dropped, gains, strict=True)]
        )

    def busiest(self, vectors: np.ndarray) -> np.ndarray:
        """With the budgets spent in the order of one gradient, and no exact look."""
        ranks = np.argsort(np.argsort(gains := self.gains(vectors))) / self.space.size
        # Rounding takes the entries above one half, the highest first.
        wanted = np.where(gains > 0, (3 + ranks) / 4, vectors)
        return np.stack([*map(self.space.rounded, wanted)])

    def exchange(self, vector: np.ndarray, shortlist: int) -> Population:
        """`vector`, and for each of its measures the best that a refill makes of dropping it."""
        taken = self._taken(vector)
        without = dropping(
            self.space, vector, taken, np.eye(len(taken) + 1, len(taken), dtype=bool)
        )
        return self.fill(self.look(without), shortlist)

    def exchange_pairs(self, vector: np.ndarray, shortlist: int) -> Population:
        """For each pair of its measures, `vector` with others in their place.

        A fix may be better spent elsewhere only if a tripwire takes its place.
        """
        taken, parts = self._taken(vector), self.space.parts
        lever = np.repeat(np.arange(len(parts)), [len(part.names) for part in parts])
        first, second = np.nonzero(~np.eye(len(taken), dtype=bool))
        mixed = lever[taken[first]] != lever[taken[second]]
        first, second, mixed = pick((first, second, mixed), mixed | (first < second))
        single = np.eye(len(taken), dtype=bool)
        without = dropping(self.space, vector, taken, single[first] | single[second])
        # One kind is refilled before the other, or a near twin of each would just take its place.
        barred = (without < vector) | (mixed[:, None] & (lever == lever[taken[first], None]))
        return self.fill(self.fill(self.look(without), shortlist, barred=barred), shortlist)

    def merge(self, vectors: np.ndarray, others: np.ndarray) -> np.ndarray:
        """With the measures of `others` too, whatever the budget."""
        binary = np.arange(self.space.size) >= self.space.continuous
        return np.where(binary, np.maximum(vectors, others), vectors)

    def shrink(self, vectors: np.ndarray) -> Population:
        """Drop the measure that is missed least for its price, until the budgets are met."""
        vectors = vectors.copy()
        while (over := overspent(self.space, vectors)).any():
            (walks, entries), going = np.nonzero(over), over.any(axis=1)
            trials = vectors[walks]
            trials[np.arange(len(walks)), entries] = 0
            seen = self.look(np.concatenate([trials, vectors[going]]))
            before = seen.values[len(walks) + np.cumsum(going)[walks] - 1]
            worth = _difference(seen.values[: len(walks)], before) / self.price[entries]
            vectors[going] = seen.vectors[_best_of_each(walks, worth)]
        return self.settle(vectors)

    def _best_additions(
        self, current: Population, offered: np.ndarray, shortlist: int
    ) -> Population:
        """A lazy greedy step. A measure seldom gains more than the traffic that it stops now."""
        gains = np.where(offered, self.gains(current.vectors), -np.inf)
        # With amounts that adapt, the first-order gain is no such limit.
        hopes = np.where(self.space.continuous, np.inf, gains)
        queues = [self._leading(own, shortlist) for own in gains]
        queues = [
            queue[np.argsort(-own[queue], kind="stable")]
            for queue, own in zip(queues, hopes, strict=True)
        ]
        seen, walks, worth = pick(current, slice(0)), np.zeros(0, int), np.zeros(0)
        while any(map(len, queues)):
            count = (
                len(max(queues, key=len))
                if self.space.continuous
                else max(self.search._effort.lanes // len(queues), _FEWEST_LOOKS)
            )
            trials = [
                (walk, entry, vector)
                for walk, queue in enumerate(queues)
                for entry in queue[:count]
                for vector in self._adding(current.vectors[walk], entry)
            ]
            own, entries, added = map(np.array, zip(*trials, strict=True))
            looked = self.look(added)
            gained = _difference(looked.values, current.values[own]) / self.price[entries]
            seen, walks, worth = join([(seen, walks, worth), (looked, own, gained)])
            to_beat = worth[_best_of_each(walks, worth)]
            queues = [
                q[count:][h[q[count:]] > x] for q, h, x in zip(queues, hopes, to_beat, strict=True)
            ]
        return self.settle(seen.vectors[_best_of_each(walks, worth)])

    def _adapted(self, vectors: np.ndarray, steps: int, stage: str) -> Population:
        if not self.space.continuous:
            return Population(vectors, self.ranker.values(vectors))
        temperatures, values = self.annealer.temperatures(), np.zeros(0)
        for temperature in dict.fromkeys(temperatures[[len(temperatures) // 2, -1]]):
            vectors, values = self.annealer.ascend(stage, vectors, temperature, steps)
            self.ranker.solves += len(vectors) * (steps + 1)
        return Population(vectors, values)

    def _taken(self, vector: np.ndarray) -> np.ndarray:
        first = self.space.continuous
        return first + np.flatnonzero((vector > self.space.lower)[first:])

    def _leading(self, gains: np.ndarray, count: int) -> np.ndarray:
        """The entries with the highest finite gains, `count` of each lever."""
        leading = []
        for span in (part.span for part in self.space.parts if part.lever.binary):
            own = gains[span]
            top = np.sort(np.argpartition(-own, min(count, len(own)) - 1)[:count])
            leading.append(span.start + top[own[top] > -np.inf])
        return np.concatenate(leading)

    def _adding_any(self, vector: np.ndarray, gains: np.ndarray, among: int) -> np.ndarray:
        leading = self._leading(gains, among)
        return self._adding(vector, self.search.rng.choice(leading))[-1] if len(leading) else vector

    def _adding(self, vector: np.ndarray, entry: int) -> list[np.ndarray]:
        """With `entry` on. A new decoy gets none of the budget, all of it, or an equal share."""
        space, added = self.space, vector.copy()
        added[entry] = 1
        if not (own := np.flatnonzero(space.switch[: space.continuous] == entry)).size:
            return [added]
        decoys, variants = space.span("decoys"), []
        placed = np.append(added, 1)[space.switch[decoys]].sum()
        for share in dict.fromkeys([0, 1, 1 / placed]):
            variants.append(added.copy())
            variants[-1][decoys] *= 1 - share
            variants[-1][own] = share * space.budgets[0]
        return variants


def _difference(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """-inf wherever the solve after failed."""
    return np.where(np.isfinite(after), after - np.where(np.isfinite(before), before, 0), -np.inf)


def _best_of_each(groups: np.ndarray, worth: np.ndarray) -> np.ndarray:
    """The index of the highest `worth` in each group, in ascending order of group."""
    order = np.lexsort((-worth, groups))
    return order[np.diff(groups[order], prepend=-1) > 0]
