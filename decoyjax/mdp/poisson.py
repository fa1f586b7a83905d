"""The linear system of the average reward, which is Poisson's equation.

With x = g + V and V = 0 at the anchor, g + V = b + P V becomes M x = b, where M = I - P + 1 a^T and
a marks the anchor. The solution of M^T x = a is the stationary distribution. M is invertible
exactly if the chain has one closed class, periodic or not.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from decoyjax.mdp.anchor import Anchor, damped
from decoyjax.mdp.backends.base import Goal, Limits, Linear, linear
from decoyjax.mdp.control import repeat
from decoyjax.mdp.dynamics import Dynamics, chain_product
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import accuracy, rounding
from decoyjax.mdp.reductions import norm, norms
from decoyjax.mdp.residuals import value_residual, visit_residual

_FORCING = 1e-4
"""The share of the residual that one pass aims to leave."""
_PROGRESS = 0.7
"""A pass that moves more than this share of the last has met a second closed class, or nearly."""


def product(mdp: Dynamics, policy: Array, anchor: Anchor, x: Array, transposed: bool) -> Array:
    """M x, or M^T x."""
    if transposed:
        rank_one = anchor.only(anchor.total(x))
    else:
        rank_one = jnp.where(anchor.feasible, anchor.at(x), 0)
    return x - chain_product(mdp, policy, x, transposed) + rank_one


class _Pass(NamedTuple):
    x: Array
    moved: Array
    """The largest change of x in the last pass. It stands for the error, which a residual hides."""
    steps: Array
    converged: Array
    going: Array


def solve(mdp: MDP, policy: Array, b: Array, limits: Limits, transposed: bool) -> Array:
    """x with M x = b or its transpose, or NaN throughout. It refines solves of the damped chain."""
    backend = mdp.backend
    stored = backend.storage.load(mdp)
    padded = backend.storage.pad(policy, 0)
    anchor = Anchor.of(stored, padded)
    correct = _visits_correction if transposed else _values_correction

    def step(state: _Pass) -> _Pass:
        steps = jnp.where(state.going, limits.max_steps.astype(b.dtype) - state.steps, 0)

        def solve_damped(residual: Array) -> Linear:
            goal = Goal(_FORCING * norm(residual), 0, steps, True)
            return linear(backend, damped(mdp), damped(stored), padded, residual, goal, transposed)

        found = correct(mdp, policy, anchor, b, state.x, solve_damped)
        x = state.x + found.x
        moved, size = norms(found.x, x)
        converged = found.converged & (moved <= jnp.maximum(limits.tol, accuracy(x)) * size)
        going = ~converged & found.converged & (moved < _PROGRESS * state.moved)
        # The first pass starts from nothing, so the second may move as far.
        moved = jnp.where(state.steps == 0, jnp.inf, moved)
        return _Pass(x, moved, state.steps + found.steps + 1, converged, going)

    zero = jnp.zeros_like(limits.tol)
    start = _Pass(jnp.zeros_like(b), zero + jnp.inf, zero, zero > 0, zero == 0)
    end = repeat(lambda state: state.going, step, start)
    return jnp.where(end.converged, end.x, jnp.nan)


def _values_correction(
    mdp: MDP, policy: Array, anchor: Anchor, b: Array, x: Array, solve: Callable[[Array], Linear]
) -> Linear:
    """The gain takes up the anchor's residual, and the relative values the rest."""
    residual = value_residual(mdp, policy, b - jnp.where(anchor.feasible, anchor.at(x), 0), x)
    found = solve(jnp.where(anchor.feasible, anchor.relative(residual), residual))
    change = anchor.relative(found.x)
    gain = anchor.at(residual + chain_product(mdp, policy, change))
    return found._replace(x=jnp.where(anchor.feasible, change + gain, found.x))


def _visits_correction(
    mdp: MDP, policy: Array, anchor: Anchor, b: Array, x: Array, solve: Callable[[Array], Linear]
) -> Linear:
    """The visits must add up as b does. What they lack is spread from the anchor."""
    total = anchor.total(b)
    missing = total - anchor.total(x)
    missing = jnp.where(jnp.abs(missing) > rounding(anchor.total(jnp.abs(x))), missing, 0)
    added = anchor.only(missing)
    residual = visit_residual(mdp, policy, b - anchor.only(total), x + added)
    found = solve(residual - anchor.only(anchor.total(residual)))
    return found._replace(x=found.x + added)
