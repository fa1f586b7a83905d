"""Residuals in which no digits cancel, however large the part that all states share.

A row whose sum is within rounding of 1 is taken to sum to exactly 1.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.dynamics import (
    Dynamics,
    flows,
    into_states,
    over_outcomes,
    per_choice,
    per_state,
    per_transition,
    shortfall_from_one,
    sources,
    take,
)

_HEADROOM = 4
"""Flows are split at the last digit of this multiple of their state's visits."""


def shaped_reward(mdp: Dynamics, reward: Float[Array, " C"], value: Float[Array, " S"]) -> Array:
    """reward + discount * E value(s') - value(s). With it, the values are less by `value`."""
    discount = per_choice(mdp, mdp.discount)
    ending = 1 - discount + discount * shortfall_from_one(over_outcomes(mdp, mdp.probabilities))
    return reward - ending * per_choice(mdp, value) + discount * _rise(mdp, value)


def value_residual(mdp: Dynamics, policy: Float[Array, " C"], b: Array, x: Array) -> Array:
    """b + W x - x, where W = discount * P_policy."""
    return b - _ending(mdp, policy) * x + mdp.discount * per_state(mdp, policy * _rise(mdp, x))


def visit_residual(mdp: Dynamics, policy: Float[Array, " C"], b: Array, x: Array) -> Array:
    """The same with W transposed, as the balance of the flows into and out of each state."""
    source = sources(mdp)
    # Both sums must see the same rounded flows, so that what leaves one state reaches another.
    flow = _rounded(flows(mdp, policy) * take(x, source))
    size = _HEADROOM * jnp.abs(x)
    coarse_in, fine_in = (into_states(mdp, y) for y in _split(flow, take(size, mdp.next_state)))
    coarse_out, fine_out = (
        per_state(mdp, over_outcomes(mdp, y)) for y in _split(flow, take(size, source))
    )
    return b - _ending(mdp, policy) * x + ((coarse_in - coarse_out) + (fine_in - fine_out))


def _rounded(x: Array) -> Array:
    """`x` without its last bit, so that no compiler can fuse its product into a later sum."""
    bits = lax.bitcast_convert_type(x, f"int{8 * x.dtype.itemsize}")
    return lax.bitcast_convert_type(bits & ~1, x.dtype)


def _split(x: Array, size: Array) -> tuple[Array, Array]:
    """`x` rounded to the last digit of `size`, whose sums are exact, and the rest."""
    coarse = (x + size) - size
    return coarse, x - coarse


def _rise(mdp: Dynamics, x: Float[Array, " S"]) -> Float[Array, " C"]:
    """sum_s' P(s' | c) (x(s') - x(s))"""
    here = per_transition(mdp, per_choice(mdp, x))
    return over_outcomes(mdp, mdp.probabilities * (take(x, mdp.next_state) - here))


def _ending(mdp: Dynamics, policy: Float[Array, " C"]) -> Float[Array, " S"]:
    """1 less the sum of each row of W."""
    rows = over_outcomes(mdp, mdp.probabilities)
    # A rare ending would be lost in the sum of a row, so it is added up by itself.
    by_choice = per_state(mdp, policy * shortfall_from_one(rows))
    whole = shortfall_from_one(per_state(mdp, policy)) == 0
    missing = jnp.where(whole, by_choice, shortfall_from_one(per_state(mdp, policy * rows)))
    return 1 - mdp.discount + mdp.discount * missing
