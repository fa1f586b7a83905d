"""Reductions that XLA compiles to one kernel each. They have no derivatives.

On a CPU, XLA splits a plain reduction into three kernels, or hands it to a library that cannot
fuse it with a gather. It leaves alone one that has several results or an unusual operation.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

_LONGEST_FUSED_ROW = 32
"""On longer rows the library is the quicker."""
_SHORTEST_PART = 4


def norms(*vectors: Array) -> tuple[Array, ...]:
    """The largest size in each of two or more vectors, or NaN if it holds one."""
    dtype = vectors[0].dtype
    # Sizes sort as their bits do, with NaN on top, and a maximum of integers vectorises.
    bits = [lax.bitcast_convert_type(lax.abs(x), f"int{8 * dtype.itemsize}") for x in vectors]
    largest = reductions([(lax.max, 0, x) for x in bits])
    return tuple(lax.bitcast_convert_type(x, dtype) for x in largest)


def norm(x: Array) -> Array:
    above, below = norms(jnp.maximum(x, 0), jnp.minimum(x, 0))
    return jnp.maximum(above, below)


def any_in_lane(flags: Bool[Array, " N"]) -> Bool[Array, ""]:
    some, every = reductions([(lax.bitwise_or, False, flags), (lax.bitwise_and, True, flags)])
    return some | every


def anywhere(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Over the lanes too."""
    return any_in_lane(flags.ravel())


def reductions(terms: Sequence[tuple[Callable[[Array, Array], Array], Any, Array]]) -> Any:
    """One result over the first axis for each (operation, its neutral element, vector)."""
    operations, starts, vectors = zip(*terms, strict=True)

    def combine(left: Sequence[Array], right: Sequence[Array]) -> tuple[Array, ...]:
        return tuple(f(x, y) for f, x, y in zip(operations, left, right, strict=True))

    neutral = tuple(np.array(start, x.dtype) for start, x in zip(starts, vectors, strict=True))
    return lax.reduce(vectors, neutral, combine, (0,))


def row_sums(rows: Array, axis: int = 1) -> Array:
    if rows.shape[axis] > _LONGEST_FUSED_ROW:
        return rows.sum(axis)
    return lax.reduce(rows, np.zeros((), rows.dtype), _add, (axis,))


def gathered_sums(rows: Array) -> Array:
    """`row_sums` for terms that are gathered. A long row is summed in parts, which still fuse."""
    length = rows.shape[1]
    part = max(n for n in range(1, _LONGEST_FUSED_ROW + 1) if length % n == 0)
    if part == length or part < _SHORTEST_PART:
        return row_sums(rows)
    parts = rows.reshape(len(rows), length // part, part, *rows.shape[2:])
    return row_sums(parts, axis=2).sum(axis=1)


def row_maxima(rows: Array, least: Any) -> Array:
    """Over the second axis, and no less than `least`."""
    if rows.shape[1] > _LONGEST_FUSED_ROW:
        return rows.max(axis=1, initial=least)
    return lax.reduce(rows, np.array(least, rows.dtype), _larger, (1,))


def _add(x: Array, y: Array) -> Array:
    return lax.select(y == 0, x, x + y)


def _larger(x: Array, y: Array) -> Array:
    """A NaN may be lost, but it shows again in whatever is computed from that row."""
    return lax.select(x > y, x, y)
