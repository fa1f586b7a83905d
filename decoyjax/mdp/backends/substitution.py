"""The linear solve of an acyclic chain: back substitution, one level at a time."""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from decoyjax.mdp.backends.groups import clipped
from decoyjax.mdp.backends.layout import BEYOND, ranges
from decoyjax.mdp.backends.merging import Merging
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.backends.schedule import Schedule, Window
from decoyjax.mdp.dynamics import Dynamics, add_by, add_into
from decoyjax.mdp.precision import leak


class _Chunk(NamedTuple):
    states: Array
    owner: Array
    targets: Array
    weights: Array


class Substitution(eqx.Module):
    """The states and the edges of the chain in the order of the pass, padded by one window."""

    schedule: Schedule
    merging: Merging
    states: Int[Array, " n"]
    owner: Int[Array, " E"]
    """The place in `states` of the state that each edge leaves."""
    targets: Int[Array, " E"]

    @classmethod
    def plan(cls, pattern: Pattern, order: np.ndarray, level: np.ndarray) -> Self:
        """`order` lists the states by ascending `level`."""
        moves = pattern.edges
        fans = np.diff(moves.indptr)[order]
        edges = ranges(moves.indptr[order], fans)
        schedule = Schedule.plan(level, np.stack([np.ones_like(fans), fans, 0 * fans], 1), 1)
        spare_states, spare_edges, _ = schedule.sizes[-1]
        slot = np.empty(moves.nnz, np.int32)
        slot[edges] = np.arange(moves.nnz)

        def padded(x: np.ndarray, spare: int) -> Array:
            return jax.device_put(np.pad(x.astype(np.int32), (0, spare), constant_values=BEYOND))

        return cls(
            schedule=schedule,
            merging=Merging.plan(pattern, slot, moves.nnz + spare_edges),
            states=padded(order, spare_states),
            owner=padded(np.repeat(np.arange(len(order)), fans), spare_edges),
            targets=padded(moves.indices[edges], spare_edges),
        )

    def solve(
        self, mdp: Dynamics, policy: Float[Array, " C"], b: Float[Array, " S"], transposed: bool
    ) -> Float[Array, " S"]:
        weights, staying = self.merging.merge(mdp, policy)
        stay = 1 / jnp.maximum(1 - mdp.discount * staying, leak(b))
        onward = stay * mdp.discount

        def read(window: Window) -> _Chunk:
            return _Chunk(
                window.masked(self.states, 0),
                window.of(self.owner, 1) - window.start[0],
                window.masked(self.targets, 1),
                window.of(weights, 1, axis=0),
            )

        def collect(chunk: _Chunk, x: Array) -> Array:
            total = add_by(
                chunk.weights * clipped(x, chunk.targets), chunk.owner, len(chunk.states)
            )
            return add_into(x, chunk.states, clipped(onward, chunk.states) * total)

        def send(chunk: _Chunk, x: Array) -> Array:
            leaving = clipped(onward, chunk.states) * clipped(x, chunk.states)
            return add_into(x, chunk.targets, chunk.weights * clipped(leaving, chunk.owner))

        if transposed:
            return stay * self.schedule.run(read, send, b, backward=True)
        return self.schedule.run(read, collect, stay * b)
