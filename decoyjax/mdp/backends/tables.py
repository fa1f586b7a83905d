"""Sparse transitions in padded tables, which are summed by gathers and not by scatters."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from scipy import sparse

from decoyjax.mdp.backends.groups import filled
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.backends.storage import Storage, common
from decoyjax.mdp.dynamics import (
    Dynamics,
    add_by,
    chain_product,
    in_rows,
    into_states,
    per_transition,
    take,
)
from decoyjax.mdp.reductions import anywhere, row_sums

_MOST_PADDING = 2
"""A gather of padded rows beats a scatter until they are this many times as large."""
_MOST_NEIGHBOUR_PADDING = 3
"""The same for rows by neighbour, which need no gather of their own."""
LEAST_SHARING = 3
"""Rows are shared only if that divides the transitions by this."""
_FEWEST_SHARED_TRANSITIONS = 10_000
"""Below this, sharing saves less time than it takes to compile."""
_SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio, as in Knuth's multiplicative hash."""


class Table(Storage):
    """Rows of K outcomes, and A choices in every state. Padding points past the end."""

    entries: Int[Array, " rows*K"]
    """The transition in each place of the rows."""
    targets: Int[Array, " places"]
    choices: Int[Array, " S*A"] | None
    """The choice in each place, or None if choices are not padded."""
    places: Int[Array, " C"] | None
    """The reverse."""

    @classmethod
    def plan(cls, rows: sparse.csr_array, state: np.ndarray, size: int) -> Storage:
        """The MDP as it is, if it needs no padding or too much."""
        choices, places, actions = _padded_choices(state, size)
        lengths = np.diff(rows.indptr)
        listed = np.arange(len(state)) if choices is None else choices
        outcomes = int(lengths.max())
        if not rows.nnz < len(listed) * outcomes <= _MOST_PADDING * rows.nnz:
            return Storage(actions=actions if choices is None else None, outcomes=common(lengths))
        arrays = (*_padded_rows(rows, listed, outcomes), choices, places)
        return cls(*jax.device_put(arrays), actions=actions, outcomes=outcomes)

    def load(self, mdp: Dynamics) -> Dynamics:
        return Dynamics(**self.fields(mdp))

    def load_unpadded(self, mdp: Dynamics) -> Dynamics:
        return self.load(mdp) if self.choices is None else mdp

    def pad(self, x: Array, padding: float) -> Array:
        return x if self.choices is None else filled(x, self.choices, padding)

    def unpad(self, x: Array) -> Array:
        return x if self.places is None else take(x, self.places)

    def fields(self, mdp: Dynamics) -> dict[str, Any]:
        """Those of the `Dynamics` that `load` makes."""
        owner = mdp.state_of_choice
        if self.choices is not None and self.actions is not None:
            owner = jnp.arange(len(self.choices), dtype=jnp.int32) // self.actions
        return {
            "probabilities": filled(mdp.probabilities, self.entries, 0),
            "discount": mdp.discount,
            "choice_of_transition": mdp.choice_of_transition,
            "next_state": self.targets,
            "state_of_choice": owner,
            "num_states": mdp.num_states,
            "actions": self.actions,
            "outcomes": self.outcomes,
            "discounted": mdp.discounted,
            "average": mdp.average,
        }


class SharedTable(Table):
    """Each distinct row once, as where the action fixes where chance starts from."""

    row: Int[Array, " S*A"]
    """The row of each place."""
    twin: Int[Array, " T"]
    """The transition that stands for each one in the table."""

    @classmethod
    def plan_shared(cls, rows: sparse.csr_array, state: np.ndarray, size: int) -> Self | None:
        """None if too few rows are equal."""
        if rows.nnz < _FEWEST_SHARED_TRANSITIONS:
            return None
        _, listed, row = np.unique(
            _fingerprints(rows, size), return_index=True, return_inverse=True
        )
        lengths = np.diff(rows.indptr)
        outcomes = int(lengths.max())
        if LEAST_SHARING * len(listed) * outcomes > rows.nnz:
            return None
        twin = np.repeat((rows.indptr[listed[row]] - rows.indptr[:-1]).astype(np.int32), lengths)
        twin += np.arange(rows.nnz, dtype=np.int32)
        if (lengths[listed[row]] != lengths).any() or (rows.indices[twin] != rows.indices).any():
            return None
        choices, places, actions = _padded_choices(state, size)
        row = row if choices is None else row.take(choices, mode="clip")
        entries, targets = _padded_rows(rows, listed, outcomes)
        arrays = (entries, targets, choices, places, row.astype(np.int32), twin)
        return cls(*jax.device_put(arrays), actions=actions, outcomes=outcomes)

    def load(self, mdp: Dynamics) -> Dynamics:
        differs = anywhere(mdp.probabilities != take(mdp.probabilities, self.twin))
        return _SharedRows(**self.fields(mdp), table=self, original=mdp, differs=differs)


class _SharedRows(Dynamics):
    """Rows that were equal when they were planned may differ now. Then each is used by itself."""

    table: SharedTable
    original: Dynamics
    differs: Bool[Array, ""]

    def expected(self, value: Array) -> Array:
        # Made outside the branch, or XLA would fuse it with the gather and repeat it after all.
        distinct = super().expected(value)
        return lax.cond(
            self.differs,
            lambda: self.table.pad(self.original.expected(value), 0),
            lambda: take(distinct, self.table.row),
        )

    def arriving(self, visits: Array) -> Array:
        def by_row() -> Array:
            assert self.outcomes is not None
            count = len(self.next_state) // self.outcomes
            totals = add_by(visits, self.table.row, count, ordered=False)
            return into_states(self, per_transition(self, totals) * self.probabilities)

        def by_choice() -> Array:
            return self.original.arriving(self.table.unpad(visits))

        return lax.cond(self.differs, by_choice, by_row)

    def likeliest_product(self, policy: Array) -> Callable[[Array], Array]:
        shared = super().likeliest_product(policy)
        return partial(lax.cond, self.differs, partial(chain_product, self, policy), shared)

    def row_of(self, choices: Array) -> Array:
        return take(self.table.row, choices)


class NeighbourTable(Table):
    """One list of K targets for all of a state's choices: itself, and then its neighbours."""

    @classmethod
    def plan_neighbours(cls, pattern: Pattern) -> Self | None:
        """None if a state's choices have too few targets in common."""
        state, choice, next_state, edges, _ = pattern
        choices, places, actions = _padded_choices(state, pattern.size)
        outcomes = int(np.diff(edges.indptr).max()) + 1
        size = pattern.size * (actions or 0) * outcomes
        if not 0 < size <= _MOST_NEIGHBOUR_PADDING * len(choice):
            return None
        place_of_edge = neighbour_places(pattern, outcomes)
        targets = np.repeat(np.arange(pattern.size, dtype=np.int32), outcomes)
        targets[place_of_edge] = edges.indices
        rank = pattern.labelled(place_of_edge % outcomes)[state[choice], next_state]
        entries = np.full(size, len(choice), np.int32)
        row = choice if places is None else places[choice]
        entries[row * outcomes + rank] = np.arange(len(choice))
        arrays = (entries, targets, choices, places)
        return cls(*jax.device_put(arrays), actions=actions, outcomes=outcomes)

    def load(self, mdp: Dynamics) -> Dynamics:
        return NeighbourRows(**self.fields(mdp))


class NeighbourRows(Dynamics):
    def expected(self, value: Array) -> Array:
        terms = self._by_state() * take(value, self.next_state.reshape(len(value), 1, -1))
        return row_sums(terms, axis=2).reshape(self.num_choices, *terms.shape[3:])

    def arriving(self, visits: Array) -> Array:
        return into_states(self, self.merged(visits))

    def merged(self, weight: Float[Array, " S*A"]) -> Float[Array, " S*K"]:
        """The weighted sum of each state's rows."""
        assert self.actions is not None
        terms = self._by_state() * in_rows(weight, self.actions)[:, :, None]
        return row_sums(terms).reshape(len(self.next_state), *terms.shape[3:])

    def _by_state(self) -> Float[Array, "S A K"]:
        assert self.actions is not None and self.outcomes is not None
        return in_rows(in_rows(self.probabilities, self.outcomes), self.actions)


def neighbour_places(pattern: Pattern, outcomes: int) -> np.ndarray:
    """Where each edge stands in a `NeighbourTable`'s targets."""
    offsets = pattern.edges.indptr
    shift = np.arange(pattern.size) * outcomes + 1 - offsets[:-1]
    return np.repeat(shift, np.diff(offsets)) + np.arange(offsets[-1])


def _padded_choices(
    state: np.ndarray, size: int
) -> tuple[np.ndarray | None, np.ndarray | None, int | None]:
    """A table's `choices`, `places` and `actions`."""
    widths = np.bincount(state, minlength=size)
    actions = int(widths.max())
    if not len(state) < size * actions <= _MOST_PADDING * len(state):
        return None, None, common(widths)
    number = np.arange(len(state))
    places = state * actions + number - (widths.cumsum() - widths)[state]
    choices = np.full(size * actions, len(state), np.int32)
    choices[places] = number
    return choices, places.astype(np.int32), actions


def _padded_rows(
    rows: sparse.csr_array, listed: np.ndarray, outcomes: int
) -> tuple[np.ndarray, np.ndarray]:
    """A table's `entries` and `targets`, for the `listed` choices."""
    lengths = np.append(np.diff(rows.indptr), 0)[listed]
    rank = np.arange(outcomes, dtype=np.int32)
    entries = rows.indptr[listed].astype(np.int32)[:, None] + rank
    entries[rank >= lengths[:, None]] = rows.nnz
    entries = entries.ravel()
    return entries, rows.indices.take(entries, mode="clip").astype(np.int32, copy=False)


def _fingerprints(rows: sparse.csr_array, size: int) -> np.ndarray:
    """Equal rows have equal products with a random vector, and others almost never do."""
    # Chances are scrambled first, so that their last digits count as much as their first.
    bits = rows.data.astype(np.float64).view(np.uint64)
    bits *= _SCRAMBLER
    scrambled = sparse.csr_array((bits.astype(np.float64), rows.indices, rows.indptr), rows.shape)
    return scrambled @ np.random.default_rng(0).uniform(1, 2, size)
