"""Small models: Newton's method with an LU factorisation of the S x S chain."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.backends.base import Backend, FixedPoint, Limits
from decoyjax.mdp.backends.newton import Correction, newton
from decoyjax.mdp.dynamics import Dynamics, add_by, flows, sources, undiscounted
from decoyjax.mdp.norms import norms
from decoyjax.mdp.precision import leak

_MOST_REFINEMENTS = 6
"""Each multiplies the error by leak * horizon, so a solve that needs more is singular."""
_ROW_ROUNDING = 4
"""A row of the product sums up to S terms, and so is this much noisier than a sparse one."""


class Dense(Backend):
    name: ClassVar[str] = "dense"

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> FixedPoint:
        def correct(policy: Array, gain: Array, wanted: Array, effort: Array) -> Correction:
            change = newton_step(mdp, policy, gain)
            return Correction(change, jnp.zeros_like(wanted), jnp.zeros_like(effort))

        return newton(mdp, reward, temperature, guess, limits, correct)

    def linear(
        self, mdp: Dynamics, policy: Array, b: Array, limits: Limits, transposed: bool
    ) -> tuple[Array, Array]:
        share = _ROW_ROUNDING * limits.relative_residual(mdp)
        careful = jnp.broadcast_to(undiscounted(mdp), share.shape)
        refine = partial(_refine, transposed=transposed)
        return _by_lane(refine, b.ndim > 1, _chain(mdp, policy), b, share, careful)


def newton_step(mdp: Dynamics, policy: Float[Array, " C"], gain: Float[Array, " S"]) -> Array:
    """(I - discount * P_policy)^-1 gain"""

    def solve(chain: Array, gain: Array) -> Array:
        return _substitute(_factorise(chain), gain, False)

    return _by_lane(solve, gain.ndim > 1, _chain(mdp, policy), gain)


def _refine(
    chain: Array, b: Array, share: Array, careful: Array, transposed: bool
) -> tuple[Array, Array]:
    lu = _factorise(chain)

    def refine(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, residual, count, _ = state
        x = x + _substitute(lu, residual, transposed)
        residual = b - x + (x @ chain if transposed else chain @ x)
        left, size = norms(residual, x, transposed=transposed)
        # A residual at the level of rounding can still hide the leak's bias.
        return x, residual, count + 1, (left <= share * size) & ((count >= 2) | ~careful)

    start = (jnp.zeros_like(b), b, jnp.int32(0), jnp.array(False))
    end = lax.while_loop(lambda s: ~s[3] & (s[2] < _MOST_REFINEMENTS), refine, start)
    return end[0], end[3]


def _chain(mdp: Dynamics, policy: Float[Array, " C"]) -> Float[Array, "S S"]:
    size = mdp.num_states
    cells = add_by(flows(mdp, policy), sources(mdp) * size + mdp.next_state, size**2, ordered=False)
    return cells.reshape(size, size, *policy.shape[1:])


def _factorise(chain: Float[Array, "S S"]) -> Float[Array, "S S"]:
    """The LU factors of I - chain, up to a leak that refinement or the next Newton step removes.

    The transpose is made diagonally dominant by columns, so no rows are swapped. That keeps the
    value of a closed loop without rewards at exactly 0. It is also LAPACK's own layout.
    """
    diagonal = jnp.maximum(jnp.abs(chain).sum(axis=1) * (1 + leak(chain)), 1)
    return lax.linalg.lu((jnp.diag(diagonal) - chain).T)[0].T


def _substitute(lu: Array, b: Array, transposed: bool) -> Array:
    x = b[:, None]
    for lower in (transposed, not transposed):
        x = lax.linalg.triangular_solve(
            lu.T, x, left_side=True, lower=lower, transpose_a=not transposed, unit_diagonal=lower
        )
    return x[:, 0]


def _by_lane(function: Callable[..., Any], batched: bool, *args: Array) -> Any:
    """On a CPU, loop over the lanes.

    jaxlib's batched LAPACK calls wait on the thread pool that they run in, so a few of them at
    once can deadlock.
    """
    if not batched:
        return function(*args)

    def in_turn(*args: Array) -> Any:
        return lax.map(lambda lane: function(*lane), args)

    leading = (jnp.moveaxis(x, -1, 0) for x in args)
    results = lax.platform_dependent(*leading, cpu=in_turn, default=jax.vmap(function))
    return jax.tree.map(lambda x: jnp.moveaxis(x, 0, -1), results)
