"""What a floating-point type can resolve, and the thresholds that follow from it."""

import jax.numpy as jnp
from jaxtyping import Array, Float

NEVER = -1e15
"""The log-probability of a choice that is never taken. With -inf, gradients would be NaN."""


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def rounding(scale: Array) -> Array:
    """The noise in one backup of values as large as `scale`."""
    return 8 * epsilon(scale) * scale


def leak(like: Array) -> float:
    """A chance of ending per step that is too small to matter, but keeps I - P invertible."""
    return epsilon(like) ** 0.85


def longest_horizon(like: Array) -> float:
    """Undiscounted episodes that last longer than this cannot be told from endless ones."""
    return epsilon(like) ** -0.5


def largest(x: Array) -> Float[Array, ""]:
    return jnp.max(jnp.abs(x), initial=0)
