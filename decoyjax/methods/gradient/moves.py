"""Steps from one choice of measures to another, for a batch of defenses at once.

One gradient ranks all the measures, and only the first few get an exact look.
"""

from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from decoyjax.game.game import Game, frozen, smoothed
from decoyjax.methods.batches import pick
from decoyjax.methods.gradient.annealing import Annealer, Population
from decoyjax.methods.gradient.pruning import dropping

_LOOK_STEPS, _SETTLE_STEPS = 2, 10
"""At each of two temperatures: enough to compare choices, and enough to keep one."""
_FREE = 1e-9
"""The price by which the gain of a free measure is divided."""
_SLACK = 1 + 1e-9
_RANDOM_CHOICES = 8


class Moves:
    def __init__(self, annealer: Annealer) -> None:
        self.annealer, self.search = annealer, annealer.search
        self.space = annealer.search.problem.space
        self.groups = [group for group in self.space.groups if group.binary]
        self.spans = [part.span for part in self.space.parts if part.lever.binary]
        self.solves = 0
        self._values: dict[bytes, float] = {}

    @cached_property
    def most_measures(self) -> int:
        """About how many a defense can have."""
        prices = [np.sort(self.space.price[group.span]) for group in self.groups]
        return sum(
            int((np.cumsum(p) <= g.budget).sum()) for p, g in zip(prices, self.groups, strict=True)
        )

    def look(self, vectors: np.ndarray) -> Population:
        """The value of each choice, with any amounts roughly adapted to it."""
        if self.space.continuous:
            return self._climb(vectors, _LOOK_STEPS, "")
        keys = [np.flatnonzero(vector).tobytes() for vector in vectors]
        new = {key: number for number, key in enumerate(keys) if key not in self._values}
        if new:
            values = self.search.score(self.space.split(vectors[[*new.values()]]))
            self._values |= zip(new, values.tolist(), strict=True)
            self.solves += len(new)
        return Population(vectors, np.array([self._values[key] for key in keys]))

    def settle(self, vectors: np.ndarray, stage: str = "") -> Population:
        """The same, with more care for the amounts."""
        return (
            self._climb(vectors, _SETTLE_STEPS, stage)
            if self.space.continuous
            else self.look(vectors)
        )

    def gains(self, vectors: np.ndarray) -> np.ndarray:
        """[B, N] the first-order gain of each measure for its price, or -inf if it is taken."""
        space, temperatures = self.space, self.annealer.temperatures()
        self.solves += 2 * len(vectors)
        lanes = (vectors, np.full(len(vectors), temperatures[-1]))
        gains = self.search.map(_gain_on_present_paths, lanes)
        if (placed := space.span("placed")).stop:
            # A decoy also draws attackers who would pass it by, which only a warm one reveals.
            offered, unplaced = (
                vectors.copy(),
                np.append(vectors, vectors[:, :1] * 0 + 1, 1)[:, space.switch] == 0,
            )
            offered[unplaced] = np.broadcast_to(space.upper, vectors.shape)[unplaced]
            lanes = (offered, np.full(len(vectors), temperatures[0]))
            gains[:, placed] = self.search.map(_gain, lanes)[:, placed]
        gains = np.nan_to_num(gains) / np.maximum(space.price, _FREE)
        return np.where(
            (vectors == 0) & (np.arange(space.size) >= space.continuous), gains, -np.inf
        )

    def fill(self, start: Population, shortlist: int, stage: str = "") -> Population:
        """Add the measure that gains most for its price, until none is affordable or helps."""
        vectors, values = start.vectors.copy(), start.values.copy()
        going = np.flatnonzero(self._affordable(vectors).any(axis=1))
        while going.size:
            self.search.report(
                stage,
                np.count_nonzero(vectors[0, self.space.continuous :]) / (self.most_measures + 1),
            )
            gains = np.where(self._affordable(vectors[going]), self.gains(vectors[going]), -np.inf)
            trials = [
                (walk, entry, vector)
                for walk, own in zip(going, gains, strict=True)
                for entry in self._leading(own, shortlist)
                for vector in self._adding(vectors[walk], entry)
            ]
            walks, entries, added = map(np.array, zip(*trials, strict=True))
            seen = self.look(added)
            worth = (seen.values - values[walks]) / self._share_of_budget(entries)
            chosen = [
                np.flatnonzero(walks == walk)[
                    np.nan_to_num(worth[walks == walk], nan=-np.inf).argmax()
                ]
                for walk in going
            ]
            best = self.settle(seen.vectors[chosen])
            helps = best.values > values[going]
            vectors[going[helps]], values[going[helps]] = pick(best, helps)
            going = going[helps & self._affordable(vectors[going]).any(axis=1)]
        return Population(vectors, values)

    def pursue(self, vectors: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Add `counts` measures whatever the budget, each where the last one sent the attacker."""
        vectors, before, rng = vectors.copy(), None, self.search.rng
        for number in range(counts.max()):
            gains = self.gains(vectors)
            ranking = (
                gains if before is None else gains - 0.9 * np.where(np.isfinite(before), before, 0)
            )
            for walk in np.flatnonzero(counts > number):
                leading = self._leading(ranking[walk], _RANDOM_CHOICES if before is None else 1)
                if len(leading):
                    vectors[walk] = self._adding(vectors[walk], rng.choice(leading))[-1]
            before = gains if before is None else before
        return vectors

    def shrink(self, vectors: np.ndarray) -> Population:
        """Drop the measure that is missed least for its price, until the budgets are met."""
        vectors = vectors.copy()
        while (going := np.flatnonzero((over := self._overspent(vectors)).any(axis=1))).size:
            values = self.look(vectors[going]).values
            entries = [np.flatnonzero(over[walk]) for walk in going]
            trials = [
                dropping(self.space, vectors[w], e, np.eye(len(e), dtype=bool))
                for w, e in zip(going, entries, strict=True)
            ]
            seen, first = self.look(np.concatenate(trials)), 0
            for walk, own, value in zip(going, entries, values, strict=True):
                loss = (value - seen.values[first : first + len(own)]) / self.space.price[own]
                vectors[walk] = seen.vectors[first + np.nan_to_num(loss, nan=np.inf).argmin()]
                first += len(own)
        return self.settle(vectors)

    def perturb(self, vectors: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Drop `counts` measures at random, and add a promising one that the defense lacked."""
        space, rng, dropped = self.space, self.search.rng, []
        for vector, count in zip(vectors, counts, strict=True):
            taken = space.continuous + np.flatnonzero((vector > space.lower)[space.continuous :])
            entries = rng.permutation(taken)[:count]
            dropped.append(dropping(space, vector, entries, np.ones((1, len(entries)), bool))[0])
        changed = np.stack(dropped)
        gains = np.where(self._affordable(changed) & (vectors == 0), self.gains(changed), -np.inf)
        for walk, own in enumerate(gains):
            if (leading := self._leading(own, _RANDOM_CHOICES)).size:
                changed[walk] = self._adding(changed[walk], rng.choice(leading))[-1]
        return changed

    def _climb(self, vectors: np.ndarray, steps: int, stage: str) -> Population:
        temperatures, values = self.annealer.temperatures(), np.zeros(0)
        for temperature in dict.fromkeys(temperatures[[len(temperatures) // 2, -1]]):
            vectors, values = self.annealer.ascend(stage, vectors, temperature, steps)
            self.solves += len(vectors) * (steps + 1)
        return Population(vectors, values)

    def _leading(self, gains: np.ndarray, count: int) -> np.ndarray:
        """The entries with the highest finite gains, `count` of each lever."""
        leading = []
        for span in self.spans:
            own = gains[span]
            top = np.argpartition(-own, min(count, len(own)) - 1)[:count]
            leading += (span.start + top[np.argsort(-own[top], kind="stable")]).tolist()
        return np.array([entry for entry in leading if gains[entry] > -np.inf], int)

    def _adding(self, vector: np.ndarray, entry: int) -> list[np.ndarray]:
        """With `entry` on. A new decoy gets none of the budget, all of it, or an equal share."""
        space, added = self.space, vector.copy()
        added[entry] = 1
        if not (own := np.flatnonzero(space.switch == entry)).size:
            return [added]
        decoys, variants = space.span("decoys"), []
        for share in dict.fromkeys(
            [
                0,
                1,
                1 / np.count_nonzero(space.bounds(added)[1][decoys] + 1e-300 * 0 > 0)
                if space.upper[own]
                else 0,
            ]
        ):
            variants.append(added.copy())
            variants[-1][decoys] *= 1 - share
            variants[-1][own] = share * space.budgets[0]
        return variants

    def _spare(self, vectors: np.ndarray) -> np.ndarray:
        """[B, N] what is left of each binary entry's budget, and NaN for the others."""
        spare = np.full(vectors.shape, np.nan)
        for span, _, budget, _ in self.groups:
            spare[:, span] = budget * _SLACK - vectors[:, span] @ self.space.price[span, None]
        return spare

    def _affordable(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors == 0) & (self.space.price <= self._spare(vectors))

    def _overspent(self, vectors: np.ndarray) -> np.ndarray:
        return (vectors > 0) & (self.space.price > 0) & (self._spare(vectors) < 0)

    def _share_of_budget(self, entries: np.ndarray) -> np.ndarray:
        return np.maximum(self.space.price[entries], _FREE)


def _gain(game: Game, lane: Any) -> Array:
    vector, temperature = lane
    game = smoothed(game, temperature)
    return jax.grad(lambda vector: game.objective(game._space.split(vector)))(vector)


def _gain_on_present_paths(game: Game, lane: Any) -> Array:
    """With each attacker's policy held fixed. His true response to a whole measure is far from
    linear, and its slope would mostly rank the choices between which he is undecided."""
    vector, temperature = lane
    game = frozen(smoothed(game, temperature))
    return jax.grad(lambda vector: game.objective(game._space.split(vector)))(vector)
