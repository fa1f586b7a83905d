"""How long episodes last where no discount bounds them.

Only the live states count: those whose answer is not 0. A loop elsewhere does no harm. The steps
spent in them solve x = live + W x, and for visits the same with W transposed.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.backends.base import Goal, Limits, linear
from decoyjax.mdp.dynamics import Dynamics, chain_product, per_state, staying
from decoyjax.mdp.model import MDP
from decoyjax.mdp.reductions import anywhere, norm

LOOSE = 0.25
"""The residual, in steps, at which a length is known well enough."""


def longest_episode(mdp: MDP, policy: Array, value: Array, limits: Limits) -> Float[Array, ""]:
    """About the most steps that matter to `value`, or infinity."""
    if mdp.solver == "acyclic":
        return longest_stay(mdp, policy, value)
    stored = mdp.backend.storage.load(mdp)
    padded = mdp.backend.storage.pad(policy, 0)
    live = live_states(stored, padded, value, False)
    steps = linear(mdp.backend, mdp, stored, padded, live, Goal(LOOSE, 0, limits.max_steps, True)).x
    return checked_length(stored, padded, live, steps, False)


def longest_stay(mdp: Dynamics, policy: Array, x: Float[Array, " S"]) -> Float[Array, ""]:
    """Without cycles, rounding adds up only over the retries in one state."""
    leaving = 1 - mdp.discount * per_state(mdp, policy * staying(mdp))
    return norm(jnp.where(x != 0, 1 / jnp.maximum(leaving, 0), 1))


def live_states(mdp: Dynamics, policy: Array, x: Array, transposed: bool) -> Float[Array, " S"]:
    """1 or 0. `x` may be 0 only because it underflowed, or because sweeps stopped short."""

    def widen(sets: tuple[Array, Array]) -> tuple[Array, Array]:
        reached = chain_product(mdp, policy, sets[1], transposed)
        return sets[1], jnp.where(reached > 0, 1, sets[1])

    start = (jnp.zeros_like(x), (x != 0).astype(x.dtype))
    return lax.while_loop(lambda sets: anywhere(sets[0] != sets[1]), widen, start)[1]


def checked_length(
    mdp: Dynamics, policy: Array, live: Array, steps: Array, transposed: bool
) -> Float[Array, ""]:
    """The largest of `steps`, or infinity unless twice `steps` is proved to be a bound."""
    margin = steps - chain_product(mdp, policy, steps, transposed)
    return norm(jnp.where((margin >= 0.5) | (live == 0), steps, jnp.inf))
