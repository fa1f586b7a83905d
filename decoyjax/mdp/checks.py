"""Checks of the numbers in an MDP. Traced values cannot be read, and pass."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from decoyjax.errors import InputError

SLACK = 1e-4
"""Probabilities written to five digits sum to within this of 1."""


def traced(x: Any) -> bool:
    return isinstance(x, jax.core.Tracer)  # pyright: ignore[reportAttributeAccessIssue]


def check_concrete(x: Any, name: str) -> None:
    if any(map(traced, jax.tree.leaves(x))):
        raise InputError(
            f"{name} is traced, but from_sparse must read it to plan the solves. Build the MDP "
            "outside jit, grad and vmap, and vary it with mdp.replace(probabilities=...)."
        )


def check_entries(rows: sparse.csr_array, state: np.ndarray) -> None:
    if rows.nnz and not rows.data.min() >= 0:
        bad = np.argmax(~(rows.data >= 0))
        row = np.searchsorted(rows.indptr, bad, side="right") - 1
        raise InputError(f"{_name(row, state)} has the probability {rows.data[bad]}. Use 0 to 1.")


def check_rows(rows: sparse.csr_array, state: np.ndarray, *, whole: bool = True) -> np.ndarray:
    """Returns the sum of each row. Unless rows must be `whole`, it may be anything up to 1."""
    check_entries(rows, state)
    totals = rows.sum(axis=1, dtype=float)
    bad = np.flatnonzero((totals > 1 + SLACK) | (whole & (totals < 1 - SLACK) & (totals != 0)))
    if bad.size:
        raise InputError(
            f"the probabilities of {_name(bad[0], state)} sum to {totals[bad[0]]:g}. "
            "Make them sum to 1, or to 0 for an action that ends the episode."
        )
    return totals


def rows_are_whole(probability: np.ndarray, outcomes: int) -> bool:
    """Whether every row along the last axis is a distribution."""
    totals = probability.sum(axis=-1) * (outcomes // probability.shape[-1])
    return bool(probability.min() >= 0 and np.abs(totals - 1).max() <= SLACK)


def checked_successors(next_state: Any, probability: Any) -> tuple[Any, Any]:
    """Both as arrays with three axes."""
    next_state = _as_array(next_state)
    probability = _as_array(probability)
    shape = next_state.shape
    if len(shape) != 3 or 0 in shape:
        raise InputError(f"next_state has shape {shape}. It must be [states, actions, outcomes].")
    if next_state.dtype.kind not in "iu":
        raise InputError(f"next_state holds {next_state.dtype}. It must hold integers.")
    given = (1,) * (3 - probability.ndim) + probability.shape
    if len(given) != 3 or any(n not in (1, m) for n, m in zip(given, shape, strict=True)):
        raise InputError(
            f"probability has shape {probability.shape}, which does not broadcast to {shape}."
        )
    if not traced(next_state) and not 0 <= next_state.min() <= next_state.max() < shape[0]:
        place = np.argwhere((next_state < 0) | (next_state >= shape[0]))[0].tolist()
        raise InputError(
            f"next_state{place} is {next_state[tuple(place)]}, but the states are 0 to "
            f"{shape[0] - 1}. Give an outcome that cannot happen any state, and the chance 0."
        )
    return next_state, probability.reshape(given)


def check_owners(state: np.ndarray, choices: int, states: int) -> None:
    if not choices or not states:
        raise InputError("the MDP is empty. Give it a state with an action.")
    if state.shape != (choices,) or state.dtype.kind not in "iu":
        raise InputError(f"state_of_choice must be {choices} integers, one for each row of P.")
    if (state[1:] < state[:-1]).any():
        raise InputError("state_of_choice must be ascending. Sort the rows of P by state.")
    if state[0] < 0 or state[-1] >= states:
        raise InputError(f"state_of_choice must lie in 0 to {states - 1}, the columns of P.")


def check_discount(discount: Any, states: int) -> None:
    if np.shape(discount) not in ((), (states,)):
        raise InputError(f"discount has shape {np.shape(discount)}. Give 1 or {states} numbers.")
    if not traced(discount) and not np.all(
        (np.asarray(discount) >= 0) & (np.asarray(discount) <= 1)
    ):
        raise InputError(f"discount is {discount}. It must lie between 0 and 1.")


def check_initial(initial: Any, states: int) -> None:
    if np.shape(initial) != (states,):
        raise InputError(f"initial has shape {np.shape(initial)}. Give one number per state.")
    if traced(initial):
        return
    initial = np.asarray(initial)
    if not ((initial >= 0).all() and abs(initial.sum() - 1) <= SLACK):
        raise InputError(
            f"initial must be probabilities that sum to 1, but they sum to {initial.sum():g} "
            f"and the least is {initial.min():g}."
        )


def _name(row: Any, state: np.ndarray) -> str:
    return f"action {row - np.searchsorted(state, state[row])} of state {state[row]} (row {row})"


def _as_array(x: Any) -> Any:
    return jnp.asarray(x) if any(map(traced, jax.tree.leaves(x))) else np.asarray(x)
