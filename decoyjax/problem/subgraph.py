"""The part of an attack graph that an attack can reach, with its endings made terminal."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.problem.attacker import Attacker
from decoyjax.problem.endings import Ending

PAYOUT, QUIT = -1, -2
"""The two choices that the graph lacks. Neither has transitions, so both end the attack."""


@dataclass(frozen=True, eq=False)
class Subgraph:
    """An ending has one choice, which pays its reward."""

    transitions: sparse.csr_array
    """[C, S]"""
    state_of_choice: np.ndarray
    states: np.ndarray
    """[S] indices into the graph's states, ascending."""
    choices: np.ndarray
    """[C] indices into the graph's choices, or PAYOUT or QUIT."""

    @classmethod
    def of(cls, attacker: Attacker) -> Self:
        graph = attacker.graph
        size = len(attacker.ending)
        ends = attacker.ending != Ending.NONE
        live = np.flatnonzero(~ends[graph.state_of_choice]).astype(np.int32)
        # A candidate without actions still needs a choice on which to pay out.
        stranded = np.bincount(graph.state_of_choice, minlength=size) == 0
        paying = np.flatnonzero(ends | (stranded & attacker.decoy_states))
        quitting = np.flatnonzero(~ends & ~stranded & attacker.can_quit)
        if (stranded & ~ends)[attacker.initial > 0].all():  # An MDP needs one choice.
            quitting = np.setdiff1d(np.flatnonzero(attacker.initial), paying)
        owner = np.concatenate([graph.state_of_choice[live], paying, quitting], dtype=np.int32)
        added = np.repeat([PAYOUT, QUIT], [len(paying), len(quitting)])
        order = np.argsort(owner, kind="stable")
        choices = np.concatenate([live, added], dtype=np.int32)[order]
        rows = _rows(graph.transitions, choices, size)
        return cls(rows, owner[order], np.arange(size), choices).reachable(attacker.initial)

    def moves(self, weight: np.ndarray | None = None) -> sparse.csr_array:
        weight = np.ones(len(self.choices)) if weight is None else weight
        return chain_of(self.transitions, self.state_of_choice, weight)

    def per_state(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.state_of_choice, x, len(self.states))

    def from_graph(self, x: np.ndarray, fill: float = 0) -> np.ndarray:
        """An array over the graph's choices as one over ours, with `fill` for the added ones."""
        return np.append(x, [fill, fill])[self.choices]

    @property
    def first_choice(self) -> np.ndarray:
        """[S], which at an ending is the choice that pays."""
        return np.searchsorted(self.state_of_choice, np.arange(len(self.states)))

    @property
    def exits(self) -> np.ndarray:
        """[S] mask of the states where the attack is over, or where he may end it."""
        stops = np.diff(self.transitions.indptr) == 0
        return (self.per_state(stops) > 0) | (self.per_state(~stops) == 0)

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

    def with_retries(self, choices: np.ndarray) -> Self:
        """With a self-loop stored for each of these `choices`, if only as a zero."""
        old = self.transitions.tocoo()
        rows = np.concatenate([old.row, choices])
        columns = np.concatenate([old.col, self.state_of_choice[choices]])
        data = np.concatenate([old.data, np.zeros(len(choices))])
        return replace(self, transitions=sparse.csr_array((data, (rows, columns)), old.shape))


def chain_of(
    transitions: sparse.csr_array, state_of_choice: np.ndarray, weight: np.ndarray
) -> sparse.csr_array:
    """The [S, S] sum over each state's choices of `weight` times their transitions."""
    count, size = len(state_of_choice), shape_of(transitions)[1]
    offsets = np.searchsorted(state_of_choice, np.arange(size + 1)).astype(np.int32)
    columns = np.arange(count, dtype=np.int32)
    mixing = sparse.csr_array((np.asarray(weight, float), columns, offsets), (size, count))
    return mixing @ transitions


def distance(moves: sparse.sparray, sources: np.ndarray) -> np.ndarray:
    """The number of steps from the [S] mask `sources` to each state, or infinity."""
    if not sources.any():
        return np.full(len(sources), np.inf)
    return csgraph.dijkstra(moves, indices=np.flatnonzero(sources), unweighted=True, min_only=True)


def _rows(matrix: sparse.csr_array, rows: np.ndarray, columns: int) -> sparse.csr_array:
    """`matrix[rows]`, with an empty row for each negative index."""
    taken = matrix[rows[rows >= 0]]
    offsets = taken.indptr[np.concatenate([[0], np.cumsum(rows >= 0)])]
    return sparse.csr_array((taken.data, taken.indices, offsets), (len(rows), columns))


def shape_of(matrix: Any) -> tuple[int, int]:
    """To a type checker, the shape of a sparse matrix may be None."""
    return matrix.shape
