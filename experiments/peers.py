"""Other solvers, for the benchmark alone. Each returns values and the seconds that it solved for.

Building a peer's own model is never timed.
"""

import time
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.problem.subgraph import shape_of

MOST_SWEEPS = 50_000
"""Enough for an error of 1e-20 at a discount of 0.999."""
MOST_STATES_TO_FACTORISE = 3000
"""Policy iteration takes a sparse LU in each step, which on larger models can add up to minutes."""
MOST_POLICIES = 1000


class Model(NamedTuple):
    transitions: sparse.csr_array
    state_of_choice: np.ndarray
    reward: np.ndarray
    discount: float
    temperature: float


Peer = Callable[[float], tuple[np.ndarray, float]]
"""Takes the peer's own tolerance."""


def scipy_loop(model: Model, exact: np.ndarray, error: float) -> tuple[np.ndarray, float]:
    """Value iteration, stopped the moment that it is within `error` of `exact`, at no charge."""
    P, owner, reward, discount, temperature = model
    states, first, counts = np.unique(owner, return_index=True, return_counts=True)
    value, seconds = np.zeros(len(exact)), 0.0
    for _ in range(MOST_SWEEPS):
        if np.abs(value - exact).max() <= error:
            return value, seconds
        began = time.perf_counter()
        q = reward + discount * (P @ value)
        best = np.maximum.reduceat(q, first)
        if temperature:
            weights = np.exp((q - np.repeat(best, counts)) / temperature)
            best += temperature * np.log(np.add.reduceat(weights, first))
        value[states] = best
        seconds += time.perf_counter() - began
    raise RuntimeError("Value iteration does not agree with the values that it was given.")


def hard_peers(model: Model) -> Iterator[tuple[str, Peer]]:
    """Those that are installed."""
    if find_spec("mdpsolver"):
        yield from _mdpsolver(model)
    if find_spec("quantecon"):
        yield from _quantecon(model)
    if find_spec("stormpy"):
        yield from _storm(model)


def _with_sink(model: Model, survival: float) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """Every state gets a choice, and every row sums to 1 through one more, absorbing, state."""
    P, owner, reward, _, _ = model
    size = _states(model)
    idle = np.setdiff1d(np.arange(size + 1), owner)
    rows = sparse.csr_array(sparse.vstack([survival * P, sparse.csr_array((len(idle), size))]))
    rest = 1 - rows.sum(axis=1)
    rows = sparse.csr_array(sparse.hstack([rows, np.where(rest > 1e-12, rest, 0)[:, None]]))
    order = np.argsort(np.append(owner, idle), kind="stable")
    offsets = np.searchsorted(np.append(owner, idle)[order], np.arange(size + 2))
    return rows[order], offsets, np.append(reward, np.zeros(len(idle)))[order]


def _stochastic(model: Model) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
    """With a sink only if episodes end. One that nothing reaches would loosen MacQueen's bounds."""
    P, owner, reward, _, _ = model
    offsets = np.searchsorted(owner, np.arange(_states(model) + 1))
    if np.diff(offsets).all() and (P.sum(axis=1) > 1 - 1e-12).all():
        return P, offsets, reward
    return _with_sink(model, 1)


def _states(model: Model) -> int:
    return shape_of(model.transitions)[1]


def _quantecon(model: Model) -> Iterator[tuple[str, Peer]]:
    rows, offsets, reward = _stochastic(model)
    state = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    action = np.arange(len(state)) - offsets[state]
    markov = import_module("quantecon.markov")
    program = markov.DiscreteDP(reward, sparse.csr_matrix(rows), model.discount, state, action)
    most_steps = {"mpi": MOST_SWEEPS, "vi": MOST_SWEEPS}
    if _states(model) <= MOST_STATES_TO_FACTORISE:
        most_steps["pi"] = MOST_POLICIES
    for method in most_steps:
        program.solve(method, max_iter=2)  # Numba compiles on the first call.

        def solve(tol: float, method: str = method) -> tuple[np.ndarray, float]:
            began = time.perf_counter()
            result = program.solve(method, epsilon=tol, max_iter=most_steps[method])
            seconds = time.perf_counter() - began
            return result.v[: _states(model)], seconds

        yield f"QuantEcon {method}", solve


def _mdpsolver(model: Model) -> Iterator[tuple[str, Peer]]:
    rows, offsets, reward = _stochastic(model)

    def split(items: list, cuts: np.ndarray) -> list:
        return [items[a:b] for a, b in pairwise(cuts.tolist())]

    tables = {
        "rewards": split(reward.tolist(), offsets),
        "tranMatProbs": split(split(rows.data.tolist(), rows.indptr), offsets),
        "tranMatColumns": split(split(rows.indices.tolist(), rows.indptr), offsets),
    }
    for algorithm, update, parallel in [
        ("mpi", "standard", True),
        ("mpi", "standard", False),
        ("vi", "standard", True),
        ("vi", "standard", False),
    ]:

        def solve(
            tol: float, how: tuple = (algorithm, update, parallel)
        ) -> tuple[np.ndarray, float]:
            solver = import_module("mdpsolver").model()
            solver.mdp(discount=model.discount, **tables)
            began = time.perf_counter()
            solver.solve(how[0], tol, how[1], parallel=how[2], makeFinalCheck=False)
            seconds = time.perf_counter() - began
            return np.array(solver.getValueVector()[: _states(model)]), seconds

        yield f"mdpsolver {algorithm} {update}{', parallel' * parallel}", solve


def _storm(model: Model) -> Iterator[tuple[str, Peer]]:
    storm = import_module("stormpy")
    rows, offsets, reward = _with_sink(model, model.discount)
    size = len(offsets) - 1
    # Storm wants rewards of at least 0, so all values are lifted by a constant.
    lift = max(-reward.min(), 0) / (1 - model.discount)
    reward = reward + lift * rows[:, [size - 1]].toarray().ravel()
    builder, entries = storm.SparseMatrixBuilder(has_custom_row_grouping=True), rows.tocoo()
    columns = [x.tolist() for x in (entries.row, entries.col, entries.data)]
    builder.add_next_values(*columns, offsets[:-1].tolist())
    labels = storm.StateLabeling(size)
    for label, state in [("init", 0), ("over", size - 1)]:
        labels.add_label(label)
        labels.add_label_to_state(label, state)
    rewards = {"": storm.SparseRewardModel(optional_state_action_reward_vector=reward.tolist())}
    mdp = storm.SparseMdp(storm.SparseModelComponents(builder.build(), labels, rewards))
    query = storm.parse_properties('Rmax=? [F "over"]')[0]
    for method in ("topological", "value_iteration"):

        def solve(tol: float, method: str = method) -> tuple[np.ndarray, float]:
            environment = storm.Environment()
            settings = environment.solver_environment.minmax_solver_environment
            settings.method = getattr(storm.MinMaxMethod, method)
            settings.precision = storm.Rational(tol)
            began = time.perf_counter()
            result = storm.model_checking(mdp, query, environment=environment)
            seconds = time.perf_counter() - began
            return np.array(result.get_values()[:-1]) - lift, seconds

        yield f"Storm {method}", solve
