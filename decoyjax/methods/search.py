"""What the stages of one design share."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from decoyjax.game.game import Game
from decoyjax.mdp.model import MDP
from decoyjax.methods.bound import control_bound
from decoyjax.methods.jobs import MEMORY, Call, Job, in_waves, lane_bytes
from decoyjax.methods.options import Options, Progress


@dataclass
class Search:
    game: Game
    options: Options
    progress: Progress | None = None
    history: list[list[float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    @cached_property
    def cost(self) -> float:
        """Rough seconds for one value and gradient, from sizes alone so that runs repeat."""
        return sum(_cost(view.mdp) for view in self.game.views)

    @cached_property
    def quick(self) -> bool:
        """Whether a CPU would finish the search in less time than it takes to optimise it."""
        size = self.game.levers.size
        if jax.default_backend() != "cpu" or (self.options.certify and size > 4):
            return False
        # Dense solves spend their time in LAPACK, so unoptimised code slows them least.
        dense = all(view.mdp.solver == "dense" for view in self.game.views)
        return 70 * (self.options.starts or 8 * size) * self.cost < (4 if dense else 1)

    @cached_property
    def most_lanes(self) -> int:
        """How many lanes fit under one vmap. On a CPU only small models gain from sharing."""
        if jax.default_backend() == "cpu":
            return 8 if self.cost < 5e-3 else 1
        return int(np.clip(MEMORY / lane_bytes(self.game.views), 1, 64))

    @cached_property
    def width(self) -> int:
        """The lanes in each call. Compiling for a vmap takes twice as long as for one lane."""
        return 1 if self.quick else self.most_lanes

    @cached_property
    def bound(self) -> float:
        """The paper's upper bound, over every placement."""
        levers = self.game.levers
        return control_bound(self.game, None if levers.choosing else levers.placing())

    def unbeatable(self, values: np.ndarray) -> bool:
        """Whether a value meets the bound. Against a rational attacker the margin counts too."""
        soft = not any(view.rational for view in self.game.views)
        return soft and values.max() >= self.bound - 1e-8 * self.game.stakes

    def report(self, stage: str, done: float) -> None:
        if self.progress:
            self.progress(stage, done)

    def map(self, stage: str, call: Call) -> Job[Any]:
        return in_waves(
            call._replace(quick=self.quick),
            self.width,
            partial(self.report, stage) if stage else None,
        )


def _cost(mdp: MDP) -> float:
    per_transition = {"dense": 6e-8, "acyclic": 8e-8, "iterative": 3e-7}[mdp.solver]
    factorising = 4e-8 * mdp.num_states**2 if mdp.solver == "dense" else 4e-4
    return 4e-5 + factorising + per_transition * mdp.next_state.size
