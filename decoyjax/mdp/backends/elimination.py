"""The direct solve of a sparse chain whose factors stay sparse, such as a queue's or a ring's.

States are eliminated in rounds. Those of a round share no edge, so a round is one vector operation,
and a line of S states takes about 2 log S of them. The host lists the operations once.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy.sparse import csgraph

from decoyjax.mdp.backends.layout import ranges
from decoyjax.mdp.backends.merging import Merging
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.dynamics import Dynamics, add_into, per_choice, take
from decoyjax.mdp.precision import leak

_LEAST_DEPTH = 24
"""Sweeps are quicker on a graph that can be crossed in fewer moves."""
_LEAST_ASPECT = 8
"""They are also quicker unless it is at least this many times as deep as it is wide."""
_DEPTH_PER_OPERATION = 4
"""Sweeps grow with the depth, and so does the number of operations that each edge may cost."""
_MOST_PER_EDGE = 40
_MOST_PER_EDGE_IF_LARGE = 8
_LARGE = 4_000_000
"""Beyond this many operations, memory sets the limit."""
_FRONT_COST = 4
"""A front of w states takes at least this many times w^3 operations."""
_CHUNK_OVERHEAD = 60
"""The fixed time of one chunk, in operations."""
_SWEEP_OVERHEAD = 600
"""The fixed time of one sweep, in edges."""


class Elimination(eqx.Module):
    """The weights are the chain's edges, those that fill in, one spare, and each state's retry.

    Operations come in chunks of one size. Padding names the spare weight, which stays 0.
    """

    merging: Merging
    updates: Int[Array, "N 4 W"]
    """The weights (i, j), (i, k), (k, j) and (k, k) of each path i, k, j that is cut short."""
    substitutions: Int[Array, "M 3 V"]
    """A state, the state that it draws on, and the weight between them."""

    @classmethod
    def plan(cls, pattern: Pattern) -> Self | None:
        """None if sweeps are likely to be quicker."""
        budget = _budget(pattern)
        if not budget:
            return None
        graph = _Graph.of(pattern)
        rounds = []
        while len(graph.source):
            chosen = graph.cheap_independent_states(len(rounds))
            budget -= graph.operations(chosen) + 3 * _CHUNK_OVERHEAD
            if budget < 0:
                return None
            graph, done = graph.without(chosen)
            rounds.append(done)
        spare = graph.slots
        updates = _chunks([done.updates for done in rounds], [spare] * 4)
        updates = np.where(updates < 0, spare - updates, updates)
        passes = [done.incoming for done in rounds] + [done.outgoing for done in rounds[::-1]]
        substitutions = _chunks(passes, [0, 0, spare])
        merging = Merging.plan(pattern, np.arange(pattern.edges.nnz, dtype=np.int32), spare + 1)
        return cls(merging, *jax.device_put((updates, substitutions)))

    def solve(
        self, mdp: Dynamics, policy: Float[Array, " C"], b: Float[Array, " S"], transposed: bool
    ) -> Float[Array, " S"]:
        def leaving(staying: Array) -> Array:
            return jnp.maximum(1 - staying, leak(b))

        def update(weights: Array, chunk: Array) -> tuple[Array, None]:
            direct, first, second, retry = chunk
            through = take(weights, first) * take(weights, second) / leaving(take(weights, retry))
            return add_into(weights, direct, through), None

        # With a leak in every state, even a closed class has a solution of a bounded size.
        discount = jnp.minimum(mdp.discount, 1 - leak(b))
        weights, _ = self.merging.merge(mdp, per_choice(mdp, discount) * policy)
        weights, _ = lax.scan(update, weights, self.updates)
        stay = 1 / leaving(weights[self.merging.slots :])

        def substitute(x: Array, chunk: Array) -> tuple[Array, None]:
            state, other, weight = chunk
            if transposed:
                state, other = other, state
            return add_into(x, state, take(weights, weight) * take(stay * x, other)), None

        return stay * lax.scan(substitute, b, self.substitutions, reverse=transposed)[0]


class _Round(NamedTuple):
    """Operations as `Elimination` lists them, with -1 - s for the retry of state s."""

    updates: np.ndarray
    incoming: np.ndarray
    outgoing: np.ndarray


class _Graph(NamedTuple):
    """The edges among the states that are left, sorted by source and then by target."""

    size: int
    source: np.ndarray
    target: np.ndarray
    slot: np.ndarray
    slots: int

    @classmethod
    def of(cls, pattern: Pattern) -> Self:
        edges = pattern.edges.tocoo()
        source, target = (x.astype(np.int64) for x in (edges.row, edges.col))
        return cls(pattern.size, source, target, np.arange(edges.nnz), edges.nnz)

    def degrees(self) -> tuple[np.ndarray, np.ndarray]:
        """In and out."""
        return np.bincount(self.target, None, self.size), np.bincount(self.source, None, self.size)

    def cheap_independent_states(self, seed: int) -> np.ndarray:
        """[S] true at states that fill in less than all their neighbours, with ties drawn."""
        fill = np.multiply(*self.degrees())
        rank = np.floor(np.log2(fill + 1)) + np.random.default_rng(seed).random(self.size)
        chosen = np.ones(self.size, bool)
        chosen[np.where(rank[self.source] > rank[self.target], self.source, self.target)] = False
        return chosen

    def operations(self, chosen: np.ndarray) -> int:
        entering, leaving = self.degrees()
        return int((entering * leaving + entering + leaving)[chosen].sum())

    def without(self, chosen: np.ndarray) -> tuple["_Graph", _Round]:
        size, source, target, slot, slots = self
        incoming = np.flatnonzero(chosen[target])
        outgoing = np.flatnonzero(chosen[source])
        kept = ~(chosen[source] | chosen[target])
        leaving = self.degrees()[1]
        middle = target[incoming]
        first = np.repeat(incoming, leaving[middle])
        second = ranges((leaving.cumsum() - leaving)[middle], leaving[middle])
        returns = source[first] == target[second]

        old = (source * size + target)[kept]
        new = (source[first] * size + target[second])[~returns]
        keys, place = np.unique(np.append(old, new), return_inverse=True)
        slot_of_key = np.full(len(keys), -1)
        slot_of_key[place[: len(old)]] = slot[kept]
        slot_of_key[slot_of_key < 0] = slots + np.arange(len(keys) - len(old))
        direct = -1 - source[first]
        direct[~returns] = slot_of_key[place[len(old) :]]

        edges = np.stack([source, target, slot])
        updates = np.stack([direct, slot[first], slot[second], -1 - target[first]])
        rest = _Graph(size, keys // size, keys % size, slot_of_key, slots + len(keys) - len(old))
        return rest, _Round(updates, edges[:, incoming], edges[:, outgoing])


def _budget(pattern: Pattern) -> int:
    """How many operations would still beat sweeps, or 0 if there is no hope of that few."""
    edges = pattern.edges
    start = int(np.argmax(np.diff(edges.indptr) > 0))
    searches = (csgraph.dijkstra(x, indices=start, unweighted=True) for x in (edges, edges.T))
    fronts = max((np.bincount(x[np.isfinite(x)].astype(int)) for x in searches), key=len)
    if len(fronts) < max(_LEAST_DEPTH, _LEAST_ASPECT * fronts.mean()):
        return 0
    moves = edges.nnz + pattern.size + _SWEEP_OVERHEAD
    budget = moves * min(len(fronts) // _DEPTH_PER_OPERATION, _MOST_PER_EDGE)
    budget = min(budget, max(_LARGE, _MOST_PER_EDGE_IF_LARGE * moves))
    return budget if _FRONT_COST * np.median(fronts) ** 3 <= budget else 0


def _chunks(batches: list[np.ndarray], padding: list[int]) -> np.ndarray:
    """[N, fields, W] from batches of [fields, n] operations. No chunk mixes two batches."""
    counts = np.array([batch.shape[1] for batch in batches])

    def chunks(width: int) -> np.ndarray:
        return -(-counts // width)

    widths = (2**power for power in range(3, 13))
    width = min(widths, key=lambda width: chunks(width).sum() * (width + _CHUNK_OVERHEAD))
    starts = width * (chunks(width).cumsum() - chunks(width))
    table = np.repeat(np.array(padding, np.int32)[:, None], width * chunks(width).sum(), axis=1)
    table[:, ranges(starts, counts)] = np.concatenate(batches, axis=1)
    return table.reshape(len(padding), -1, width).swapaxes(0, 1)
