"""Derivatives of fixed points, from the equation and never from the loop that solved it.

At V = TV the tangent solves (I - discount * P_policy) dV = dT. Both rules below are written in
differentiable terms, so they hold in either mode and to any order.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float

from decoyjax.mdp.backends.base import Limits, Optimum, norm
from decoyjax.mdp.control import when
from decoyjax.mdp.dynamics import (
    expected,
    lookahead,
    per_choice,
    per_state,
    staying,
    undiscounted,
)
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import leak


def solve_chain(
    mdp: MDP, policy: Float[Array, " C"], b: Array, limits: Limits, *, transposed: bool = False
) -> Float[Array, " S"]:
    """x with (I - discount * P_policy) x = b, or its transpose. NaN if the solve fails."""
    solver = mdp._backend.linear(*lax.stop_gradient((mdp, policy, limits)))

    def forward(x: Array) -> Array:
        return x - per_state(mdp, policy * lookahead(mdp, x))

    def backward(x: Array) -> Array:
        return jax.linear_transpose(forward, x)(x)[0]

    def inverse(transposed: bool) -> Callable[[Any, Array], Array]:
        def solve(_: Any, b: Array) -> Array:
            x, converged = solver(b, transposed)
            bounded = 10 * leak(b) * norm(x, transposed) <= norm(b, transposed)
            return jnp.where(converged & bounded, x, jnp.nan)

        return solve

    product = backward if transposed else forward
    return lax.custom_linear_solve(product, b, inverse(transposed), inverse(not transposed))


def ending_at_sinks(mdp: MDP, policy: Float[Array, " C"], worthless: Bool[Array, " S"]) -> MDP:
    """End the episode at `worthless` absorbing states, which make discount 1 singular."""
    frozen, policy = lax.stop_gradient((mdp, policy))

    def find(_: Array) -> Array:
        stay = frozen.discount * per_state(frozen, policy * staying(frozen))
        return worthless & (stay > 1 - leak(stay))

    sinks = when(undiscounted(frozen), find, jnp.zeros_like(worthless))
    return mdp._with(discount=jnp.where(sinks, 0, mdp.discount))


@jax.custom_jvp
def optimum(
    mdp: MDP, reward: Array, temperature: Array | None, guess: Array, limits: Limits
) -> Optimum:
    """The soft fixed point, or the hard one if `temperature` is None."""
    return mdp._backend.optimize(mdp, reward, temperature, guess, limits)


def _optimum_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Optimum, Optimum]:
    mdp, _, temperature, _, limits = primals
    d_mdp, d_reward, d_temperature, _, _ = tangents
    found = optimum(*primals)
    policy = jnp.exp(found.log_policy)

    # The change in Q - t log(policy) if the values were to stay as they are.
    push = jnp.zeros_like(policy)
    if _varies(d_reward):
        push += d_reward
    if _varies(d_mdp.probabilities):
        push += lookahead(mdp._with(probabilities=d_mdp.probabilities), found.value)
    if _varies(d_mdp.discount):
        push += per_choice(mdp, d_mdp.discount) * expected(mdp, found.value)
    if _varies(d_temperature):
        push -= found.log_policy * d_temperature
    push *= jnp.where(found.settled & found.finite, 1, jnp.nan).astype(push.dtype)

    chain = ending_at_sinks(mdp, policy, found.value == 0)
    d_value = solve_chain(chain, policy, per_state(mdp, policy * push), limits)
    d_found = jax.tree.map(_zero, found)._replace(value=d_value)
    if temperature is None:
        return found, d_found
    # Centring on the mean rather than on d_value keeps solver error from being divided by t.
    d_q = push + lookahead(mdp, d_value)
    centred = d_q - per_choice(mdp, per_state(mdp, policy * d_q))
    return found, d_found._replace(log_policy=centred / temperature)


optimum.defjvp(_optimum_jvp, symbolic_zeros=True)


def _varies(tangent: Any) -> bool:
    return tangent is not None and not isinstance(tangent, SymbolicZero)


def _zero(x: Array) -> Any:
    floating = jnp.issubdtype(x.dtype, jnp.floating)
    return jnp.zeros_like(x) if floating else np.zeros(x.shape, jax.dtypes.float0)
