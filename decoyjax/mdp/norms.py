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
    return _reduce(lax.add if transposed else lax.max, *map(jnp.abs, vectors))


def norm(x: Array, transposed: bool = False) -> Array:
    combine = lax.add if transposed else lax.max
    return combine(*_reduce(combine, jnp.maximum(x, 0), jnp.maximum(-x, 0)))


def _reduce(combine: Any, *vectors: Array) -> Any:
    zeros = (jnp.zeros((), vectors[0].dtype),) * len(vectors)
    return lax.reduce(vectors, zeros, lambda x, y: tuple(map(combine, x, y)), (0,))
