"""What every back end provides. None of it is differentiated: see `implicit`.

All numbers may have a last axis of lanes: see `lanes`.
"""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp.dynamics import Dynamics, top_discount
from decoyjax.mdp.precision import rounding

MAX_STEPS = 10_000


class Limits(NamedTuple):
    tol: Float[Array, ""]
    max_steps: Int[Array, ""]

    def residual(self, mdp: Dynamics) -> Float[Array, ""]:
        """The residual that bounds the error by `tol`: |V - V*| <= |TV - V| / (1 - discount)."""
        return self.tol * (1 - top_discount(mdp))

    def relative_residual(self, mdp: Dynamics) -> Float[Array, ""]:
        """The same for a linear solve, as a share of the solution's norm."""
        return jnp.maximum(self.residual(mdp), rounding(jnp.ones_like(self.tol)))


class FixedPoint(NamedTuple):
    value: Float[Array, " S"]
    """0 in a state whose every reward is -inf."""
    advantage: Float[Array, " C"]
    """As in `backup.Greedy`."""
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]
    finite: Bool[Array, ""]


class Backend(eqx.Module):
    name: ClassVar[str]

    @abc.abstractmethod
    def optimize(
        self,
        mdp: Dynamics,
        reward: Float[Array, " C"],
        temperature: Float[Array, ""] | None,
        guess: Float[Array, " S"],
        limits: Limits,
    ) -> FixedPoint:
        """The fixed point of the soft backup, or of the hard one if `temperature` is None."""

    @abc.abstractmethod
    def linear(
        self,
        mdp: Dynamics,
        policy: Float[Array, " C"],
        b: Float[Array, " S"],
        limits: Limits,
        transposed: bool,
    ) -> tuple[Float[Array, " S"], Bool[Array, ""]]:
        """x with (I - discount * P_policy) x = b, or its transpose, and whether it converged."""
