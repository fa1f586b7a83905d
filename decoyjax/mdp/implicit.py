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

from decoyjax.mdp import masks, poisson, refinement
from decoyjax.mdp.anchor import Anchor
from decoyjax.mdp.arguments import shaped
from decoyjax.mdp.backends.base import FixedPoint, Limits
from decoyjax.mdp.backup import log_policy
from decoyjax.mdp.checks import SLACK
from decoyjax.mdp.dynamics import arrivals, chain_product, lookahead, per_choice, per_state
from decoyjax.mdp.lanes import lanewise
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import NEVER
from decoyjax.mdp.recurrence import absorbing, recurrent
from decoyjax.mdp.solution import Solution
from decoyjax.mdp.tangents import Tangents, log_policy_tangent


class Optimum(NamedTuple):
    value: Float[Array, " S"]
    log_policy: Float[Array, " C"]
    q_values: Float[Array, " C"]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]
    finite: Bool[Array, ""]
    gain: Float[Array, ""] | None = None

    def solution(self, mdp: MDP, prior: Array | None) -> Solution:
        """`prior` is the part of the reward that stands for a reference policy."""
        return Solution(
            value=self.value,
            policy=shaped(mdp, jnp.exp(self.log_policy)),
            log_policy=shaped(mdp, self.log_policy),
            converged=self.settled & self.finite,
            finite=self.finite,
            residual=self.residual,
            steps=self.steps,
            q_values=shaped(mdp, self.q_values if prior is None else self.q_values - prior),
            gain=self.gain,  # pyright: ignore[reportArgumentType]
        )


@jax.custom_jvp
def optimum(
    mdp: MDP, reward: Array, temperature: Array | None, guess: Array, limits: Limits
) -> Optimum:
    """The soft fixed point, or the hard one if `temperature` is None."""
    chex.assert_shape([reward], (mdp.num_choices,))
    chex.assert_shape([guess], (mdp.num_states,))
    flag = np.bool_(True)
    gain = limits.tol if mdp.average else None
    like = Optimum(guess, reward, reward, limits.tol, limits.max_steps, flag, flag, gain)  # pyright: ignore[reportArgumentType]
    return lanewise(_optimum, like, mdp, reward, temperature, guess, limits)


def _optimum(
    mdp: MDP, reward: Array, temperature: Array | None, guess: Array, limits: Limits
) -> Optimum:
    reward, infeasible = masks.propagate(mdp.backend.storage.load_unpadded(mdp), reward)
    if mdp.average:
        found = _average(mdp, reward, temperature, guess, limits, infeasible)
    else:
        found = refinement.fixed_point(mdp, reward, temperature, guess, limits)
    backed_up = found.value if found.gain is None else found.value + found.gain
    return Optimum(
        jnp.where(infeasible, -jnp.inf, found.value),
        log_policy(mdp, found.advantage, temperature),
        per_choice(mdp, backed_up) + found.advantage,
        *found[2:],
    )


def _average(
    mdp: MDP,
    reward: Array,
    temperature: Array | None,
    guess: Array,
    limits: Limits,
    infeasible: Array,
) -> FixedPoint:
    """There is no long run if an episode can end, or if no state is feasible."""
    stored = mdp.backend.storage.load_unpadded(mdp)
    allowed = reward != -jnp.inf
    ending = allowed & (stored.expected(jnp.ones_like(guess)) < 1 - SLACK)
    acting = per_state(stored, allowed.astype(reward.dtype)) > 0
    continues = ~ending.any(axis=0) & (acting | infeasible).all(axis=0) & acting.any(axis=0)
    limits = limits._replace(max_steps=jnp.where(continues, limits.max_steps, 0))
    found = refinement.average_point(mdp, reward, temperature, guess, limits)
    return found._replace(finite=found.finite & continues)


@partial(optimum.defjvp, symbolic_zeros=True)
def _optimum_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Optimum, Optimum]:
    mdp, _, temperature, _, limits = primals
    found = optimum(*primals)
    change = Tangents.of(tangents[0], reward=tangents[1], temperature=tangents[2])
    point = (masks.finite_part(found.value), found.log_policy, found.settled & found.finite)
    d_value, d_log_policy, d_q, d_gain = lanewise(
        _optimum_tangent, (*found[:3], found.gain), mdp, *point, temperature, limits, change
    )
    d_q = jnp.where(found.q_values == -jnp.inf, 0, d_q)
    constant = jax.tree.map(_zero, found)
    return found, constant._replace(
        value=d_value, log_policy=d_log_policy, q_values=d_q, gain=d_gain
    )


def _optimum_tangent(
    mdp: MDP,
    value: Array,
    log_policy: Array,
    converged: Array,
    temperature: Array | None,
    limits: Limits,
    d: Tangents,
) -> tuple[Array, Array, Array, Array | None]:
    policy = jnp.exp(log_policy)
    failed = jnp.where(converged, 1, jnp.nan).astype(value.dtype)
    d_q = d.of_lookahead(mdp)(value) + (0 if d.reward is None else d.reward)
    # The change in Q - t log(policy) if the values were to stay as they are.
    direct = jnp.where(log_policy > NEVER, failed * d.less_entropy(d_q, log_policy), 0)
    ended = _without_closed_classes(mdp, policy, value, d)
    d_value = _inverse(ended, policy, per_state(mdp, policy * direct), limits)
    d_gain = None
    if mdp.average:
        anchor = Anchor.of(mdp, policy)
        d_gain = anchor.at(d_value)
        d_value = anchor.relative(d_value)
    onward = lookahead(mdp.backend.storage.differentiable(mdp), d_value)
    d_log_policy = log_policy_tangent(mdp, policy, log_policy, direct + onward, temperature)
    return d_value, d_log_policy, failed * d_q + onward, d_gain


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
    change = Tangents.of(tangents[0], policy=tangents[1], b=tangents[2], reward=tangents[3])
    return x, lanewise(_values_tangent, x, mdp, policy, reward, x, limits, change)


def _values_tangent(
    mdp: MDP, policy: Array, reward: Array | None, x: Array, limits: Limits, d: Tangents
) -> Array:
    change = policy * (d.of_lookahead(mdp)(x) + (0 if d.reward is None else d.reward))
    if d.policy is not None:
        onward = lookahead(mdp.backend.storage.differentiable(mdp), x)
        change += d.policy * (onward + (0 if reward is None else reward))
    b = per_state(mdp, change) + (0 if d.b is None else d.b)
    return _inverse(_without_closed_classes(mdp, policy, x, d), policy, b, limits)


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
    change = Tangents.of(tangents[0], policy=tangents[1], b=tangents[0].initial)
    return x, lanewise(_visits_tangent, x, mdp, policy, x, limits, change)


def _visits_tangent(mdp: MDP, policy: Array, x: Array, limits: Limits, d: Tangents) -> Array:
    visits = per_choice(mdp, x)
    b = jnp.zeros_like(x) if d.b is None else d.b
    if d.policy is not None:
        b += arrivals(mdp.backend.storage.differentiable(mdp), visits * d.policy)
    for model in d.models(mdp):
        b += arrivals(model, visits * policy)
    return _inverse(mdp, policy, b, limits, transposed=True)


def _inverse(mdp: MDP, policy: Array, b: Array, limits: Limits, transposed: bool = False) -> Array:
    """The back end's linear solve, in a form that JAX can transpose and differentiate."""
    frozen = lax.stop_gradient((mdp, policy, limits))
    model = mdp.backend.storage.differentiable(mdp)
    anchor = Anchor.of(mdp, policy) if mdp.average else None

    def product(x: Array) -> Array:
        if anchor is not None:
            return poisson.product(model, policy, anchor, x, transposed)
        return x - chain_product(model, policy, x, transposed)

    def solver(transposed: bool) -> Callable[[Any, Array], Array]:
        def solve(_: Any, b: Array) -> Array:
            return _checked_solve(*frozen, b, transposed)

        return solve

    return lax.custom_linear_solve(product, b, solver(transposed), solver(not transposed))


@partial(jax.jit, static_argnums=4)
def _checked_solve(mdp: MDP, policy: Array, limits: Limits, b: Array, transposed: bool) -> Array:
    solve = poisson.solve if mdp.average else refinement.chain_solve
    return solve(mdp, policy, b, limits, transposed)


def _without_closed_classes(mdp: MDP, policy: Array, value: Array, d: Tangents) -> MDP:
    """The MDP with the episode ended at one state of each closed class that is worth 0.

    The slope in a reward inside a cycle is infinite. So if rewards vary, the cycle is left as it
    is, and the solve fails.
    """
    if mdp.discounted:
        return mdp
    cycles = mdp.solver != "acyclic" and (d.reward is None or mdp.cycles_end)
    find = recurrent if cycles else absorbing
    closed = find(*lax.stop_gradient((mdp, policy)), value == 0)
    return mdp.unchecked(discount=jnp.where(closed, 0, mdp.discount))


def _zero(x: Array) -> Any:
    return SymbolicZero(jax.typeof(x).to_tangent_aval())
