"""The order in which one pass visits a graph that is acyclic but for self-loops."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int
from scipy import sparse

T = TypeVar("T")

_CHUNK_OVERHEAD = 600
"""The fixed time of one chunk, in units of the time for one choice."""


class Window(NamedTuple):
    """A run of independent states, read through slices of a fixed size.

    The slices reach past the run into later states, whose results are overwritten or masked.
    """

    start: Int[Array, " 3"]
    stop: Int[Array, " 3"]
    size: tuple[int, int, int]

    def states(self, x: Array) -> Array:
        return self._slice(x, 0)

    def choices(self, x: Array) -> Array:
        return self._slice(x, 1)

    def moves(self, x: Array) -> Array:
        return self._slice(x, 2)

    def inside(self, axis: int) -> Array:
        return jnp.arange(self.size[axis]) < self.stop[axis] - self.start[axis]

    def write(self, x: Array, part: Array, axis: int) -> Array:
        return lax.dynamic_update_slice(x, part, [self.start[axis]], allow_negative_indices=False)

    def _slice(self, x: Array, axis: int) -> Array:
        start, size = [self.start[axis]], [self.size[axis]]
        return lax.dynamic_slice(x, start, size, allow_negative_indices=False)


class Schedule(eqx.Module):
    """Chunks of states in dependency order, counted in states, choices and moves."""

    bounds: Int[Array, "chunks+1 3"]
    kind: Int[Array, " chunks"]
    sizes: tuple[tuple[int, int, int], ...] = eqx.field(static=True)
    """The usual window, then a larger one if a hub needs it."""

    @classmethod
    def plan(cls, level: np.ndarray, counts: np.ndarray) -> Self:
        """`level` is [S] ascending, and `counts` is [S, 3]: 1, choices and moves per state."""
        offsets = np.concatenate([np.zeros((1, 3), int), np.cumsum(counts, axis=0)]).T.copy()
        level_ends = np.searchsorted(level, np.arange(level[-1] + 1), side="right")
        usual = _best_window(np.diff(offsets[:, [0, *level_ends]]).T)
        oversized = (counts > usual).any(axis=1)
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

    def run(self, visit: Callable[[Window, T], T], carry: T, *, backward: bool = False) -> T:
        count = len(self.kind)

        def step(size: tuple[int, int, int], done: Array, carry: T) -> tuple[Array, T]:
            at = count - 1 - done if backward else done
            return done + 1, visit(Window(self.bounds[at], self.bounds[at + 1], size), carry)

        def fits(kind: int, done: Array) -> Array:
            return (done < count) & (self.kind[count - 1 - done if backward else done] == kind)

        def stretch(state: tuple[Array, T]) -> tuple[Array, T]:
            # Loops rather than a switch, under which XLA would copy the carry for each chunk.
            for kind, size in enumerate(self.sizes):
                state = lax.while_loop(
                    lambda s, kind=kind: fits(kind, s[0]), lambda s, n=size: step(n, *s), state
                )
            return state

        return lax.while_loop(lambda s: s[0] < count, stretch, (jnp.int32(0), carry))[1]


def _best_window(totals: np.ndarray) -> np.ndarray:
    """The window with the least estimated time, for levels with these [L, 3] totals."""
    shape = np.maximum(totals.sum(axis=0), 1) / totals[:, 0].sum()
    windows = [np.ceil(shape * n * [1.5, 1, 1]).astype(int) for n in 2 ** np.arange(1, 13)]
    windows.append(np.maximum(totals.max(axis=0), 1))

    def time(window: np.ndarray) -> float:
        chunks = np.ceil(totals / window).max(axis=1).sum()
        # Windows that overflow the cache cost more per choice.
        return chunks * (_CHUNK_OVERHEAD + window.sum() / 3) * (1 + window.sum() / 2e5)

    return min(windows, key=time)


def levels(moves: sparse.csr_array) -> np.ndarray:
    """The length of the longest path from each state of an acyclic [S, S] pattern."""
    waiting = np.diff(moves.indptr)
    before = sparse.csr_array(moves.T)
    level = np.zeros(len(waiting), np.int32)
    ready, depth = np.flatnonzero(waiting == 0), 0
    while ready.size:
        level[ready] = depth
        first = before.indptr[ready]
        parents = before.indices[ranges(first, before.indptr[ready + 1] - first)]
        np.subtract.at(waiting, parents, waiting.dtype.type(1))
        ready, depth = np.unique(parents[waiting[parents] == 0]), depth + 1
    return level


def ranges(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The runs first[i], first[i] + 1, ... of length counts[i], joined."""
    return np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
