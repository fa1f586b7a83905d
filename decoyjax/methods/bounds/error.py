"""How much a bound must allow for the solvers' errors."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from decoyjax.mdp.model import MDP
from decoyjax.mdp.policies import occupancy
from decoyjax.mdp.precision import longest_horizon

ALLOWANCE = 1e-9
"""For the error in the values that are compared with a bound, as a share of the value scale."""
_SAFETY = 2
"""On the expected length of an attack, which another policy's may exceed."""


@partial(jax.jit, static_argnames="discounted")
def horizon(mdp: MDP, policy: Float[Array, " C"], *, discounted: bool) -> Float[Array, ""]:
    """What turns a Bellman residual into an error. At discount 1 it is an estimate."""
    if discounted:
        return 1 / (1 - jnp.max(mdp.discount))
    steps = occupancy(mdp, policy).sum()
    return jnp.where(jnp.isfinite(steps), _SAFETY * steps, longest_horizon(steps))
