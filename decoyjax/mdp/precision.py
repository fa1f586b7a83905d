"""What a floating-point type can resolve, and the thresholds that follow from it."""

import jax.numpy as jnp
from jaxtyping import Array, Float

NEVER = -1e15
"""The log-probability of a choice that is never taken. With -inf, gradients would be NaN."""
_ROUNDINGS = 8
"""The rounding errors in one backup, in units of the last place."""
_LEAK_DIGITS = 0.85
"""The share of a float's digits that the leak leaves alone: it is 5e-14 in float64."""
_LEAK_MARGIN = 10
"""An endless sum comes out near 1 / leak. This factor below that still counts as endless."""


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def rounding(scale: Array) -> Array:
    """The noise in one backup of values as large as `scale`."""
    return _ROUNDINGS * epsilon(scale) * scale


def leak(like: Array) -> float:
    """A chance of ending per step that is too small to matter, but keeps I - P invertible."""
    return epsilon(like) ** _LEAK_DIGITS


def longest_horizon(like: Array) -> float:
    """Undiscounted episodes that last longer than this cannot be told from endless ones."""
    return epsilon(like) ** -0.5


def largest(x: Array) -> Float[Array, ""]:
    """The largest size in a vector, or in each lane of one."""
    return jnp.max(jnp.abs(x), axis=0 if x.ndim else None, initial=0)


def unbounded(x: Array, b: Array) -> Array:
    """Whether a result of size `x`, from rewards of size `b`, is finite only thanks to the leak."""
    return ~(_LEAK_MARGIN * leak(x) * x <= b)
