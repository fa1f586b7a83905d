"""The two questions that a choice of measures asks of the game: exact values, and a ranking."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from decoyjax.game.game import Game, frozen, smoothed
from decoyjax.methods.gradient.annealing import Annealer


class _Query(NamedTuple):
    vector: Any
    temperature: Any
    weight: Any
    """On the gradient. At 0 its solves end at once, so one program serves both questions."""


@dataclass(eq=False)
class Ranker:
    annealer: Annealer
    solves: int = 0
    """A count of the work done, in values."""
    _known: dict[bytes, float] = field(default_factory=dict)

    def values(self, vectors: np.ndarray) -> np.ndarray:
        """For defenses that have only binary entries. Each is solved once."""
        search, keys = (
            self.annealer.search,
            [np.flatnonzero(vector).tobytes() for vector in vectors],
        )
        if new := {key: number for number, key in enumerate(keys) if key not in self._known}:
            fresh = vectors[[*new.values()]]
            if any(follower.rational for follower in search.game._followers):
                values = search.score(search.problem.space.split(fresh))
            else:
                values = self._ask(_with_policies_fixed, fresh, -1, 0)[0]
            self._known |= zip(
                new, np.where(np.isnan(values), -np.inf, values).tolist(), strict=True
            )
            self.solves += len(new)
        return np.array([self._known[key] for key in keys])

    def gradients(self, vectors: np.ndarray) -> np.ndarray:
        """[B, N] what each measure would gain, to first order."""
        space = self.annealer.search.problem.space
        self.solves += len(vectors)
        placed, gains = space.span("placed"), np.zeros(vectors.shape)
        if placed.stop - placed.start < space.size - space.continuous:
            gains = self._ask(_with_policies_fixed, vectors, -1, 1)[1]
        if placed.stop:
            # A decoy also draws attackers who would pass it by, which only warm ones reveal.
            unplaced = np.pad(vectors, [(0, 0), (0, 1)], constant_values=1)[:, space.switch] == 0
            offered = np.where(unplaced, space.upper, vectors)
            gains[:, placed] = self._ask(_with_response, offered, 0, 1)[1][:, placed]
        return np.nan_to_num(gains)

    def _ask(self, kernel: Any, vectors: np.ndarray, stage: int, weight: float) -> Any:
        each, temperature = np.ones(len(vectors)), self.annealer.temperatures()[stage]
        return self.annealer.search.map(kernel, _Query(vectors, temperature * each, weight * each))


def _with_policies_fixed(game: Game, query: _Query) -> tuple[Array, Array]:
    """The gradient is what a measure stops on the attacker's present paths.

    His response to a whole measure is far from linear. Its slope would mostly rank the choices
    between which he is undecided.
    """
    return _value_and_gradient(frozen(smoothed(game, query.temperature)), query)


def _with_response(game: Game, query: _Query) -> tuple[Array, Array]:
    return _value_and_gradient(smoothed(game, query.temperature), query)


def _value_and_gradient(game: Game, query: _Query) -> tuple[Array, Array]:
    value, pullback = jax.vjp(lambda v: game.objective(game._space.split(v)), query.vector)
    return value, pullback(query.weight)[0]
