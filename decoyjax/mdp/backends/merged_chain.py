"""Sweeps on a policy's chain, in which all of a state's choices merge into one short row.

Where the choices lead to the same few states, such a sweep costs a small fraction of a backup.
"""

from functools import partial
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from decoyjax.mdp.backends.base import Goal, Linear
from decoyjax.mdp.backends.groups import filled
from decoyjax.mdp.backends.layout import BEYOND
from decoyjax.mdp.backends.merging import Merging
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.backends.rows import Rows
from decoyjax.mdp.backends.storage import Storage
from decoyjax.mdp.backends.sweeps import (
    LONG_BLOCK,
    SHORT_BLOCK,
    Product,
    by_plain_sweeps,
    by_sweeps,
)
from decoyjax.mdp.backends.tables import NeighbourRows, NeighbourTable, neighbour_places
from decoyjax.mdp.dynamics import Dynamics, add_into, at_states, take
from decoyjax.mdp.precision import leak

_MANY_EXITS = 16
"""Exits are set apart if some state receives more than this, which would overflow its row."""
_PLAIN_BLOCKS, _SHALLOW_PLAIN_BLOCKS = 2, 7
"""Where episodes end, plain sweeps may be all that is needed. Shallow graphs take about 20."""


class MergedChain(eqx.Module):
    """An exit is a move to a state that has no moves, such as an alarm. It needs no sweeps.

    The weights are those of `outgoing`'s slots, then the exits, one that stays 0, and the retries.
    """

    outgoing: Rows
    incoming: Rows
    exits: Int[Array, "2 X"]
    """The source and the target of each exit."""
    merging: Merging | Int[Array, " weights"]
    """Or where each weight stands in the merged rows of a `NeighbourTable`."""
    slot_of_incoming: Int[Array, " E"]
    blocks: tuple[int, int] = eqx.field(static=True)
    """The length of a block of sweeps, and how many are plain."""

    @classmethod
    def plan(cls, pattern: Pattern, storage: Storage, *, shallow: bool = False) -> Self:
        edges = pattern.edges
        leaving = (np.diff(edges.indptr) == 0)[edges.indices]
        leaving &= np.bincount(edges.indices[leaving], minlength=1).max() > _MANY_EXITS
        at = np.flatnonzero(leaving)
        exits = np.array([np.searchsorted(edges.indptr, at, "right") - 1, edges.indices[at]], "i4")
        inner = pattern.labelled(~leaving).copy()
        inner.eliminate_zeros()
        outgoing, inner.data = Rows.of(inner)
        unused = outgoing.slots + len(at)
        slot = np.empty(edges.nnz, np.int32)
        slot[~leaving] = inner.data
        slot[at] = np.arange(outgoing.slots, unused)
        inner = sparse.csr_array(inner.T)
        incoming, place = Rows.of(inner)
        slot_of_incoming = np.full(incoming.slots, unused, np.int32)
        slot_of_incoming[place] = inner.data
        if isinstance(storage, NeighbourTable) and storage.outcomes is not None:
            moves = np.full(unused + 1, BEYOND)
            moves[slot] = neighbour_places(pattern, storage.outcomes)
            retries = np.arange(pattern.size) * storage.outcomes
            merging = jax.device_put(np.append(moves, retries).astype(np.int32))
        else:
            merging = Merging.plan(pattern, slot, unused + 1)
        blocks = (LONG_BLOCK, 0 if np.diff(edges.indptr).all() else _PLAIN_BLOCKS)
        if shallow:
            blocks = (SHORT_BLOCK, _SHALLOW_PLAIN_BLOCKS)
        return cls(
            outgoing=outgoing,
            incoming=incoming,
            exits=jax.device_put(exits),
            merging=merging,
            slot_of_incoming=jax.device_put(slot_of_incoming),
            blocks=blocks,
        )

    def weights(self, mdp: Dynamics, storage: Storage, stored: Dynamics, policy: Array) -> Array:
        """Without the discount. `policy` is over the choices of `stored`."""
        if isinstance(self.merging, Merging):
            return self.merging.merge(mdp, storage.unpad(policy))[0]
        assert isinstance(stored, NeighbourRows)
        return filled(stored.merged(policy), self.merging, 0)

    def product(self, mdp: Dynamics, weights: Array, transposed: bool) -> Product:
        """W or its transpose, retries included. It is only for one discount, and no exits."""
        staying = mdp.discount * weights[-mdp.num_states :]
        discount = jnp.broadcast_to(mdp.discount, staying.shape)
        if transposed:
            moves = self.incoming.product(take(weights, self.slot_of_incoming), discount)
        else:
            moves = self.outgoing.product(weights, discount)
        return lambda x: moves(x) + staying * x

    def solve(
        self, mdp: Dynamics, weights: Array, b: Float[Array, " S"], goal: Goal, transposed: bool
    ) -> Linear:
        # Each state's retries are summed in closed form, as the expected length of a stay.
        stay = 1 / jnp.maximum(1 - mdp.discount * weights[-len(b) :], leak(b))
        discount = partial(at_states, mdp, mdp.discount)
        source, target = self.exits
        exiting = weights[self.outgoing.slots : -len(b) - 1] * discount(source)
        b = stay * b

        def sweep(product: Product, b: Array) -> Linear:
            if mdp.contracting:
                return by_plain_sweeps(product, b, goal, self.blocks[0])
            return by_sweeps(product, b, goal, *self.blocks, shift=not transposed)

        if transposed:
            product = self.incoming.product(take(weights, self.slot_of_incoming), stay, discount)
            found = sweep(product, b)
            exited = take(stay, target) * exiting * take(found.x, source)
            return found._replace(x=add_into(found.x, target, exited))
        product = self.outgoing.product(weights, stay * mdp.discount)
        b = add_into(b, source, take(stay, source) * exiting * take(b, target))
        return sweep(product, b)
