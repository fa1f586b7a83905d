"""Choices laid out in groups of one size, so that a sum over a state's choices needs no scatter.

A state has one group or more. A slot is one place in a group, and holds a choice or padding. A
move is a transition other than a retry, which leaves the state unchanged.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from decoyjax.mdp.backends.rows import unstack, weighted_sum
from decoyjax.mdp.dynamics import Dynamics, add_by, against


class Chances(NamedTuple):
    """The probabilities of the transitions that `Groups` lists, with 0 for padding."""

    retry: Any
    moves: Any
    extra: Any


class Groups(NamedTuple):
    """N groups of G slots with K moves each. Padding points past the end of what it indexes."""

    states: Int[Array, " n"]
    owner: Int[Array, " N"] | None
    """The place in `states` of each group's state, or None if each state has one group."""
    choices: Int[Array, "G N"]
    retry: Int[Array, "G N"] | None
    """None if there are no retries."""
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

    def stored(self, x: Array) -> Array:
        """`x`, computed once and kept in memory.

        Where no scatter follows, XLA would redo its gathers in each term of an unrolled sum. It
        fuses across a barrier on a CPU, but not across a scatter, so this adds 0 with one.
        """
        if self.owner is not None or len(x) == 1:
            return x
        return x.at[0, np.zeros(2, np.int32)].add(0)

    def discount(self, mdp: Dynamics) -> Array:
        """In a shape that broadcasts over the slots."""
        if mdp.discount.ndim < mdp.probabilities.ndim:
            return mdp.discount
        return self.spread(clipped(mdp.discount, self.states))

    def chances(self, mdp: Dynamics) -> Chances:
        lists = (self.retry, self.moves, None if self.extra is None else self.extra[2])
        return Chances(*(None if x is None else filled(mdp.probabilities, x, 0) for x in lists))

    def expected(self, chances: Chances, value: Array) -> Array:
        """Each slot's expected next `value`, retries left out."""
        total = weighted_sum(chances.moves, value, self.targets)
        if self.extra is None:
            return total
        slot, group, _, target = self.extra
        extra = chances.extra * clipped(value, target)
        return total.at[slot, group].add(extra, mode="drop", wrap_negative_indices=False)


def filled(values: Array, indices: Array, padding: float) -> Array:
    """`values[indices]`, or `padding` past the end. XLA's own fill mode does not vectorise."""
    found = clipped(values, indices)
    return jnp.where(against(indices < len(values), found), found, padding)


def clipped(values: Array, indices: Array) -> Array:
    return values.at[indices].get(mode="clip", wrap_negative_indices=False)


def put(values: Array, indices: Array, new: Array) -> Array:
    """Indices past the end are dropped."""
    return values.at[indices].set(new, mode="drop", wrap_negative_indices=False)
