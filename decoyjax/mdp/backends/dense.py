"""Small models: Newton's method with an LU factorisation of the S x S chain."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, Float

from decoyjax.mdp.backends.base import Backend, Limits, LinearSolver, Optimum, norm
from decoyjax.mdp.backends.newton import Correction, newton
from decoyjax.mdp.dynamics import Dynamics, add_by, flows, take, undiscounted
from decoyjax.mdp.precision import leak

_MOST_REFINEMENTS = 6


class Dense(Backend):
    name: ClassVar[str] = "dense"

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> Optimum:
        def correct(policy: Array, gain: Array, wanted: Array, effort: Array) -> Correction:
            change = _factorise(_chain(mdp, policy))(gain, False)
            return Correction(change, jnp.zeros_like(wanted), jnp.zeros_like(effort))

        return newton(mdp, reward, temperature, guess, limits, correct)

    def linear(self, mdp: Dynamics, policy: Array, limits: Limits) -> LinearSolver:
        chain = _chain(mdp, policy)
        invert = _factorise(chain)
        # A row of the product sums up to S terms, each with its own rounding.
        share = 4 * limits.relative_residual(mdp)

        def solve(b: Array, transposed: bool) -> tuple[Array, Array]:
            def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
                x, residual, count, _ = state
                x = x + invert(residual, transposed)
                residual = b - x + (x @ chain if transposed else chain @ x)
                done = norm(residual, transposed) <= share * norm(x, transposed)
                # A residual at the level of rounding can still hide the leak's bias.
                return x, residual, count + 1, done & ((count >= 2) | ~undiscounted(mdp))

            start = (jnp.zeros_like(b), b, jnp.int32(0), jnp.array(False))
            end = lax.while_loop(lambda s: ~s[3] & (s[2] < _MOST_REFINEMENTS), refine, start)
            return end[0], end[3]

        return solve


def _chain(mdp: Dynamics, policy: Float[Array, " C"]) -> Float[Array, "S S"]:
    size = mdp.num_states
    cell = take(mdp.state_of_choice, mdp.choice_of_transition) * size + mdp.next_state
    return add_by(flows(mdp, policy), cell, size * size, ordered=False).reshape(size, size)


def _factorise(chain: Float[Array, "S S"]) -> Callable[[Array, bool], Array]:
    """The inverse of I - chain, up to a leak that refinement or the next Newton step removes.

    The transpose is made diagonally dominant by columns, so no rows are swapped. That keeps the
    value of a closed loop without rewards at exactly 0.
    """
    diagonal = jnp.maximum(jnp.abs(chain).sum(axis=1) * (1 + leak(chain)), 1)
    lu = _unbatched(_lu, jnp.diag(diagonal) - chain)
    return lambda b, transposed: _unbatched(partial(_substitute, transposed=transposed), lu, b)


def _lu(matrix: Array) -> Array:
    """The factors of the transpose, transposed, which is LAPACK's own layout and saves copies."""
    return lax.linalg.lu(matrix.T)[0].T


def _substitute(lu: Array, b: Array, transposed: bool) -> Array:
    x = b[:, None]
    for lower in (transposed, not transposed):
        x = lax.linalg.triangular_solve(
            lu.T, x, left_side=True, lower=lower, transpose_a=not transposed, unit_diagonal=lower
        )
    return x[:, 0]


def _unbatched(function: Callable[..., Array], *args: Array) -> Array:
    """Under vmap on a CPU, loop over the batch.

    jaxlib's batched LAPACK calls wait on the thread pool that they run in, so a few of them at
    once can deadlock.
    """
    return lax.platform_dependent(*args, cpu=sequential_vmap(function), default=function)
