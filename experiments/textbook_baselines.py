"""The short scripts that one would write in place of a library, for soft Bellman equations.

The iterations stop by MacQueen's bounds. With d = TV - V and c = discount / (1 - discount), the
exact values lie between TV + c min(d) and TV + c max(d).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse
from scipy.sparse.linalg import splu
from textbook_models import Textbook

MOST_SWEEPS = 100_000
MOST_NEWTON_STEPS = 200

Solve = Callable[[Textbook, float], Array]
"""Takes the error that is allowed in the values."""


class _Iterate(NamedTuple):
    value: Any
    error: Any
    steps: Any


def _q_values(model: Textbook, value: Array) -> Array:
    if model.next_state is None:
        expected = jnp.matmul(model.probability, value)
    else:
        expected = jnp.sum(
            jnp.broadcast_to(model.probability, model.next_state.shape) * value[model.next_state],
            axis=2,
        )
    return jnp.asarray(model.reward) + model.discount * expected


def _backup(model: Textbook, value: Array) -> Array:
    if isinstance(model.temperature, float) and not model.temperature:
        return _q_values(model, value).max(axis=1)
    logits = _q_values(model, value) / model.temperature
    return model.temperature * jax.nn.logsumexp(logits, axis=1)


def _bounded(value: Any, backed_up: Any, discount: float) -> tuple[Any, Any]:
    """The middle of MacQueen's bounds, and its largest error."""
    change = backed_up - value
    half = discount / (1 - discount) / 2
    return backed_up + half * (change.max() + change.min()), half * (change.max() - change.min())


def _jacobian(model: Textbook, value: Array) -> Array:
    """I - discount P_policy, for a dense model."""
    policy = jax.nn.softmax(_q_values(model, value) / model.temperature, axis=1)
    chain = jnp.sum(policy[:, :, None] * model.probability, axis=1)
    return jnp.identity(len(value)) - model.discount * chain


def value_iteration(model: Textbook, tol: float) -> Array:
    def unfinished(state: _Iterate) -> Array:
        return (state.error > tol) & (state.steps < MOST_SWEEPS)

    def sweep(state: _Iterate) -> _Iterate:
        value, error = _bounded(state.value, _backup(model, state.value), model.discount)
        return _Iterate(value, error, state.steps + 1)

    first = _Iterate(jnp.zeros(len(model.reward)), jnp.inf, 0)
    return lax.while_loop(unfinished, sweep, first).value


def relative_value_iteration(model: Textbook, tol: float) -> Array:
    """The gain of an aperiodic model, which lies between the least and the largest of TV - V."""
    undiscounted = model._replace(discount=1.0)

    def unfinished(state: tuple[Array, Array, Array, int]) -> Array:
        _, low, high, steps = state
        return (high - low > 2 * tol) & (steps < MOST_SWEEPS)

    def sweep(state: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
        value, _, _, steps = state
        backed_up = _backup(undiscounted, value)
        change = backed_up - value
        return backed_up - backed_up[0], change.min(), change.max(), steps + 1

    first = (jnp.zeros(len(model.reward)), jnp.zeros(()), jnp.array(jnp.inf), 0)
    _, low, high, _ = lax.while_loop(unfinished, sweep, first)
    return (low + high) / 2


def dense_newton(model: Textbook, tol: float) -> Array:
    """Soft policy iteration, with one dense solve in each step."""

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        value, backed_up, steps = state
        error = _bounded(value, backed_up, model.discount)[1]
        return (error > tol) & (steps < MOST_NEWTON_STEPS)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        value, backed_up, steps = state
        value += jnp.linalg.solve(_jacobian(model, value), backed_up - value)
        return value, _backup(model, value), steps + 1

    zero = jnp.zeros(len(model.reward))
    first = (zero, _backup(model, zero), jnp.int32(0))
    value, backed_up, _ = lax.while_loop(unfinished, step, first)
    return _bounded(value, backed_up, model.discount)[0]


def sparse_newton(model: Textbook, rows: sparse.csr_array, tol: float) -> np.ndarray:
    """Soft policy iteration in SciPy, with one sparse LU in each step. `rows` is [S * A, S]."""
    states, actions = model.reward.shape
    layout = (np.arange(states * actions), np.arange(0, states * actions + 1, actions))
    identity = sparse.identity(states, format="csr")
    value = np.zeros(states)
    for _ in range(MOST_NEWTON_STEPS):
        q = model.reward + model.discount * (rows @ value).reshape(states, actions)
        best = q.max(axis=1)
        weight = np.exp((q - best[:, None]) / model.temperature)
        total = weight.sum(axis=1)
        backed_up = best + model.temperature * np.log(total)
        middle, error = _bounded(value, backed_up, model.discount)
        if error <= tol:
            return middle
        policy = weight / total[:, None]
        chain = sparse.csr_array((policy.ravel(), *layout)) @ rows
        jacobian = sparse.csc_array(identity - model.discount * chain)
        value += splu(jacobian).solve(backed_up - value)
    raise RuntimeError("Newton's method did not converge.")


def implicit(solve: Solve, model: Textbook, tol: float) -> Array:
    """`solve` on a dense model, with the derivative of the implicit function theorem."""
    frozen = lax.stop_gradient(model)
    value = solve(frozen, tol)
    residual = _backup(model, value) - value
    return value + jnp.linalg.solve(_jacobian(frozen, value), residual)


def backward_induction(model: Textbook, horizon: int) -> Array:
    """The values with `horizon` steps to go."""

    def step(later: Array, _: None) -> tuple[Array, None]:
        return _backup(model, later), None

    return lax.scan(step, jnp.zeros(len(model.reward)), length=horizon)[0]
