"""The linear system of the average reward, which is Poisson's equation.

With x = g + V and V = 0 at the anchor, g + V = b + P V becomes M x = b, where M = I - P + 1 a^T and
a marks the anchor. The solution of M^T x = a is the stationary distribution. M is invertible
exactly if the chain has one closed class, periodic or not.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from decoyjax.mdp.anchor import Anchor, damped
from decoyjax.mdp.backends.base import Goal, Limits, linear
from decoyjax.mdp.control import repeat
from decoyjax.mdp.dynamics import Dynamics, chain_product
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import rounding
from decoyjax.mdp.reductions import norm, norms

_FORCING = 1e-4
"""The share of the residual that one pass aims to leave."""
_PROGRESS = 0.7
"""A later pass that leaves more than this share has met a second closed class, or nearly so."""


def product(mdp: Dynamics, policy: Array, anchor: Anchor, x: Array, transposed: bool) -> Array:
    """M x, or M^T x."""
    if transposed:
        rank_one = anchor.only(anchor.total(x))
    else:
        rank_one = jnp.where(anchor.feasible, anchor.at(x), 0)
    return x - chain_product(mdp, policy, x, transposed) + rank_one


class _Pass(NamedTuple):
    x: Array
    residual: Array
    size: Array
    steps: Array
    converged: Array
    going: Array


def solve(mdp: MDP, policy: Array, b: Array, limits: Limits, transposed: bool) -> Array:
    """x with M x = b or its transpose, or NaN throughout. It refines solves of the damped chain."""
    backend = mdp.backend
    stored = backend.storage.load(mdp)
    padded = backend.storage.pad(policy, 0)
    anchor = Anchor.of(stored, padded)

    def balanced(x: Array) -> tuple[Array, Array]:
        """x with the right gain, or the right total of visits, and then its residual."""
        if transposed:
            x += anchor.only(anchor.total(b - x))
        residual = b - product(stored, padded, anchor, x, transposed)
        if transposed:
            return x, residual - anchor.only(anchor.total(residual))
        gain = jnp.where(anchor.feasible, anchor.at(residual), 0)
        return x + gain, residual - gain

    def step(state: _Pass) -> _Pass:
        steps = jnp.where(state.going, limits.max_steps.astype(b.dtype) - state.steps, 0)
        goal = Goal(_FORCING * state.size, 0, steps, True)
        found = linear(
            backend, damped(mdp), damped(stored), padded, state.residual, goal, transposed
        )
        change = found.x
        if not transposed:
            change = jnp.where(anchor.feasible, anchor.relative(change), change)
        x, residual = balanced(state.x + change)
        size, moved, scale = norms(residual, change, jnp.abs(x) + jnp.abs(b))
        converged = (size <= 2 * rounding(scale)) | (
            found.converged & (moved <= limits.tol * scale)
        )
        progress = (state.steps == 0) | (size < _PROGRESS * state.size)
        going = ~converged & progress & found.converged
        return _Pass(x, residual, size, state.steps + found.steps + 1, converged, going)

    x, residual = balanced(jnp.zeros_like(b))
    size = norm(residual)
    yes = jnp.ones_like(size, bool)
    end = repeat(lambda state: state.going, step, _Pass(x, residual, size, 0 * size, ~yes, yes))
    return jnp.where(end.converged, end.x, jnp.nan)
