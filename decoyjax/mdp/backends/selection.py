"""Choose a back end from the model's structure and the platform."""

from typing import Literal

import jax
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.errors import InputError
from decoyjax.mdp.backends.acyclic import Acyclic
from decoyjax.mdp.backends.base import Backend
from decoyjax.mdp.backends.dense import Dense
from decoyjax.mdp.backends.elimination import Elimination
from decoyjax.mdp.backends.iterative import Iterative
from decoyjax.mdp.backends.merged_chain import MergedChain
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.backends.presolver import Presolver
from decoyjax.mdp.backends.storage import Matrix, Storage, common
from decoyjax.mdp.backends.tables import LEAST_SHARING, NeighbourTable, SharedTable, Table

Solver = Literal["auto", "dense", "acyclic", "iterative"]

_DENSE_STATES = {"cpu": 32, "accelerator": 1024}
"""Up to here any model is treated as dense. An accelerator pays for each of the many small kernels
of a pass or a sweep, and little for an LU."""
_ALWAYS_FACTORISED_STATES = {"cpu": 128, "accelerator": 1024}
"""Up to here a dense chain is factorised at once, which also compiles soonest."""
_TINY_STATES = 16
"""Up to here it does not pay to fill in a matrix's zeros."""
_DENSITY = 0.2
"""From this share of stored entries, a matrix product is quicker than gathering them."""
_FACTORISED_STATES = 256
"""Up to here an LU is cheap enough to fall back on."""
_MOST_DENSE_STATES = 20_000
"""The matrix alone takes 3 GB."""
_MERGING_COST = 0.25
"""The time to merge one transition into the chain, spread over the sweeps that follow, in edges."""
_LARGE, _WIDE = 2_000_000, 32
"""The transitions of a large model, and the different successors of a state in a wide one."""
_SAMPLED_STATES, _SAMPLED_ROWS = 200, 20_000
_MANY_RETRIES = 0.01
"""From this share of the transitions, it pays to sum retries in closed form, as merging does."""


def select(
    solver: Solver, rows: sparse.csr_array, state: np.ndarray, choice: np.ndarray
) -> Backend:
    """`rows` is P[C, S], `state` is for each choice, and `choice` is for each transition."""
    choices, size = rows.shape  # pyright: ignore[reportGeneralTypeIssues]
    density = rows.nnz / (max(choices, size) * size)
    actions = common(np.bincount(state, minlength=size))
    # No graph without cycles has much more than half of all edges.
    if _dense_at_once(solver, size) or (solver == "auto" and density > 0.6):
        return _dense(size, actions, density)
    pattern = Pattern.of(size, state, choice, rows.indices)
    if solver != "iterative" and _acyclic(pattern):
        return Acyclic.plan(pattern)
    if solver == "acyclic":
        raise InputError('the model has cycles other than self-loops. Use solver="auto".')
    if solver == "auto" and density >= _DENSITY:
        return _dense(size, actions, density)
    return _iterative(rows, pattern, automatic=solver == "auto")


def select_unplanned(solver: Solver, size: int, actions: int, outcomes: int | None) -> Backend:
    """For a model that cannot be read. Its rows have this many `outcomes`, or with None all S."""
    if solver == "acyclic" and size > 1:
        raise InputError('a traced model may have cycles. Use solver="auto".')
    density = 1 if outcomes is None else outcomes / size
    if _dense_at_once(solver, size) or (solver != "iterative" and density >= _DENSITY):
        return _dense(size, actions, density)
    storage = Storage(actions=actions, outcomes=outcomes)
    return Iterative(storage, small=solver == "auto" and size <= _FACTORISED_STATES)


def needs_no_plan(next_state: np.ndarray) -> bool:
    """Whether a glance at these [S, A, K] successors shows that a plan would find nothing to use.

    On a large model, making the plan takes longer than a solve.
    """
    states, actions, outcomes = next_state.shape
    if next_state.size < _LARGE or outcomes >= _DENSITY * states:
        return False
    # If every state can move on, some moves must form a cycle.
    number = np.arange(states)
    if ((next_state[:, 0, 0] == number) & (next_state[:, -1, -1] == number)).any():
        return False
    rng = np.random.default_rng(0)
    sample = next_state[rng.integers(states, size=_SAMPLED_STATES)]
    edges = np.mean([len(np.unique(successors)) for successors in sample])
    # As with birthdays, the equal pairs in a sample tell how many rows equal any one.
    count = min(_SAMPLED_ROWS, states * actions)
    rows = next_state[np.divmod(rng.choice(states * actions, count, replace=False), actions)]
    _, repeats = np.unique(rows @ rng.integers(2**32, size=outcomes), return_counts=True)
    copies = 1 + repeats @ (repeats - 1) * (states * actions) / count**2
    return bool(edges > max(_WIDE, _MERGING_COST * actions * outcomes) and copies < LEAST_SHARING)


def _dense_at_once(solver: Solver, size: int) -> bool:
    if solver not in ("auto", "dense", "acyclic", "iterative"):
        raise InputError(f"unknown solver {solver!r}. Use auto, dense, acyclic or iterative.")
    if solver == "dense" and size > _MOST_DENSE_STATES:
        raise InputError(f'{size} states are too many for the dense solver. Use solver="auto".')
    small = _DENSE_STATES[_platform()]
    return solver == "dense" or (solver == "auto" and size <= small)


def _dense(size: int, actions: int | None, density: float) -> Dense:
    storage = Storage()
    if density == 1 or (size > _TINY_STATES and density >= _DENSITY):
        storage = Matrix(actions=actions)
    return Dense(storage, sweeps_first=size > _ALWAYS_FACTORISED_STATES[_platform()])


def _platform() -> str:
    return "cpu" if jax.default_backend() == "cpu" else "accelerator"


def _iterative(rows: sparse.csr_array, pattern: Pattern, *, automatic: bool) -> Iterative:
    small = automatic and pattern.size <= _FACTORISED_STATES
    if not small and Presolver.suits(pattern):
        chain = MergedChain.plan(pattern, Storage(), shallow=True)
        return Iterative(Storage(), chain, Presolver.plan(pattern))
    shared = SharedTable.plan_shared(rows, pattern.state_of_choice, pattern.size)
    elimination = Elimination.plan(pattern)
    neighbours = None if shared or elimination else NeighbourTable.plan_neighbours(pattern)
    storage = shared or neighbours or Table.plan(rows, pattern.state_of_choice, pattern.size)
    if elimination:
        return Iterative(storage, elimination)
    chain = MergedChain.plan(pattern, storage) if _merging_pays(pattern, storage) else None
    return Iterative(storage, chain, small=small)


def _merging_pays(pattern: Pattern, storage: Storage) -> bool:
    """Whether to sweep on merged rows, and not through every choice."""
    transitions = len(pattern.next_state)
    merged = pattern.edges.nnz + _MERGING_COST * transitions
    if isinstance(storage, SharedTable):
        return merged < len(storage.entries) + len(storage.row)
    if isinstance(storage, NeighbourTable) or storage.actions is None or storage.outcomes is None:
        return True
    return merged < transitions or transitions - pattern.moves >= _MANY_RETRIES * transitions


def _acyclic(pattern: Pattern) -> bool:
    return csgraph.connected_components(pattern.edges, True, "strong")[0] == pattern.size
