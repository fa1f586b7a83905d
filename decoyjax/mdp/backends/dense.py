"""Small models: Newton's method with an LU factorisation of the S x S chain."""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import lu_solve
from jaxtyping import Array, Float

from decoyjax.mdp.backends.base import Backend, Limits, LinearSolver, Optimum, norm
from decoyjax.mdp.backends.newton import Correction, newton
from decoyjax.mdp.dynamics import Dynamics, add_by, flows, take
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
                return x, residual, count + 1, done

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

    The transpose is diagonally dominant by columns, so no rows are swapped. That keeps the value
    of a closed loop without rewards at exactly 0.
    """
    matrix = jnp.eye(len(chain), dtype=chain.dtype) - (1 - leak(chain)) * chain
    lu, pivots, _ = lax.linalg.lu(matrix.T)
    return lambda b, transposed: lu_solve((lu, pivots), b, trans=int(not transposed))
