"""Sparse models with cycles: Newton's method, with linear steps that suit the structure."""

from functools import partial
from typing import ClassVar

import equinox as eqx
from jaxtyping import Array

from decoyjax.mdp.backends.base import FixedPoint, Goal, Limits, Linear
from decoyjax.mdp.backends.elimination import Elimination
from decoyjax.mdp.backends.factorisation import chain_matrix, sweeps_or_factorisation
from decoyjax.mdp.backends.merged_chain import MergedChain
from decoyjax.mdp.backends.newton import Newton, newton
from decoyjax.mdp.backends.presolver import Presolver
from decoyjax.mdp.backends.sweeps import LONG_BLOCK, SHORT_BLOCK, on_chain
from decoyjax.mdp.backends.tables import SharedTable
from decoyjax.mdp.dynamics import Dynamics, chain_product

_STEPS_BEFORE_FACTORISING = 8
"""On a small model, this many steps of sweeps cost about as much as one factorisation."""
_QUICK_CONTRACTION = 0.7
"""Where a sweep goes through every transition, it is not much quicker than a backup."""


class Iterative(Newton):
    name: ClassVar[str] = "iterative"
    chain: Elimination | MergedChain | None = None
    """How a policy's chain is solved. With None, sweeps go through every choice."""
    presolver: Presolver | None = None
    small: bool = eqx.field(static=True, default=False)
    """Whether slow sweeps may give way to a dense factorisation."""

    @property
    def least_effort(self) -> float:
        """Merging takes as long as many of the sweeps that it allows."""
        return 1 if isinstance(self.chain, MergedChain) else super().least_effort

    def quick_contraction(self, mdp: Dynamics, *, hard: bool) -> float:
        costly_sweeps = self.chain is None and not isinstance(self.storage, SharedTable)
        return _QUICK_CONTRACTION if costly_sweeps and not hard else 0

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> FixedPoint:
        if self.presolver is None:
            return newton(self, mdp, reward, temperature, guess, limits)
        guess, sweeps = self.presolver.improve(mdp, reward, temperature, guess, limits)
        rest = limits._replace(max_steps=limits.max_steps - sweeps)
        found = newton(self, mdp, reward, temperature, guess, rest)
        return found._replace(steps=found.steps + sweeps)

    def linear(
        self, mdp: Dynamics, stored: Dynamics, policy: Array, b: Array, goal: Goal, transposed: bool
    ) -> Linear:
        if isinstance(self.chain, Elimination):
            return Linear.direct(self.chain.solve(mdp, self.storage.unpad(policy), b, transposed))
        sweeps = partial(on_chain, stored, policy, transposed=transposed)
        if self.chain is None and goal.one_action and stored.actions and stored.outcomes:
            sweep = partial(sweeps, stored.likeliest_product(policy), b, block=LONG_BLOCK)
        elif self.chain is None or (mdp.average and self.chain.exits.size):
            product = partial(chain_product, stored, policy, transposed=transposed)
            sweep = partial(sweeps, product, b, block=SHORT_BLOCK)
        elif mdp.average:
            weights = self.chain.weights(mdp, self.storage, stored, policy)
            sweep = partial(
                sweeps, self.chain.product(mdp, weights, transposed), b, block=LONG_BLOCK
            )
        else:
            weights = self.chain.weights(mdp, self.storage, stored, policy)
            sweep = partial(self.chain.solve, mdp, weights, b, transposed=transposed)
        if mdp.discounted or not self.small:
            return sweep(goal)

        def chain() -> Array:
            return chain_matrix(mdp, self.storage.unpad(policy))

        return sweeps_or_factorisation(sweep, chain, b, goal, transposed, _STEPS_BEFORE_FACTORISING)
