"""Solves that are accurate in each state, or say that they are not.

A back end's error, relative to a state's own size, is about one rounding for each step of an
episode. Where that is too much, the solve is repeated on what its answer leaves unexplained, and
each pass multiplies the error by the same rate. Where episodes are too long even for that, or never
end, the solve fails.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from decoyjax.mdp import episodes, residuals
from decoyjax.mdp.backends.base import FixedPoint, Goal, Limits, Linear, linear
from decoyjax.mdp.backends.newton import newton
from decoyjax.mdp.backup import log_policy, tied
from decoyjax.mdp.control import repeat, when
from decoyjax.mdp.dynamics import per_choice, top_discount
from decoyjax.mdp.masks import finite_part
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import accuracy, blurs_policy, leak, rounding
from decoyjax.mdp.reductions import norm, norms, reductions

_SLOWEST = 0.25
"""At a higher rate, the answer cannot be told from an endless sum."""
_LONGEST_WANDERING = 2**26
"""The steps after which an undiscounted soft solve counts as endless."""
_RANGE = 1e-13
"""A source below this share of the largest no longer counts for its own size."""
_MOST_UNREFINED = 1 - 1e-8
"""The highest discount at which one pass in float64 is still right to seven digits."""


class _Pass(NamedTuple):
    found: FixedPoint
    reward: Array
    guess: Array
    error: Array
    """Of the values so far, relative to each state's size."""
    going: Array


def fixed_point(
    mdp: MDP, reward: Array, temperature: Array | None, guess: Array, limits: Limits
) -> FixedPoint:
    """As `Backend.optimize`. A later pass solves for the rewards shaped by the values so far."""
    if _one_pass(mdp):
        found = mdp.backend.optimize(mdp, reward, temperature, guess, limits)
        return found._replace(settled=found.settled & _as_promised(mdp))

    def step(state: _Pass) -> _Pass:
        before = state.found
        rest = limits._replace(max_steps=jnp.where(state.going, limits.max_steps - before.steps, 0))
        found = mdp.backend.optimize(mdp, state.reward, temperature, state.guess, rest)
        value = before.value + found.value
        advantage = found.advantage

        def measured(_: Array) -> Array:
            policy = jnp.exp(log_policy(mdp, found.advantage, temperature))
            steps = episodes.longest_episode(mdp, policy, value, limits)
            # Entropy alone can keep an agent wandering for so long that he has in effect no end.
            wandering = (temperature is not None) & (steps > _LONGEST_WANDERING)
            return jnp.where(wandering, jnp.inf, leak(value) * steps)

        rate, unknown = _rate_by_discount(mdp, limits)
        if not mdp.discounted:
            rate = when(unknown & found.settled, measured, rate)
        size = norm(value)
        error = state.error * rate
        going = (error > accuracy(size)) & (error * size > limits.tol)
        if temperature is None:
            # The back end saw only the small correction, and so allowed ties too little rounding.
            scale = jnp.abs(value) * jnp.minimum(accuracy(size) / rate, 1)
            loose = tied(advantage, per_choice(mdp, scale) + jnp.abs(finite_part(reward)))
            advantage = jnp.where(state.error < 1, loose, advantage)
        else:
            noisy = blurs_policy(state.error * size, temperature)
            going |= noisy & (state.error > accuracy(size))
        found = FixedPoint(
            value=value,
            advantage=advantage,
            residual=jnp.maximum(found.residual, rounding(size)),
            steps=before.steps + found.steps,
            settled=found.settled,
            finite=found.finite & (rate <= _SLOWEST),
        )
        going &= found.settled & found.finite
        shaped = when(going, lambda _: residuals.shaped_reward(mdp, reward, value), state.reward)
        return _Pass(found, shaped, jnp.zeros_like(guess), error, going)

    one = jnp.ones_like(limits.tol)
    yes = one > 0
    nothing = FixedPoint(jnp.zeros_like(guess), reward, one, 0 * limits.max_steps, yes, yes)
    return repeat(lambda state: state.going, step, _Pass(nothing, reward, guess, one, yes)).found


class _AveragePass(NamedTuple):
    found: FixedPoint
    reward: Array
    guess: Array
    first_residual: Array
    going: Array


def average_point(
    mdp: MDP, reward: Array, temperature: Array | None, guess: Array, limits: Limits
) -> FixedPoint:
    """The same for the average reward, where the rounding of large values can hide the gain.

    Refinement then brings the residual down. If it does not, the values were large because closed
    classes with different gains had drifted apart.
    """

    def enough(gain: Array) -> Array:
        size = jnp.abs(gain) + (0 if temperature is None else temperature)
        return jnp.maximum(limits.tol, accuracy(gain) * size)

    def step(state: _AveragePass) -> _AveragePass:
        before = state.found
        assert before.gain is not None
        steps = jnp.where(state.going, limits.max_steps - before.steps, 0)
        found = newton(
            mdp.backend, mdp, state.reward, temperature, state.guess, Limits(limits.tol, steps)
        )
        value = before.value + found.value
        gain = jnp.add(before.gain, jnp.asarray(found.gain))
        first = before.steps == 0
        first_residual = jnp.where(first, found.residual, state.first_residual)
        advantage = found.advantage
        if temperature is None:
            advantage = tied(advantage, jnp.where(first, 0, jnp.abs(finite_part(reward))))
        rough = found.residual > enough(gain)
        stuck = ~first & rough & (found.residual > _SLOWEST * first_residual)
        found = found._replace(
            value=value,
            advantage=advantage,
            steps=before.steps + found.steps,
            finite=found.finite & ~stuck,
            gain=gain,
        )
        going = rough & found.settled & found.finite & (found.residual < _SLOWEST * before.residual)
        shaped = when(going, lambda _: residuals.shaped_reward(mdp, reward - gain, value), reward)
        return _AveragePass(found, shaped, jnp.zeros_like(guess), first_residual, going)

    zero = jnp.zeros_like(limits.tol)
    yes = zero == 0
    count = jnp.zeros_like(limits.max_steps)
    nothing = FixedPoint(jnp.zeros_like(guess), reward, zero + jnp.inf, count, yes, yes, zero)
    return repeat(lambda s: s.going, step, _AveragePass(nothing, reward, guess, zero, yes)).found


class _LinearPass(NamedTuple):
    x: Array
    source: Array
    """What the next pass solves for: a residual, or the live states."""
    measuring: Array
    """Whether that pass is to find the length of episodes."""
    unknown: Array
    """Whether such a pass is still needed."""
    rate: Array
    error: Array
    right: Array
    going: Array


def chain_solve(mdp: MDP, policy: Array, b: Array, limits: Limits, transposed: bool) -> Array:
    """x = b + W x or its transpose, where W = discount * P_policy, or NaN throughout."""
    stored = mdp.backend.storage.load(mdp)
    padded = mdp.backend.storage.pad(policy, 0)
    share = limits.relative_residual(mdp)
    residual_of = residuals.visit_residual if transposed else residuals.value_residual

    def solve(source: Array, absolute: Array, steps: Array) -> Linear:
        goal = Goal(absolute, share, steps, True, verify=True)
        return linear(mdp.backend, mdp, stored, padded, source, goal, transposed)

    if _one_pass(mdp):
        absolute = share * _smallest(b)
        if mdp.contracting:
            # Plain sweeps cannot get below the rounding of the largest answer.
            absolute = norm(b) * jnp.maximum(share, _rate_by_discount(mdp, limits)[0])
        found = solve(b, absolute, limits.max_steps)
        right = found.converged & _bounded(found.x, b, transposed) & _as_promised(mdp)
        return jnp.where(right, found.x, jnp.nan)

    def step(state: _LinearPass) -> _LinearPass:
        # One loop makes both kinds of pass, so that the back end's solve is compiled once.
        absolute = jnp.where(state.measuring, episodes.LOOSE, share * _smallest(state.source))
        found = solve(state.source, absolute, jnp.where(state.going, limits.max_steps, 0))
        x = jnp.where(state.measuring, state.x, state.x + found.x)
        right = found.converged & _bounded(x, b, transposed)

        def measured(_: Array) -> Array:
            if mdp.solver == "acyclic":
                return leak(b) * episodes.longest_stay(mdp, policy, x)
            length = episodes.checked_length(stored, padded, state.source, found.x, transposed)
            return leak(b) * length

        rate = state.rate
        source = state.source
        measuring = jnp.zeros_like(right)
        if mdp.solver == "acyclic" and not mdp.discounted:
            rate = when(state.unknown, measured, rate)
        elif not mdp.discounted:
            rate = when(state.measuring, measured, rate)
            measuring = right & state.unknown
            source = when(
                measuring, lambda _: episodes.live_states(stored, padded, x, transposed), source
            )
        error = jnp.where(measuring, state.error, state.error * rate)
        right &= rate <= _SLOWEST
        refining = right & ~measuring & (error > jnp.maximum(accuracy(x), limits.tol))
        source = when(refining, lambda _: residual_of(mdp, policy, b, x), source)
        unknown = jnp.zeros_like(right)
        return _LinearPass(x, source, measuring, unknown, rate, error, right, measuring | refining)

    rate, unknown = _rate_by_discount(mdp, limits)
    one = jnp.ones_like(rate)
    yes = one > 0
    start = _LinearPass(jnp.zeros_like(b), b, ~yes, unknown, rate, one, yes, yes)
    end = repeat(lambda state: state.going, step, start)
    return jnp.where(end.right, end.x, jnp.nan)


def _bounded(x: Array, b: Array, transposed: bool) -> Array:
    """False if x is finite only thanks to the leak, as under a policy that sums to more than 1."""
    if transposed:
        size, source = reductions([(lax.add, 0, jnp.abs(x)), (lax.add, 0, jnp.abs(b))])
    else:
        size, source = norms(x, b)
    return (leak(x) * size <= 2 * _SLOWEST * source) & (size < jnp.inf)


def _smallest(b: Array) -> Array:
    """The size of the smallest source.

    A state whose answer is smaller still is only far from all sources. Its error is judged by this
    size, since sweeps would take several times as long to reach it.
    """
    size = jnp.abs(b)
    terms = [(lax.min, jnp.inf, jnp.where(size > 0, size, jnp.inf)), (lax.max, 0, size)]
    least, most = reductions(terms)
    return jnp.clip(least, _RANGE * most, most)


def _one_pass(mdp: MDP) -> bool:
    return mdp.contracting or (mdp.discounted and mdp.probabilities.dtype == jnp.float64)


def _as_promised(mdp: MDP) -> Array | bool:
    """False if a discount that was known to be below 1 has been raised inside a traced program."""
    if not _one_pass(mdp) or mdp.contracting:
        return True
    return top_discount(mdp) <= _MOST_UNREFINED


def _rate_by_discount(mdp: MDP, limits: Limits) -> tuple[Array, Array]:
    """The share of its error that a pass keeps, or 0 and True if the discount does not bound it."""
    ending = jnp.broadcast_to(1 - top_discount(mdp), limits.tol.shape)
    unknown = (leak(ending) > _SLOWEST * ending) & (not mdp.discounted)
    return jnp.where(unknown, 0, rounding(jnp.ones_like(ending)) / ending), unknown
