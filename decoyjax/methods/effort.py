"""How much work a search can afford, and how to batch it.

All of it follows from the model's size and the platform, never from a clock, so that runs repeat.
"""

from typing import NamedTuple, Self

import jax

from decoyjax.game.game import Game
from decoyjax.mdp.model import MDP
from decoyjax.methods.batches import lanes_that_fit
from decoyjax.methods.options import Shared

# Seconds on one CPU core for a value and its gradient, fitted to the benchmarks.
_PER_SOLVE = {"dense": 4e-5, "acyclic": 4e-4, "iterative": 4e-4}
_PER_TRANSITION = {"dense": 6e-8, "acyclic": 8e-8, "iterative": 3e-7}
_PER_DENSE_ENTRY = 4e-8

_CPU_LANES = 8
"""Enough to fill the vector units. More would only wait longer for the slowest."""
_MOST_BATCHED_COST = 5e-2
"""Beyond this cost one lane overflows a CPU's cache, and sharing a batch gains nothing."""
_MOST_LANES = 256
"""Short batches are padded, and few stages of a search have more lanes than this."""
_QUICK_COST = 1e-3
"""Where the cost times the number of levers is less, optimising takes longer than the search."""


class Effort(NamedTuple):
    cost: float
    """Rough seconds for one value and gradient."""
    lanes: int
    """In each call."""
    quick: bool
    """Whether to compile without optimising."""

    @classmethod
    def of(cls, game: Game, shared: Shared) -> Self:
        cost = sum(_cost(follower.mdp) for follower in game._followers)
        if jax.default_backend() != "cpu":
            return cls(cost, shared.batch_size or min(lanes_that_fit(game), _MOST_LANES), False)
        lanes = min(_CPU_LANES, lanes_that_fit(game)) if cost < _MOST_BATCHED_COST else 1
        return cls(cost, shared.batch_size or lanes, cost * game._space.size < _QUICK_COST)


def _cost(mdp: MDP) -> float:
    factorising = _PER_DENSE_ENTRY * mdp.num_states**2 * (mdp.solver == "dense")
    return _PER_SOLVE[mdp.solver] + factorising + _PER_TRANSITION[mdp.solver] * mdp.next_state.size
