"""Newton's method on V = TV, which is policy iteration. Back ends supply the linear step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from decoyjax.mdp.backends.base import Limits, Optimum
from decoyjax.mdp.backup import backup
from decoyjax.mdp.control import when
from decoyjax.mdp.dynamics import Dynamics, per_state, undiscounted
from decoyjax.mdp.precision import largest, leak, longest_horizon, rounding


class Correction(NamedTuple):
    change: Float[Array, " S"]
    left: Float[Array, ""]
    """The residual that the linear solve left."""
    steps: Int[Array, ""]


Corrector = Callable[[Array, Array, Array, Array], Correction]
"""(policy, TV - V, residual to reach, steps allowed) -> about (I - discount P)^-1 (TV - V)."""

_MOST_EFFORT = 256
_MOST_STALLS = 3


class _State(NamedTuple):
    value: Array
    log_policy: Array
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
) -> Optimum:
    heat = 0 if temperature is None else temperature

    # At discount 1 a free loop would sustain any value that rounding had pushed too high. A tiny
    # drag on every step pulls it back, and makes the quickest of the best policies win.
    drag = leak(reward) * (undiscounted(mdp) & (temperature is None)).astype(reward.dtype)

    def step(state: _State) -> _State:
        improved, log_policy = backup(mdp, reward, state.value, temperature)
        policy = jnp.exp(log_policy)
        # Per state, so that one huge value does not drown the others.
        paid = per_state(mdp, jnp.where(policy > 0, policy * jnp.abs(reward), 0))
        noise = rounding(jnp.abs(improved) + paid + heat)
        gain = improved - state.value - drag * jnp.abs(state.value)
        # In a loop that earns nothing, rounding noise would be summed for ever.
        gain = jnp.where(jnp.abs(gain) <= noise / 2, 0, gain)
        wanted, residual = limits.residual(mdp), largest(gain)
        excess = largest(jnp.where(jnp.abs(gain) <= jnp.maximum(wanted, noise), 0, gain))
        # Where large values cancel, a state's own noise is more than its own size suggests.
        stalled = (excess <= largest(noise)) & (excess > 0.9 * state.excess)
        # Solve harder only while the linear solve, not a changing policy, is what holds us back.
        effort = jnp.where(residual < 2 * state.left, 2 * state.effort, state.effort // 2)
        state = state._replace(
            log_policy=log_policy,
            residual=residual + largest(noise + drag * jnp.abs(improved)),
            excess=excess,
            stalls=state.stalls + stalled,
            settled=(excess == 0) | (stalled & (state.stalls >= _MOST_STALLS)),
            steps=state.steps + 1,
            effort=jnp.clip(effort, 1, _MOST_EFFORT),
        )

        def move(_: tuple[Array, ...]) -> tuple[Array, ...]:
            change, left, steps = correct(policy, gain, wanted / 2, state.effort)
            return state.value + change, left, state.steps + steps, largest(change) / residual

        unmoved = (state.value, state.left, state.steps, state.horizon)
        value, left, steps, horizon = when(unfinished(state), move, unmoved)
        return state._replace(value=value, left=left, steps=steps, horizon=horizon)

    def unfinished(state: _State) -> Array:
        return ~state.settled & (state.steps < limits.max_steps) & jnp.isfinite(state.residual)

    zero, count = jnp.zeros((), reward.dtype), jnp.zeros((), jnp.int32)
    start = _State(
        value=guess,
        log_policy=jnp.zeros_like(reward),
        residual=zero,
        excess=zero + jnp.inf,
        stalls=count,
        settled=jnp.array(False),
        steps=count,
        effort=count,
        left=zero,
        horizon=zero,
    )
    end = lax.while_loop(unfinished, step, start)
    # Values that run away at discount 1 settle in the end, once their rounding hides the gain.
    runaway = (end.horizon > longest_horizon(reward)) | (
        largest(end.value) * 10 * leak(reward) > largest(reward) + heat
    )
    finite = jnp.isfinite(end.residual) & ~(undiscounted(mdp) & runaway)
    return Optimum(end.value, end.log_policy, end.residual, end.steps, end.settled, finite)
