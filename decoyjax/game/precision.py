"""Float types. Results are computed in float64, whatever the caller's JAX settings."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

P = ParamSpec("P")
T = TypeVar("T")


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def dot(a: ArrayLike, b: ArrayLike) -> Array:
    """`a @ b` with every digit. Under `vmap` it is a matrix product, which a GPU rounds to TF32."""
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def with_dtype(tree: Any, dtype: Any) -> Any:
    """`tree` with its floats in `dtype`. Arrays that need no change are shared."""

    def cast(x: Any) -> Any:
        if not jnp.issubdtype(x.dtype, jnp.floating) or x.dtype == dtype:
            return x
        cast = np.asarray(x).astype(dtype)
        return jax.device_put(cast) if isinstance(x, jax.Array) else cast

    return jax.tree.map(cast, tree)
