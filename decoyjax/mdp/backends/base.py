"""What every back end provides. None of it is differentiated: see `implicit`."""

import abc
from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp.dynamics import Dynamics
from decoyjax.mdp.precision import largest, rounding

MAX_STEPS = 10_000


class Limits(NamedTuple):
    tol: Float[Array, ""]
    max_steps: Int[Array, ""]

    def residual(self, mdp: Dynamics) -> Float[Array, ""]:
        """The residual that bounds the error by `tol`: |V - V*| <= |TV - V| / (1 - discount)."""
        return self.tol * (1 - jnp.max(mdp.discount))

    def relative_residual(self, mdp: Dynamics) -> Float[Array, ""]:
        """The same for a linear solve, as a share of the solution's norm."""
        return jnp.maximum(self.residual(mdp), rounding(jnp.ones_like(self.tol)))


class Optimum(NamedTuple):
    value: Float[Array, " S"]
    log_policy: Float[Array, " C"]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]
    finite: Bool[Array, ""]


LinearSolver = Callable[[Float[Array, " S"], bool], tuple[Float[Array, " S"], Bool[Array, ""]]]
"""(b, transposed) -> (x, converged) for (I - discount * P_policy) x = b."""


def norm(x: Float[Array, " S"], transposed: bool) -> Float[Array, ""]:
    """The norm in which the system contracts: values shrink in the maximum, flows in the sum."""
    return jnp.sum(jnp.abs(x)) if transposed else largest(x)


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
    ) -> Optimum:
        """The fixed point of the soft backup, or of the hard one if `temperature` is None."""

    @abc.abstractmethod
    def linear(self, mdp: Dynamics, policy: Float[Array, " C"], limits: Limits) -> LinearSolver:
        """A solver for the chain that `policy` induces."""
