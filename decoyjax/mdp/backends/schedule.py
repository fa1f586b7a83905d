"""The order in which one pass visits a graph that is acyclic but for self-loops."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int
from scipy import sparse

from decoyjax.mdp.backends.layout import BEYOND, ranges

R = TypeVar("R")
T = TypeVar("T")

_CHUNK_OVERHEAD = 600
"""The fixed time of one chunk, in units of the time for one slot."""
_CACHED_SLOTS = 70_000
"""A window this large overflows the cache, and takes twice as long for each slot."""
_SPARE_STATES = 1.5
"""Room for more states than the average, so that narrow states still fill a window's groups."""


class Window(NamedTuple):
    """A run of independent states, read through slices of a fixed size.

    The slices reach past the run into later states, whose results are overwritten or masked.
    """

    start: Int[Array, " 3"]
    stop: Int[Array, " 3"]
    size: tuple[int, int, int]

    def of(self, x: Array | None, unit: int, axis: int = -1) -> Any:
        """The slice of the padded `x`, whose `axis` counts in the given one of the 3 units."""
        if x is None:
            return None
        start, size = self.start[unit], self.size[unit]
        return lax.dynamic_slice_in_dim(x, start, size, axis % x.ndim, allow_negative_indices=False)

    def masked(self, x: Array, unit: int) -> Array:
        """The same for indices, which become BEYOND outside the run."""
        inside = jnp.arange(self.size[unit], dtype=jnp.int32) < self.stop[unit] - self.start[unit]
        return jnp.where(inside, self.of(x, unit), BEYOND)


class Schedule(eqx.Module):
    """Chunks of states in dependency order, counted in states and in two other units."""

    bounds: Int[Array, "chunks+1 3"]
    kind: Int[Array, " chunks"]
    sizes: tuple[tuple[int, int, int], ...] = eqx.field(static=True)
    """The usual window, then a larger one if a hub needs it."""

    @classmethod
    def plan(cls, level: np.ndarray, counts: np.ndarray, height: int) -> Self:
        """`level` is [S] ascending, and `counts` is [S, 3]: each state's size in each unit.

        An item of the second unit takes `height` times as long as one of the others.
        """
        offsets = np.concatenate([np.zeros((1, 3), int), np.cumsum(counts, axis=0)]).T.copy()
        level_ends = np.append(np.flatnonzero(np.diff(level)) + 1, len(level))
        usual = _best_window(np.diff(offsets[:, [0, *level_ends]]).T, height)
        oversized = np.asarray((counts > usual).any(axis=1))
        sizes = [usual] + ([np.maximum(counts.max(axis=0), usual)] if oversized.any() else [])
        cuts, kinds = [0], []
        for end in level_ends.tolist():
            while (at := cuts[-1]) < end:
                kinds.append(int(oversized[at]))
                room = zip(offsets, sizes[kinds[-1]], strict=True)
                cuts.append(min(end, *(o.searchsorted(o[at] + n, "right") - 1 for o, n in room)))
        return cls(
            jnp.asarray(offsets.T[cuts], jnp.int32),
            jnp.asarray(kinds, jnp.int32),
            tuple((int(a), int(b), int(c)) for a, b, c in sizes),
        )

    def run(
        self,
        read: Callable[[Window], R],
        visit: Callable[[R, T], T],
        carry: T,
        *,
        backward: bool = False,
    ) -> T:
        """`carry = visit(read(window), carry)` for each chunk in turn."""
        count = len(self.kind)

        def chunk(done: Array) -> Array:
            return jnp.clip(count - 1 - done if backward else done, 0, count - 1)

        def run_of(kind: int, done: Array, carry: T) -> tuple[Array, T]:
            def fetch(done: Array) -> R:
                at = chunk(done)
                return read(Window(self.bounds[at], self.bounds[at + 1], self.sizes[kind]))

            # Fetched one step ahead: fused into a gather, a slice keeps it from vectorising.
            return lax.while_loop(
                lambda s: (s[0] < count) & (self.kind[chunk(s[0])] == kind),
                lambda s: (s[0] + 1, visit(s[2], s[1]), fetch(s[0] + 1)),
                (done, carry, fetch(done)),
            )[:2]

        def runs(state: tuple[Array, T]) -> tuple[Array, T]:
            # Loops rather than a switch, under which XLA would copy the carry for each chunk.
            for kind in range(len(self.sizes)):
                state = run_of(kind, *state)
            return state

        start = (jnp.int32(0), carry)
        if len(self.sizes) == 1:
            return runs(start)[1]
        return lax.while_loop(lambda state: state[0] < count, runs, start)[1]


def _best_window(totals: np.ndarray, height: int) -> np.ndarray:
    """The window with the least estimated time, for levels with these [L, 3] totals."""
    shape = np.maximum(totals.sum(axis=0), 1) / totals[:, 0].sum()
    if shape[1] > 1:
        shape[0] *= _SPARE_STATES
    windows = [np.ceil(shape * n).astype(int) for n in 2 ** np.arange(1, 13)]
    windows.append(np.maximum(totals.max(axis=0), 1))

    def time(window: np.ndarray) -> float:
        chunks, slots = np.ceil(totals / window).max(axis=1).sum(), window @ [1, height, 1]
        return chunks * (_CHUNK_OVERHEAD + slots) * (1 + slots / _CACHED_SLOTS)

    return min(windows, key=time)


def levels(moves: sparse.csr_array) -> np.ndarray:
    """For an acyclic [S, S] pattern, levels from 0 such that every move leads to a lower one.

    They follow the longest path from a source, since models are mostly numbered in that order and
    a level is then contiguous in memory.
    """
    waiting = np.bincount(moves.indices, minlength=len(moves.indptr) - 1)
    depth = np.zeros(len(waiting), np.int32)
    ready, deepest = np.flatnonzero(waiting == 0), 0
    while ready.size:
        depth[ready] = deepest
        first = moves.indptr[ready]
        children = moves.indices[ranges(first, moves.indptr[ready + 1] - first)]
        np.subtract.at(waiting, children, 1)
        ready, deepest = np.unique(children[waiting[children] == 0]), deepest + 1
    return deepest - 1 - depth
