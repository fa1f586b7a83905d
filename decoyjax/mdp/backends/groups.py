"""Choices laid out in groups of one size, so that a sum over a state's choices needs no scatter.

A state has one group or more. A slot is one place in a group, and holds a choice or padding. A
move is a transition other than a retry, which leaves the state unchanged.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from decoyjax.mdp.backends.rows import unstack
from decoyjax.mdp.dynamics import Dynamics, add_by, add_into, against, at_states, take


class Groups(NamedTuple):
    """N groups of G slots with K moves each. Padding points past the end of what it indexes."""

    states: Int[Array, " n"]
    owner: Int[Array, " N"] | None
    """The place in `states` of each group's state, or None if each state has one group."""
    choices: Int[Array, "G N"]
    retry: Int[Array, "G N"]
    moves: Int[Array, "K G N"]
    targets: Int[Array, "K G N"]
    extra: Int[Array, "4 X"] | None
    """The slot, group, transition and target of each move that did not fit."""

    def spread(self, x: Array) -> Array:
        """Each state's `x`, in a shape that broadcasts over its slots."""
        return (x if self.owner is None else clipped(x, self.owner))[None]

    def sum(self, x: Array) -> Array:
        """The sum over each state's slots."""
        total = reduce(jnp.add, unstack(x))
        return total if self.owner is None else add_by(total, self.owner, len(self.states))

    def max(self, x: Array) -> Array:
        top = reduce(jnp.maximum, unstack(x))
        if self.owner is None:
            return top
        return jax.ops.segment_max(top, self.owner, len(self.states), indices_are_sorted=True)

    def discount(self, mdp: Dynamics) -> Array:
        """Each state's discount."""
        return at_states(mdp, mdp.discount, jnp.minimum(self.states, mdp.num_states - 1))

    def slot_discount(self, mdp: Dynamics) -> Array:
        discount = self.discount(mdp)
        return discount if discount.ndim < mdp.probabilities.ndim else self.spread(discount)

    def expected(self, mdp: Dynamics, value: Array) -> Array:
        """Each slot's expected next `value`, retries left out."""
        terms = [
            _weighted(mdp, moves, take(value, targets))
            for moves, targets in zip(unstack(self.moves), unstack(self.targets), strict=True)
        ]
        total = reduce(jnp.add, terms)
        if self.extra is None:
            return total
        slot, group, move, target = self.extra
        extra = _weighted(mdp, move, clipped(value, target))
        return total.at[slot, group].add(extra, mode="drop", wrap_negative_indices=False)

    def send(self, mdp: Dynamics, visits: Array, totals: Array) -> Array:
        """The transpose of `expected`: add each slot's `visits` to the `totals` of its targets."""
        sent = _weighted(mdp, self.moves, visits[None])
        totals = add_into(totals, self.targets, sent)
        if self.extra is None:
            return totals
        slot, group, move, target = self.extra
        own = visits.at[slot, group].get(mode="fill", fill_value=0, wrap_negative_indices=False)
        return add_into(totals, target, _weighted(mdp, move, own))


def filled(values: Array, indices: Array, padding: float) -> Array:
    """`values[indices]`, or `padding` past the end. XLA's own fill mode does not vectorise."""
    found = clipped(values, indices)
    return jnp.where(against(indices < len(values), found), found, padding)


def clipped(values: Array, indices: Array) -> Array:
    return values.at[indices].get(mode="clip", wrap_negative_indices=False)


def _weighted(mdp: Dynamics, moves: Array, x: Array) -> Array:
    """`x` times the probability of `moves`, and 0 for padding even where `x` is not finite."""
    product = clipped(mdp.probabilities, moves) * x
    return jnp.where(against(moves < len(mdp.probabilities), product), product, 0)
