"""The linear solve of a small or dense chain, by an LU factorisation of its S x S matrix."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.backends.base import Goal, Linear
from decoyjax.mdp.control import when
from decoyjax.mdp.dynamics import (
    Dynamics,
    add_by,
    flows,
    in_rows,
    per_choice,
    per_state,
    sources,
)
from decoyjax.mdp.precision import leak


def chain_matrix(mdp: Dynamics, policy: Float[Array, " C"]) -> Float[Array, "S S"]:
    """W = discount * P_policy"""
    size = mdp.num_states
    if not mdp.is_matrix:
        cell = sources(mdp) * size + mdp.next_state
        return in_rows(add_by(flows(mdp, policy), cell, size**2, ordered=False), size)
    weight = per_choice(mdp, mdp.discount) * policy
    rows = in_rows(mdp.probabilities, size)
    if mdp.actions is None or weight.ndim > 1:
        return per_state(mdp, weight[:, None] * rows)
    by_state = [in_rows(x, mdp.actions) for x in (weight, rows)]
    return jnp.einsum("sa,sat->st", *by_state, precision=lax.Precision.HIGHEST)


def by_factorisation(chain: Float[Array, "S S"], b: Float[Array, " S"], transposed: bool) -> Array:
    """(I - chain)^-1 b or its transpose, up to a leak that later steps remove."""

    def solve(chain: Array, b: Array) -> Array:
        return _substitute(_factorise(chain), b, transposed)

    if b.ndim == 1:
        return solve(chain, b)

    def in_turn(chains: Array, vectors: Array) -> Array:
        # jaxlib's batched LAPACK calls wait on the thread pool that they run in, and can deadlock.
        return lax.map(lambda lane: solve(*lane), (chains, vectors))

    leading = [jnp.moveaxis(x, -1, 0) for x in (chain, b)]
    return lax.platform_dependent(*leading, cpu=in_turn, default=jax.vmap(solve)).T


def _factorise(chain: Float[Array, "S S"]) -> Float[Array, "S S"]:
    """The LU factors of I - chain, with a diagonal that outweighs each row by the leak.

    So the transpose, which is also LAPACK's own layout, needs no rows swapped. That keeps the value
    of a closed loop without rewards at exactly 0, and each state accurate for its own size.
    """
    diagonal = jnp.maximum(jnp.abs(chain).sum(axis=1) * (1 + leak(chain)), 1)
    matrix = jnp.where(jnp.eye(len(chain), dtype=bool), diagonal[:, None], 0) - chain
    return lax.linalg.lu(matrix.T)[0].T


def _substitute(lu: Array, b: Array, transposed: bool) -> Array:
    x = b[:, None]
    for lower in (transposed, not transposed):
        x = lax.linalg.triangular_solve(
            lu.T, x, left_side=True, lower=lower, transpose_a=not transposed, unit_diagonal=lower
        )
    return x[:, 0]


def sweeps_or_factorisation(
    sweep: Callable[[Goal], Linear],
    chain: Callable[[], Array],
    b: Array,
    goal: Goal,
    transposed: bool,
    worth: int,
) -> Linear:
    """Sweep for the steps that a factorisation is `worth`, and factorise if that was not enough."""
    swept = sweep(replace(goal, steps=jnp.minimum(goal.steps, worth)))

    def factorise(swept: Linear) -> Linear:
        x = by_factorisation(chain(), b, transposed)
        return swept._replace(x=x, converged=jnp.ones_like(swept.converged))

    return when(~swept.converged & jnp.greater_equal(goal.steps, worth), factorise, swept)
