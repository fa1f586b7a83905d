"""Newton's method on V = TV, which is policy iteration. Back ends supply the linear step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from decoyjax.mdp.backends.base import FixedPoint, Limits
from decoyjax.mdp.backup import Greedy, greedy
from decoyjax.mdp.control import when, where
from decoyjax.mdp.dynamics import Dynamics, lookahead, per_state, undiscounted
from decoyjax.mdp.masks import finite_part
from decoyjax.mdp.norms import norm, norms
from decoyjax.mdp.precision import leak, longest_horizon, rounding, unbounded


class Correction(NamedTuple):
    change: Float[Array, " S"]
    left: Float[Array, ""]
    """The residual that the linear solve left."""
    steps: Int[Array, ""]


Corrector = Callable[[Array, Array, Array, Array], Correction]
"""(policy, TV - V, residual to reach, steps allowed) -> about (I - discount P)^-1 (TV - V).

A lane that has finished is allowed no steps.
"""

_FORCING = 1e-3
"""A step shrinks its linear residual to no less than this share, since the policy will change."""
_MOST_EFFORT = 256
"""The most steps for one linear solve, so that a poor policy cannot use up `max_steps`."""
_PROGRESS = 0.9
"""A step that keeps more than this share of a residual as small as rounding has stalled."""
_MOST_STALLS = 3


class _State(NamedTuple):
    value: Array
    residual: Array
    excess: Array
    """The largest gain that is not yet within the tolerance or its state's noise."""
    stalls: Array
    settled: Array
    steps: Array
    effort: Array
    left: Array
    horizon: Array


def newton(
    mdp: Dynamics,
    reward: Float[Array, " C"],
    temperature: Array | None,
    guess: Float[Array, " S"],
    limits: Limits,
    correct: Corrector,
) -> FixedPoint:
    wanted = limits.residual(mdp)

    def step(carry: tuple[_State, Array]) -> tuple[_State, Array]:
        before = carry[0]
        best = greedy(mdp, reward + lookahead(mdp, before.value), temperature)
        state, gain, residual = _assess(mdp, reward, temperature, wanted, before, best)
        active = unfinished(before)
        state = where(active, state, before) if active.ndim else state

        def move(_: tuple[Array, ...]) -> tuple[Array, ...]:
            effort = jnp.where(unfinished(state), state.effort, 0)
            enough = jnp.maximum(wanted / 2, _FORCING * residual)
            change, left, steps = correct(best.policy, gain, enough, effort)
            return state.value + change, left, state.steps + steps, norm(change) / residual

        unmoved = (state.value, state.left, state.steps, state.horizon)
        value, left, steps, horizon = when(unfinished(state), move, unmoved)
        # A finished lane keeps its values, so its advantage comes out the same again.
        return state._replace(value=value, left=left, steps=steps, horizon=horizon), best.advantage

    def unfinished(state: _State) -> Array:
        return ~state.settled & (state.steps < limits.max_steps) & jnp.isfinite(state.residual)

    zero, count = jnp.zeros_like(limits.tol), jnp.zeros_like(limits.max_steps)
    start = _State(guess, zero, zero + jnp.inf, count, count > 0, count, count, zero, zero)
    end, advantage = lax.while_loop(
        lambda carry: jnp.any(unfinished(carry[0])), step, (start, jnp.zeros_like(reward))
    )
    # Values that run away at discount 1 settle in the end, once their rounding hides the gain.
    scale = norm(finite_part(reward)) + (0 if temperature is None else temperature)
    runaway = (end.horizon > longest_horizon(reward)) | unbounded(norm(end.value), scale)
    finite = jnp.isfinite(end.residual) & ~(undiscounted(mdp) & runaway)
    return FixedPoint(end.value, advantage, end.residual, end.steps, end.settled, finite)


def _assess(
    mdp: Dynamics,
    reward: Array,
    temperature: Array | None,
    wanted: Array,
    state: _State,
    best: Greedy,
) -> tuple[_State, Array, Array]:
    """The state after the backup `best`, the gain TV - V, and the largest gain."""
    # Per state, so that one huge value does not drown the others.
    paid = per_state(mdp, jnp.where(best.policy > 0, best.policy * jnp.abs(reward), 0))
    noise = rounding(jnp.abs(best.value) + paid + (0 if temperature is None else temperature))
    gain, error = best.value - state.value, noise
    if temperature is None:
        # At discount 1 a free loop would sustain any value that rounding had made too high. A tiny
        # decay on every step undoes that, and makes the quickest of the best policies win.
        decay = leak(reward) * undiscounted(mdp).astype(reward.dtype)
        gain, error = gain - decay * jnp.abs(state.value), noise + decay * jnp.abs(best.value)
    # In a loop that earns nothing, rounding noise would be summed for ever.
    gain = jnp.where(jnp.abs(gain) <= noise / 2, 0, gain)
    beyond = jnp.where(jnp.abs(gain) <= jnp.maximum(wanted, noise), 0, gain)
    residual, excess, noise, error = norms(gain, beyond, noise, error)
    # Where large values cancel, a state's own noise is more than its own size suggests.
    stalled = (excess <= noise) & (excess > _PROGRESS * state.excess)
    # Solve harder only while the linear solve, not a changing policy, is what holds us back.
    effort = jnp.where(residual < 2 * state.left, 2 * state.effort, state.effort // 2)
    state = state._replace(
        residual=residual + error,
        excess=excess,
        stalls=state.stalls + stalled,
        settled=(excess == 0) | (stalled & (state.stalls >= _MOST_STALLS)),
        steps=state.steps + 1,
        effort=jnp.clip(effort, 1, _MOST_EFFORT),
    )
    return state, gain, residual
