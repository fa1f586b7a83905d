"""How many solves a model is worth, and how to batch them.

Budgets follow from the model's size alone, never from a clock or the device, so that runs repeat.
"""

import os
from dataclasses import dataclass
from typing import Self

from decoyjax.game.batches import lanes_that_fit
from decoyjax.game.compiling import Optimisation, on_accelerator
from decoyjax.game.follower import Follower
from decoyjax.game.game import Game


@dataclass(frozen=True)
class Workload:
    """Work is counted in transitions solved."""

    search: float = 2.5e8
    """For one stage of a search."""
    analysis: float = 3e6
    """For the exact evaluations of one part of a Plan."""
    overhead: int = 250
    exact_overhead: int = 8000
    """What any solve in a batch, and any exact one, adds to its transitions."""
    own_transitions: float = 2.5
    """The factor where measures give each lane transitions of its own."""
    long_walks: float = 4
    """The factor on the largest models with cycles, which overflow the cache."""
    long_walk_transitions: int = 1_000_000
    one_pass: float = 0.25
    tie_breaks: float = 3
    """The factors on an exact solve without cycles, and of a rational attacker."""

    def batched(self, one: Follower) -> float:
        size, mdp = one.mdp.next_state.size, one.mdp
        long = mdp.solver == "iterative" and size > self.long_walk_transitions
        own = any(link.lever.binary and not link.lever.switches for link in one.links)
        return (self.overhead + size * self.long_walks**long) * self.own_transitions**own

    def exact(self, one: Follower) -> float:
        size = one.mdp.next_state.size * self.one_pass ** (one.mdp.solver == "acyclic")
        return (self.exact_overhead + size) * self.tie_breaks**one.rational


WORKLOAD = Workload()

_CPU_LANES = 4
"""Enough to fill a vector register. More would wait for the slowest, and leave cores idle."""
_FEWEST_BATCHED_SOLVES = 667
"""With a smaller budget one lane overflows a CPU's cache, and sharing a batch gains nothing."""
MOST_LANES = 256
"""Short batches are padded, and few stages of a search have more lanes than this."""
_UNOPTIMISED, _LIGHT = 0.005, 3
"""For less work than these shares of a stage, optimising further takes longer than it saves."""


@dataclass(frozen=True)
class Effort:
    solves: float
    """Values and gradients that one stage of a search may take."""
    exact_solves: int
    """Evaluations that one part of a Plan may take."""
    lanes: int
    """In each call."""
    optimisation: Optimisation
    threads: int = 1
    """How many calls may run at once. No result depends on it."""

    @classmethod
    def of(cls, game: Game, expected_solves: float, batch_size: int | None) -> Self:
        solves = WORKLOAD.search / sum(map(WORKLOAD.batched, game.followers))
        exact = int(WORKLOAD.analysis / sum(map(WORKLOAD.exact, game.followers)))
        fitting = lanes_that_fit(game)
        if on_accelerator():
            return cls(solves, exact, batch_size or min(fitting, MOST_LANES), Optimisation.FULL)
        lanes = batch_size or (min(_CPU_LANES, fitting) if solves > _FEWEST_BATCHED_SOLVES else 1)
        level = sum(expected_solves > share * solves for share in (_UNOPTIMISED, _LIGHT))
        threads = min(_cores(), max(fitting // lanes, 1))
        return cls(solves, exact, lanes, [*Optimisation][level], threads)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
