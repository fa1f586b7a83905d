"""The two questions that a choice of measures asks of the game: exact values, and a ranking."""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from decoyjax.game.game import Game
from decoyjax.game.variants import frozen, smoothed
from decoyjax.methods.bounds.opposed import zero_sum
from decoyjax.methods.gradient.annealing import Annealer

_KEPT_NUMBERS = 8_000_000
"""Of the latest gradients. Each comes with a value, and the best defense's is asked for next."""


@dataclass(eq=False)
class Ranker:
    annealer: Annealer
    solves: int = 0
    """A count of the work done."""
    _values: dict[bytes, float] = field(default_factory=dict)
    _gradients: dict[bytes, np.ndarray] = field(default_factory=dict)

    def values(self, vectors: np.ndarray) -> np.ndarray:
        """For defenses that have only binary entries. Each is solved once."""
        search, keys = self.annealer.search, _keys(vectors)
        if new := {key: number for number, key in enumerate(keys) if key not in self._values}:
            fresh = vectors[[*new.values()]]
            if self._ties_matter():
                values = search.score(search.problem.space.split(fresh))
                self.solves += len(new)
            else:
                values = np.nan_to_num(self._solve(fresh)[0], nan=-np.inf)
            self._values |= zip(new, values.tolist(), strict=True)
        return np.array([self._values[key] for key in keys])

    def gradients(self, vectors: np.ndarray) -> np.ndarray:
        """[B, N] what each measure would gain, to first order."""
        space, keys = self.annealer.search.problem.space, _keys(vectors)
        placed, gains = space.span("placed"), np.zeros(vectors.shape)
        if all(key in self._gradients for key in keys):
            gains = np.stack([self._gradients[key] for key in keys])
        elif placed.stop - placed.start < space.size - space.continuous:
            gains = self._solve(vectors)[1].copy()
        if placed.stop:
            # A decoy also draws attackers who would pass it by, which only warm ones reveal.
            unplaced = np.pad(vectors, [(0, 0), (0, 1)], constant_values=1)[:, space.switch] == 0
            offered = np.where(unplaced, space.upper, vectors)
            gains[:, placed] = self._map(_with_response, offered, 0)[1][:, placed]
        return np.nan_to_num(gains)

    def _ties_matter(self) -> bool:
        """Otherwise a nearly rational attacker stands in for a rational one, at far less cost."""
        search = self.annealer.search
        own = search._shared.objective or search._shared.attacker_model
        cold = [n for n, one in enumerate(search.problem.attackers) if one.temperature == 0]
        return any(own or not zero_sum(search.problem, number) for number in cold)

    def _solve(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = self._map(_with_policies_fixed, vectors, -1)
        self._gradients |= zip(_keys(vectors), gradients, strict=True)
        for key in [*self._gradients][: -max(_KEPT_NUMBERS // vectors.shape[1], 1)]:
            del self._gradients[key]
        return values, gradients

    def _map(self, kernel: Any, vectors: np.ndarray, stage: int) -> Any:
        search, temperature = self.annealer.search, self.annealer.temperatures()[stage]
        self.solves += len(vectors)
        lanes = (vectors, np.full(len(vectors), temperature))
        return search.map(kernel, lanes, shared=search._lean)


def _keys(vectors: np.ndarray) -> list[bytes]:
    return [np.flatnonzero(vector).tobytes() + vector[vector > 0].tobytes() for vector in vectors]


def _with_policies_fixed(game: Game, lane: tuple[Array, Array]) -> tuple[Array, Array]:
    """The gradient is what a measure stops on the attacker's present paths.

    His response to a whole measure is far from linear. Its slope would mostly rank the choices
    between which he is undecided.
    """
    return _value_and_gradient(frozen(smoothed(game, lane[1])), lane[0])


def _with_response(game: Game, lane: tuple[Array, Array]) -> tuple[Array, Array]:
    return _value_and_gradient(smoothed(game, lane[1]), lane[0])


def _value_and_gradient(game: Game, vector: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda v: game.objective(game.space.split(v)))(vector)
