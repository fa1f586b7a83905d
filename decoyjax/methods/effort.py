"""How much work a search can afford, and how to batch it.

All of it follows from the model's size and the platform, never from a clock, so that runs repeat.
"""

import os
from typing import NamedTuple, Self

import jax

from decoyjax.game.compiling import Optimisation
from decoyjax.game.game import Game
from decoyjax.mdp.model import MDP
from decoyjax.methods.batches import lanes_that_fit
from decoyjax.methods.options import CommonOptions

# Seconds on one CPU core for a value and its gradient in a batch, fitted to the benchmarks.
_PER_SOLVE, _PER_TRANSITION, _PER_DENSE_ENTRY = 2e-5, 8e-8, 4e-8
_WITH_MEASURES = 2.5
"""Each lane then has transitions of its own."""
_LONG_WALKS, _LONG_WALK_TRANSITIONS = 4, 1_000_000
"""The largest models with cycles overflow the cache, and need this many times as long."""

_CPU_LANES = 4
"""Enough to fill a vector register. More would wait for the slowest, and leave cores idle."""
_MOST_BATCHED_COST = 3e-2
"""Beyond this cost one lane overflows a CPU's cache, and sharing a batch gains nothing."""
_MOST_LANES = 256
"""Short batches are padded, and few stages of a search have more lanes than this."""
_SOLVES_PER_AMOUNT, _SOLVES_PER_MEASURE, _MOST_SOLVES = 100, 20, 5000
"""Roughly what a design takes."""
_SOLVES_PER_CLIMB, _SOLVES_PER_CERTIFICATE = 10, 2000
"""With amounts to set, each look at a measure is a short climb, and a proof needs many corners."""
_UNOPTIMISED_SECONDS, _LIGHT_SECONDS = 0.1, 60
"""With less estimated work than these, optimising further takes longer than it saves."""


class Effort(NamedTuple):
    cost: float
    """Rough seconds for one value and gradient."""
    lanes: int
    """In each call."""
    optimisation: Optimisation
    threads: int = 1
    """How many calls may run at once. No result depends on it."""

    @classmethod
    def of(cls, game: Game, shared: CommonOptions) -> Self:
        cost = sum(_cost(follower.mdp) for follower in game.followers)
        cost *= _WITH_MEASURES if game.names.keys() & {"tripwires", "fixes"} else 1
        if jax.default_backend() != "cpu":
            lanes = shared.batch_size or min(lanes_that_fit(game), _MOST_LANES)
            return cls(cost, lanes, Optimisation.FULL)
        lanes = min(_CPU_LANES, lanes_that_fit(game)) if cost < _MOST_BATCHED_COST else 1
        amounts, measures = game.space.continuous, game.space.size - game.space.continuous
        solves = _SOLVES_PER_MEASURE * measures
        if amounts:
            proof = _SOLVES_PER_CERTIFICATE if shared.certify else 0
            solves = _SOLVES_PER_CLIMB * solves + _SOLVES_PER_AMOUNT * amounts + proof
        seconds = cost * min(solves, _MOST_SOLVES)
        levels = (seconds > _UNOPTIMISED_SECONDS) + (seconds > _LIGHT_SECONDS)
        lanes = shared.batch_size or lanes
        threads = min(_cores(), max(lanes_that_fit(game) // lanes, 1))
        return cls(cost, lanes, [*Optimisation][levels], threads)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cost(mdp: MDP) -> float:
    transitions = mdp.next_state.size
    slow = mdp.solver == "iterative" and transitions > _LONG_WALK_TRANSITIONS
    factorising = _PER_DENSE_ENTRY * mdp.num_states**2 * (mdp.solver == "dense")
    return _PER_SOLVE + factorising + _PER_TRANSITION * transitions * _LONG_WALKS**slow
