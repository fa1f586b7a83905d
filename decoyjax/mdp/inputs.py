"""Bring the rows of P, in any form that users give them, into the one that an MDP stores."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import sparse

from decoyjax.errors import InputError
from decoyjax.mdp import checks
from decoyjax.mdp.dynamics import Dynamics, add_by, over_outcomes, per_transition, repeated
from decoyjax.mdp.sharding import auto_sharded

Indices = tuple[Array, Array, Array]
"""`choice_of_transition`, `next_state` and `state_of_choice`."""

_EXACT = 1e-15
"""A row whose sum is this near to 1 is as exact as float64 can make it."""


def from_matrix(P: Any, state: np.ndarray) -> sparse.csr_array:
    """P[C, S], checked and rescaled, with each row's entries in order and no repeats."""
    rows = _from_jax(P) if is_jax_sparse(P) else sparse.csr_array(P)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    checks.check_owners(state, *np.shape(P))
    rows = _rescaled(rows, checks.check_rows(rows, state))
    if not rows.nnz:  # XLA cannot gather from an empty array.
        rows = sparse.csr_array(([0.0], ([0], [state[0]])), rows.shape)
    return rows


def from_successors(next_state: np.ndarray, probability: np.ndarray) -> sparse.csr_array:
    """P[S * A, S], in which repeats are added up and chances of 0 are left out."""
    states, actions, outcomes = next_state.shape
    data = np.broadcast_to(wide_enough(probability), next_state.shape).flatten()
    offsets = np.arange(0, data.size + 1, outcomes, dtype=np.int32)
    indices = next_state.astype(np.int32).ravel()
    rows = sparse.csr_array((data, indices, offsets), (states * actions, states))
    # A repeat could hide a negative chance.
    checks.check_entries(rows, np.repeat(np.arange(states), actions))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def merged(next_state: np.ndarray, chances: Array) -> Array:
    """Traced [S, A, K] chances, added up and ordered as in `from_successors`."""
    states, actions, _ = next_state.shape
    choice = np.arange(states * actions).reshape(states, actions, 1)
    cells, place = np.unique((choice * states + next_state).ravel(), return_inverse=True)
    return _added(chances.ravel(), place.astype(np.int32), len(cells))


@jax.jit
@auto_sharded
def listed(next_state: Any, probability: Any) -> tuple[Array, Indices]:
    """The chances and the indices of every outcome, as it is given."""
    states, actions, outcomes = next_state.shape
    if next_state.dtype.itemsize < 4:  # The number of states may not fit.
        next_state = next_state.astype(jnp.int32)
    inside = (next_state >= 0) & (next_state < states)
    chances = jnp.where(inside, rescaled(probability, next_state.shape), jnp.nan)
    targets = jnp.where(inside, next_state, 0).astype(jnp.int32)
    choice = repeated(jnp.arange(states * actions, dtype=jnp.int32), outcomes)
    state = repeated(jnp.arange(states, dtype=jnp.int32), actions)
    return chances.ravel(), (choice, targets.ravel(), state)


def rescaled(probability: Any, shape: tuple[int, ...]) -> Array:
    """Traced rows along the last axis. They cannot be refused, so impossible ones become NaN."""
    p = jnp.broadcast_to(floats(probability), (*probability.shape[:-1], shape[-1]))
    totals = p.sum(axis=-1, keepdims=True)
    return jnp.broadcast_to(_valid(p, totals, _slack(probability), rescale=True), shape)


def replaced(mdp: Dynamics, probabilities: Any) -> Array:
    """New [T] numbers for `mdp`. Half precision is rescaled, or its rounding would leak."""
    p = floats(probabilities)
    coarse = _is_half(probabilities)
    if coarse or checks.traced(probabilities) or checks.traced(mdp.choice_of_transition):
        return _valid(p, _row_totals(mdp, p), _slack(probabilities), rescale=coarse)
    where = (np.asarray(mdp.choice_of_transition), np.asarray(mdp.next_state))
    shape = (mdp.num_choices, mdp.num_states)
    rows = sparse.csr_array((np.asarray(probabilities, float), where), shape)
    checks.check_rows(rows, np.asarray(mdp.state_of_choice), whole=False)
    return p


def is_jax_sparse(x: Any) -> bool:
    return type(x).__module__.startswith("jax.experimental.sparse")


def wide_enough(x: Any) -> np.ndarray:
    """SciPy has no half precision."""
    x = np.asarray(x)
    return x.astype(np.promote_types(x.dtype, np.float32), copy=False)


def floats(x: Any, dtype: Any = None) -> Array:
    """On the device, in float32 if it was given so, and else in JAX's default float type."""
    if not checks.traced(x):
        x = np.asarray(x)
    if dtype is None:
        dtype = jax.dtypes.canonicalize_dtype(np.float32 if x.dtype == np.float32 else float)
    # A copy, since on the CPU a device array may share memory that its owner later changes.
    return x.astype(dtype) if checks.traced(x) else jax.device_put(np.array(x, dtype))


@partial(jax.jit, static_argnames="count")
@auto_sharded
def _added(values: Array, place: Array, count: int) -> Array:
    return add_by(values, place, count, ordered=False)


@jax.jit
@auto_sharded
def _row_totals(mdp: Dynamics, p: Array) -> Array:
    return per_transition(mdp, over_outcomes(mdp, p))


def _valid(p: Array, totals: Array, slack: float, *, rescale: bool) -> Array:
    if rescale:
        p /= jnp.where(jnp.abs(totals - 1) <= slack, totals, 1)
    return p * jnp.where((totals <= 1 + slack) & (p >= -slack), 1, jnp.nan).astype(p.dtype)


def _is_half(x: Any) -> bool:
    return getattr(x, "dtype", np.dtype(float)) in (jnp.bfloat16, jnp.float16)


def _slack(x: Any) -> float:
    return max(checks.SLACK, float(jnp.finfo(x.dtype).eps)) if _is_half(x) else checks.SLACK


def _rescaled(rows: sparse.csr_array, totals: np.ndarray) -> sparse.csr_array:
    """Over a long horizon, a row that sums to 1.00002 would compound."""
    off = (np.abs(totals - 1) > _EXACT) & (totals > 0)
    if not off.any():
        return rows
    data = wide_enough(rows.data).copy()
    data /= np.repeat(np.where(off, totals, 1), np.diff(rows.indptr))
    return sparse.csr_array((data, rows.indices, rows.indptr), rows.shape)


def _from_jax(P: Any) -> sparse.csr_array:
    if not hasattr(P, "n_batch") or P.n_batch or P.n_dense:
        raise InputError("P must be a BCOO or BCSR matrix without batch or dense axes. Convert it.")
    if hasattr(P, "to_bcoo"):
        with jax.ensure_compile_time_eval():
            P = P.to_bcoo()
    indices = np.asarray(P.indices)
    stored = (indices < P.shape).all(axis=1)  # Padding points past the end.
    return sparse.csr_array((wide_enough(P.data)[stored], tuple(indices[stored].T)), P.shape)
