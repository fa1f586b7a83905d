"""What a floating-point type can resolve, and the thresholds that follow from it."""

import jax.numpy as jnp
from jaxtyping import Array, Float

NEVER = -1e15
"""The log-probability of a choice that is never taken. With -inf, gradients would be NaN."""
_ROUNDINGS = 8
"""The rounding errors in one backup, in units of the last place."""
_LEAK_DIGITS = 0.85
"""The share of a float's digits that the leak leaves alone: it is 5e-14 in float64."""
_ACCURATE = 1024
"""The error that is not worth refining, in units of the last place."""
_POLICY_NOISE = 4e-3
"""The most that the rounding of the values may move a log-probability."""
_DAMPING_DIGITS = 0.6
"""The damping is 4e-10 in float64, and 7e-5 in float32."""


def epsilon(like: Array) -> float:
    return float(jnp.finfo(like.dtype).eps)


def rounding(scale: Array) -> Array:
    """The noise in one backup of values as large as `scale`."""
    return _ROUNDINGS * epsilon(scale) * scale


def blurs_policy(size: Array, temperature: Array) -> Array:
    """Whether the rounding of values as large as `size` would show in a soft policy."""
    return rounding(size) > _POLICY_NOISE * temperature


def leak(like: Array) -> float:
    """A chance of ending per step that is too small to matter, but keeps I - P invertible."""
    return epsilon(like) ** _LEAK_DIGITS


def damping(like: Array) -> float:
    """A chance of ending per step that a long run hardly feels, and that rounding leaves intact."""
    return epsilon(like) ** _DAMPING_DIGITS


def longest_horizon(like: Array) -> float:
    """Undiscounted episodes that last longer than this cannot be told from endless ones."""
    return epsilon(like) ** -0.5


def largest(x: Array) -> Float[Array, ""]:
    """The largest size in a vector, or in each lane of one."""
    return jnp.max(jnp.abs(x), axis=0 if x.ndim else None, initial=0)


def accuracy(like: Array) -> float:
    """The relative error that is not worth refining: 1e-4 in float32, and 2e-13 in float64."""
    return _ACCURATE * epsilon(like)
