"""Derivatives of fixed points, from the equation and never from the loop that solved it.

At V = TV the tangent solves (I - discount * P_policy) dV = dT. The rules below are written in
differentiable terms, so they hold in either mode and to any order.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp import masks
from decoyjax.mdp.backends.base import Limits
from decoyjax.mdp.backup import log_policy
from decoyjax.mdp.dynamics import arrivals, expected, lookahead, per_choice, per_state
from decoyjax.mdp.lanes import lanewise
from decoyjax.mdp.model import MDP
from decoyjax.mdp.norms import norms
from decoyjax.mdp.precision import NEVER, unbounded
from decoyjax.mdp.recurrence import absorbing, recurrent


class Optimum(NamedTuple):
    value: Float[Array, " S"]
    log_policy: Float[Array, " C"]
    q_values: Float[Array, " C"]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]
    finite: Bool[Array, ""]


class _Tangents(NamedTuple):
    """None stands for an input that does not vary."""

    probabilities: Array | None
    discount: Array | None
    policy: Array | None = None
    reward: Array | None = None
    temperature: Array | None = None
    b: Array | None = None

    @classmethod
    def of(cls, mdp: MDP, **others: Any) -> "_Tangents":
        given = cls(mdp.probabilities, mdp.discount, **others)
        return cls(*(None if isinstance(x, SymbolicZero) else x for x in given))

    def of_lookahead(self, mdp: MDP, value: Array) -> Array:
        """The change in discount * P value if `value` were to stay as it is."""
        change = jnp.zeros((mdp.num_choices, *value.shape[1:]), value.dtype)
        if self.probabilities is not None:
            change += lookahead(mdp.unchecked(probabilities=self.probabilities), value)
        if self.discount is not None:
            change += per_choice(mdp, self.discount) * expected(mdp, value)
        return change


@jax.custom_jvp
def optimum(
    mdp: MDP, reward: Array, temperature: Array | None, guess: Array, limits: Limits
) -> Optimum:
    """The soft fixed point, or the hard one if `temperature` is None."""
    chex.assert_shape([reward], (mdp.num_choices,))
    chex.assert_shape([guess], (mdp.num_states,))
    flag = np.bool_(True)
    like = Optimum(guess, reward, reward, limits.tol, limits.max_steps, flag, flag)  # pyright: ignore[reportArgumentType]
    return lanewise(_optimum, like, mdp, reward, temperature, guess, limits)


def _optimum(
    mdp: MDP, reward: Array, temperature: Array | None, guess: Array, limits: Limits
) -> Optimum:
    blocked, infeasible = masks.propagate(mdp, reward)
    reward = jnp.where(blocked, -jnp.inf, reward)
    guess = jnp.where(jnp.isfinite(guess) & ~infeasible, guess, 0)
    value, advantage, *status = mdp.backend.optimize(mdp, reward, temperature, guess, limits)
    return Optimum(
        jnp.where(infeasible, -jnp.inf, value),
        log_policy(mdp, advantage, temperature),
        per_choice(mdp, value) + advantage,
        *status,
    )


@partial(optimum.defjvp, symbolic_zeros=True)
def _optimum_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Optimum, Optimum]:
    mdp, _, temperature, _, limits = primals
    found = optimum(*primals)
    change = _Tangents.of(tangents[0], reward=tangents[1], temperature=tangents[2])
    point = (masks.finite_part(found.value), found.log_policy, found.settled & found.finite)
    d_value, d_log_policy, d_q = lanewise(
        _optimum_tangent, found[:3], mdp, *point, temperature, limits, change
    )
    d_q = jnp.where(found.q_values == -jnp.inf, 0, d_q)
    return found, Optimum(d_value, d_log_policy, d_q, *map(_zero, found[3:]))


def _optimum_tangent(
    mdp: MDP,
    value: Array,
    log_policy: Array,
    converged: Array,
    temperature: Array | None,
    limits: Limits,
    d: _Tangents,
) -> tuple[Array, Array, Array]:
    policy, taken = jnp.exp(log_policy), log_policy > NEVER
    failed = jnp.where(converged, 1, jnp.nan).astype(value.dtype)
    d_q = failed * (d.of_lookahead(mdp, value) + (0 if d.reward is None else d.reward))
    # The change in Q - t log(policy) if the values were to stay as they are.
    direct = d_q if d.temperature is None else d_q - failed * log_policy * d.temperature
    direct = jnp.where(taken, direct, 0)
    ends = _closed(mdp, policy, value, d)
    d_value = _inverse(_ending(mdp, ends), policy, per_state(mdp, policy * direct), limits)
    onward = lookahead(mdp, d_value)
    if temperature is None:
        return d_value, jnp.zeros_like(policy), d_q + onward
    # Centring on the mean rather than on d_value keeps solver error from being divided by t.
    total = direct + onward
    centred = total - per_choice(mdp, per_state(mdp, policy * total))
    return d_value, jnp.where(taken, centred / temperature, 0), d_q + onward


def chain_values(
    mdp: MDP,
    policy: Float[Array, " C"],
    b: Float[Array, " S"],
    reward: Float[Array, " C"] | None,
    limits: Limits,
) -> Float[Array, " S"]:
    """x with (I - discount * P_policy) x = b + the policy's mean reward. NaN if the solve fails."""
    chex.assert_shape([policy], (mdp.num_choices,))
    chex.assert_shape([b], (mdp.num_states,))
    return _chain_values(mdp, policy, b, reward, limits)


@jax.custom_jvp
def _chain_values(mdp: MDP, policy: Array, b: Array, reward: Array | None, limits: Limits) -> Array:
    return lanewise(_values, b, mdp, policy, b, reward, limits)


def _values(mdp: MDP, policy: Array, b: Array, reward: Array | None, limits: Limits) -> Array:
    earned = 0 if reward is None else per_state(mdp, policy * reward)
    return _inverse(mdp, policy, b + earned, limits)


@partial(_chain_values.defjvp, symbolic_zeros=True)
def _chain_values_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    mdp, policy, _, reward, limits = primals
    x = _chain_values(*primals)
    change = _Tangents.of(tangents[0], policy=tangents[1], b=tangents[2], reward=tangents[3])
    return x, lanewise(_values_tangent, x, mdp, policy, reward, x, limits, change)


def _values_tangent(
    mdp: MDP, policy: Array, reward: Array | None, x: Array, limits: Limits, d: _Tangents
) -> Array:
    change = policy * (d.of_lookahead(mdp, x) + (0 if d.reward is None else d.reward))
    if d.policy is not None:
        change += d.policy * (lookahead(mdp, x) + (0 if reward is None else reward))
    b = per_state(mdp, change) + (0 if d.b is None else d.b)
    return _inverse(_ending(mdp, _closed(mdp, policy, x, d)), policy, b, limits)


@jax.custom_jvp
def chain_visits(mdp: MDP, policy: Float[Array, " C"], limits: Limits) -> Float[Array, " S"]:
    """x with (I - discount * P_policy)^T x = mdp.initial. NaN if the solve fails."""
    chex.assert_shape([policy], (mdp.num_choices,))
    kernel = partial(_inverse, transposed=True)
    return lanewise(kernel, mdp.initial, mdp, policy, mdp.initial, limits)


@partial(chain_visits.defjvp, symbolic_zeros=True)
def _chain_visits_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    mdp, policy, limits = primals
    x = chain_visits(*primals)
    change = _Tangents.of(tangents[0], policy=tangents[1], b=tangents[0].initial)
    return x, lanewise(_visits_tangent, x, mdp, policy, x, limits, change)


def _visits_tangent(mdp: MDP, policy: Array, x: Array, limits: Limits, d: _Tangents) -> Array:
    visits = per_choice(mdp, x)
    b = jnp.zeros_like(x) if d.b is None else d.b
    if d.policy is not None:
        b += arrivals(mdp, visits * d.policy)
    if d.probabilities is not None:
        b += arrivals(mdp.unchecked(probabilities=d.probabilities), visits * policy)
    if d.discount is not None:
        b += arrivals(mdp.unchecked(discount=d.discount), visits * policy)
    return _inverse(mdp, policy, b, limits, transposed=True)


def _inverse(mdp: MDP, policy: Array, b: Array, limits: Limits, transposed: bool = False) -> Array:
    """The back end's linear solve, in a form that JAX can transpose and differentiate."""
    frozen = lax.stop_gradient((mdp, policy, limits))

    def product(x: Array) -> Array:
        if transposed:
            return x - arrivals(mdp, policy * per_choice(mdp, x))
        return x - per_state(mdp, policy * lookahead(mdp, x))

    def solver(transposed: bool) -> Callable[[Any, Array], Array]:
        def solve(_: Any, b: Array) -> Array:
            return _checked_solve(*frozen, b, transposed)

        return solve

    return lax.custom_linear_solve(product, b, solver(transposed), solver(not transposed))


@partial(jax.jit, static_argnums=4)
def _checked_solve(mdp: MDP, policy: Array, limits: Limits, b: Array, transposed: bool) -> Array:
    x, converged = mdp.backend.linear(mdp, policy, b, limits, transposed)
    return jnp.where(converged & ~unbounded(*norms(x, b, transposed=transposed)), x, jnp.nan)


def _closed(mdp: MDP, policy: Array, value: Array, d: _Tangents) -> Bool[Array, " S"]:
    """A state of each closed class that is worth 0.

    The slope in a reward inside a cycle is infinite. So if rewards vary, the cycle is left as it
    is, and the solve fails.
    """
    cycles = mdp.solver != "acyclic" and (d.reward is None or mdp.cycles_end)
    find = recurrent if cycles else absorbing
    return find(*lax.stop_gradient((mdp, policy)), value == 0)


def _ending(mdp: MDP, states: Bool[Array, " S"]) -> MDP:
    return mdp.unchecked(discount=jnp.where(states, 0, mdp.discount))


def _zero(x: Array) -> Any:
    return SymbolicZero(jax.typeof(x).to_tangent_aval())
