"""A sparse pattern laid out for gathers, which vectorise, rather than for scatters."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jaxtyping import Array, Int
from scipy import sparse

from decoyjax.mdp.dynamics import add_into, take

_WIDEST = 16
"""The most columns that are unrolled. Each adds to the time to compile."""
_SCATTER_COST = 4
"""The time to add one group to its row, in entries."""
_OVERFLOW_COST = 400
"""The fixed time of having any overflow, in entries."""


class Rows(eqx.Module):
    """The first few entries of every row in full columns, then the overflow in groups.

    Slots count through `columns` and then through `overflow`. Unused ones have the weight 0.
    """

    columns: Int[Array, "W S"]
    overflow: Int[Array, "G N"]
    owner: Int[Array, " N"]
    """The row of each group."""

    @classmethod
    def of(cls, pattern: sparse.csr_array) -> tuple[Self, np.ndarray]:
        """The layout, and the slot in it of each of the pattern's entries."""
        size, counts = len(pattern.indptr) - 1, np.diff(pattern.indptr)
        width, height = _cheapest(counts)
        groups = -(-np.maximum(counts - width, 0) // height)
        owner = np.repeat(np.arange(size, dtype=np.int32), groups)
        row = np.repeat(np.arange(size, dtype=np.int32), counts)
        rank = np.arange(len(row), dtype=np.int32) - pattern.indptr[row].astype(np.int32)
        slot, extra = np.minimum(rank, width) * np.int32(size) + row, rank >= width
        group, place = np.divmod(rank[extra] - width, height)
        slot[extra] = (
            width * size + place * len(owner) + group + (groups.cumsum() - groups)[row[extra]]
        )
        targets = np.append(np.tile(np.arange(size, dtype=np.int32), width), np.tile(owner, height))
        targets[slot] = pattern.indices
        columns, overflow = np.split(targets, [width * size])
        arrays = (columns.reshape(width, size), overflow.reshape(height, len(owner)), owner)
        return cls(*jax.device_put(arrays)), slot

    @property
    def slots(self) -> int:
        return self.columns.size + self.overflow.size

    def product(
        self, weights: Array, row_scale: Array, column_scale: Callable[[Array], Array] | None = None
    ) -> Callable[[Array], Array]:
        """x -> row_scale * W (column_scale * x), for the W with `weights` in these slots."""
        lanes = weights.shape[1:]
        full = weights[: self.columns.size].reshape(*self.columns.shape, *lanes) * row_scale[None]
        extra = weights[self.columns.size : self.slots].reshape(*self.overflow.shape, *lanes)
        extra *= take(row_scale, self.owner)[None]
        if column_scale is not None:
            full, extra = full * column_scale(self.columns), extra * column_scale(self.overflow)
        # Without the barrier XLA would redo this scaling in every sweep.
        full, extra = lax.optimization_barrier((full, extra))

        def apply(x: Array) -> Array:
            total = weighted_sum(full, x, self.columns)
            if not self.owner.size:
                return total
            return add_into(total, self.owner, weighted_sum(extra, x, self.overflow))

        return apply


def weighted_sum(weights: Array, x: Array, indices: Array) -> Array:
    """sum_k weights[k] * x[indices[k]], unrolled so that XLA makes one loop of it."""
    terms = (
        w * take(x, index) for w, index in zip(unstack(weights), unstack(indices), strict=True)
    )
    return sum(terms, next(terms))


def unstack(x: Array) -> list[Array]:
    return [lax.index_in_dim(x, k, keepdims=False) for k in range(len(x))]


def _cheapest(counts: np.ndarray) -> tuple[int, int]:
    """The number of full columns and the size of a group that take the least time."""
    lengths, rows = np.unique(counts, return_counts=True)

    def time(shape: tuple[int, int]) -> Any:
        groups = rows @ -(-np.maximum(lengths - shape[0], 0) // shape[1])
        overflow = groups * (shape[1] + _SCATTER_COST) + _OVERFLOW_COST * (groups > 0)
        return shape[0] * len(counts) + overflow

    return min(((w, g) for w in range(1, _WIDEST + 1) for g in (1, 2, 4, 8)), key=time)
