"""Sets of states that an undiscounted chain never leaves, which make I - P singular.

Where such a set is worth 0, ending the episode there changes no value, and lets a derivative's
linear solve succeed.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from decoyjax.mdp.control import when
from decoyjax.mdp.dynamics import (
    Dynamics,
    add_by,
    against,
    flows,
    per_state,
    sources,
    staying,
    take,
    undiscounted,
)
from decoyjax.mdp.precision import leak


def absorbing(
    mdp: Dynamics, policy: Float[Array, " C"], among: Bool[Array, " S"]
) -> Bool[Array, " S"]:
    """Those of the states `among` that are never left."""

    def find(_: Array) -> Array:
        stay = mdp.discount * per_state(mdp, policy * staying(mdp))
        return among & (stay > 1 - leak(stay))

    return when(undiscounted(mdp), find, jnp.zeros_like(among))


def recurrent(
    mdp: Dynamics, policy: Float[Array, " C"], among: Bool[Array, " S"]
) -> Bool[Array, " S"]:
    """The highest-numbered state of each closed class that lies within `among`.

    It can reach no higher state, and every state that it can reach can reach it in turn.
    """
    size = mdp.num_states
    number = against(jnp.arange(size, dtype=jnp.int32), among)

    def find(_: Array) -> Array:
        flow, source = flows(mdp, policy), sources(mdp)

        def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
            seen = jnp.where(flow > 0, take(state[0], mdp.next_state), -size)
            top = jax.ops.segment_max(seen, source, size, indices_are_sorted=True)
            label = jnp.where(jnp.abs(state[0]) < size, jnp.maximum(state[0], top), state[0])
            return label, jnp.any(label != state[0])

        def highest_reachable(label: Array, _: None) -> tuple[Array, Array]:
            start = (label, jnp.any(jnp.abs(label) < size))
            label = lax.while_loop(lambda state: state[1], spread, start)[0]
            return -label, label

        closed = among & (add_by(flow, source, size) > 1 - leak(flow))
        highest, negated = lax.scan(highest_reachable, jnp.where(closed, number, size), length=2)[1]
        return (highest == number) & (-negated == number)

    return when(undiscounted(mdp), find, jnp.zeros_like(among))
