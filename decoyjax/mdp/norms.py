"""Norms over the first axis, each in one kernel.

XLA turns a plain reduction into three kernels, and on a small model compiling them takes longer
than all the runs. It leaves a reduction with several results as one.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array


def norms(*vectors: Array, transposed: bool = False) -> tuple[Array, ...]:
    """The norm in which a system contracts: values shrink in the maximum, flows in the sum."""
    sizes = map(jnp.abs, vectors)
    return _reduce(lax.add, *sizes) if transposed else _largest(*sizes)


def norm(x: Array, transposed: bool = False) -> Array:
    above, below = norms(jnp.maximum(x, 0), jnp.minimum(x, 0), transposed=transposed)
    return above + below if transposed else jnp.maximum(above, below)


def _largest(*sizes: Array) -> tuple[Array, ...]:
    """Sizes sort as their bits do, with NaN on top, and a maximum of integers vectorises."""
    dtype = sizes[0].dtype
    bits = (lax.bitcast_convert_type(x, f"int{8 * dtype.itemsize}") for x in sizes)
    return tuple(lax.bitcast_convert_type(x, dtype) for x in _reduce(lax.max, *bits))


def _reduce(combine: Any, *vectors: Array) -> Any:
    zeros = (jnp.zeros((), vectors[0].dtype),) * len(vectors)
    return lax.reduce(vectors, zeros, lambda x, y: tuple(map(combine, x, y)), (0,))
