"""The part of an attack graph that an attack can reach, with its endings made terminal."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.game.endings import Ending
from decoyjax.game.problem import Attacker


@dataclass(frozen=True, eq=False)
class Arena:
    """An ending has one choice, with no transitions, that pays its reward."""

    transitions: sparse.csr_array
    """[C, S]"""
    state_of_choice: np.ndarray
    states: np.ndarray
    """[S] indices into the graph's states, ascending."""
    choices: np.ndarray
    """[C] indices into the graph's choices, or -1 for the choice of an ending."""

    @classmethod
    def of(cls, attacker: Attacker) -> Self:
        graph = attacker.graph
        size = len(attacker.ending)
        ends = attacker.ending != Ending.NONE
        live = np.flatnonzero(~ends[graph.state_of_choice])
        # A candidate without actions still needs a choice on which to pay out.
        stranded = np.bincount(graph.state_of_choice, minlength=size) == 0
        terminal = np.flatnonzero(ends | (stranded & attacker.decoy_states))
        owner = np.concatenate([graph.state_of_choice[live], terminal]).astype(np.int32)
        order = np.argsort(owner, kind="stable")
        choices = np.concatenate([live, np.full(len(terminal), -1)])[order].astype(np.int32)
        rows = _rows(graph.transitions, choices, size)
        return cls(rows, owner[order], np.arange(size), choices).reachable(attacker.initial)

    def moves(self, weight: np.ndarray | None = None) -> sparse.csr_array:
        """The [S, S] sum over each state's choices of `weight` times their transitions."""
        size, count = len(self.states), len(self.choices)
        weight = np.ones(count) if weight is None else np.asarray(weight, float)
        offsets = np.searchsorted(self.state_of_choice, np.arange(size + 1)).astype(np.int32)
        columns = np.arange(count, dtype=np.int32)
        return sparse.csr_array((weight, columns, offsets), (size, count)) @ self.transitions

    def per_state(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.state_of_choice, x, len(self.states))

    @property
    def exits(self) -> np.ndarray:
        """[S] mask of the states where the attack is over."""
        return self.per_state(np.diff(self.transitions.indptr)) == 0

    def keeping(self, choices: np.ndarray) -> Self:
        """Only the choices in this [C] mask."""
        return replace(
            self,
            transitions=self.transitions[np.flatnonzero(choices)],
            state_of_choice=self.state_of_choice[choices],
            choices=self.choices[choices],
        )

    def reachable(self, initial: np.ndarray) -> Self:
        """Only the states that can be reached from the graph's `initial` distribution."""
        seen = np.isfinite(distance(self.moves(), initial[self.states] > 0))
        if seen.all():
            return self
        kept, number = self.keeping(seen[self.state_of_choice]), np.cumsum(seen, dtype=np.int32) - 1
        rows = kept.transitions
        shape = (len(kept.choices), int(seen.sum()))
        return replace(
            kept,
            transitions=sparse.csr_array((rows.data, number[rows.indices], rows.indptr), shape),
            state_of_choice=number[kept.state_of_choice],
            states=self.states[seen],
        )


def distance(moves: sparse.sparray, sources: np.ndarray) -> np.ndarray:
    """The number of steps from the [S] mask `sources` to each state, or infinity."""
    if not sources.any():
        return np.full(len(sources), np.inf)
    return csgraph.dijkstra(moves, indices=np.flatnonzero(sources), unweighted=True, min_only=True)


def _rows(matrix: sparse.csr_array, rows: np.ndarray, columns: int) -> sparse.csr_array:
    """`matrix[rows]`, with an empty row for each -1."""
    taken = matrix[rows[rows >= 0]]
    offsets = taken.indptr[np.concatenate([[0], np.cumsum(rows >= 0)])]
    return sparse.csr_array((taken.data, taken.indices, offsets), (len(rows), columns))
