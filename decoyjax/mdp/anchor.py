"""For the average reward, values are relative to those of one state, the anchor."""

from typing import NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp.dynamics import Dynamics, per_state
from decoyjax.mdp.precision import damping

D = TypeVar("D", bound=Dynamics)


class Anchor(NamedTuple):
    feasible: Bool[Array, " S"]
    """False at the states whose every choice is ruled out. They take no part."""
    first: Int[Array, ""]
    """The first of the others."""

    @classmethod
    def of(cls, mdp: Dynamics, weight: Float[Array, " C"]) -> Self:
        """`weight` is positive for the choices that may be taken, as a policy is."""
        feasible = per_state(mdp, weight) > 0
        return cls(feasible, lax.argmax(feasible, 0, jnp.int32))

    @property
    def here(self) -> Bool[Array, " S"]:
        return lax.broadcasted_iota(jnp.int32, self.feasible.shape, 0) == self.first[None]

    def only(self, number: Array) -> Float[Array, " S"]:
        """`number` at the anchor, and 0 elsewhere."""
        return jnp.where(self.here, number[None], 0)

    def at(self, x: Float[Array, " S"]) -> Float[Array, ""]:
        return jnp.take_along_axis(x, self.first[None], 0, mode="promise_in_bounds")[0]

    def total(self, x: Float[Array, " S"]) -> Float[Array, ""]:
        return jnp.where(self.feasible, x, 0).sum(axis=0)

    def relative(self, x: Float[Array, " S"]) -> Float[Array, " S"]:
        # A fused multiplication could leave a little at the anchor itself.
        return jnp.where(self.feasible & ~self.here, x - self.at(x)[None], 0)


def damped(mdp: D) -> D:
    """With a discount so near 1 that its linear solves stand in for the singular ones."""
    return mdp.unchecked(discount=mdp.discount - damping(mdp.discount), discounted=False)
