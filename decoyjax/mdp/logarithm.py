"""A float64 logarithm that vectorises. On a CPU, XLA's own calls libm once for each number."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

_MANTISSA_BITS = 52
_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LAST_POWER = 21
"""The series' argument is below 0.172, so later terms are lost in rounding."""


@jax.custom_jvp
def log(x: Array) -> Array:
    """log(2^e m) = e log 2 + 2 atanh((m - 1) / (m + 1)), with m within a factor sqrt 2 of 1."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_OF_HALF) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square, series = ratio * ratio, 2 / _LAST_POWER
    for power in range(_LAST_POWER - 2, 0, -2):
        series = series * square + 2 / power
    usual = ratio * series + exponent.astype(x.dtype) * math.log(2)
    unusual = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), usual, unusual)


log.defjvps(lambda tangent, _, x: tangent / x)
