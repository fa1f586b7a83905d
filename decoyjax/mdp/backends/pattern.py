"""Where an MDP's transitions lead, on the host. Back ends plan their layouts from it."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse


class Pattern(NamedTuple):
    """A retry is a transition that leaves the state unchanged. All others are moves."""

    state_of_choice: np.ndarray
    choice_of_transition: np.ndarray
    next_state: np.ndarray
    edges: sparse.csr_array
    """[S, S], true where some move leads from one state to the other."""
    moves: int

    @classmethod
    def of(cls, size: int, state: np.ndarray, choice: np.ndarray, next_state: np.ndarray) -> Self:
        first_choice = np.searchsorted(state, np.arange(size + 1)).astype(np.int32)
        offsets = np.searchsorted(choice, first_choice).astype(np.int32)
        moving = state[choice] != next_state
        moves = int(np.count_nonzero(moving))
        edges = sparse.csr_array((moving, next_state.copy(), offsets), (size, size))
        edges.sum_duplicates()
        edges.eliminate_zeros()
        return cls(state, choice, next_state, edges, moves)

    @property
    def size(self) -> int:
        return len(self.edges.indptr) - 1

    def labelled(self, labels: np.ndarray) -> sparse.csr_array:
        """`edges`, holding one of these labels each."""
        return sparse.csr_array((labels, self.edges.indices, self.edges.indptr), self.edges.shape)
