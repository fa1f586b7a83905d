"""Newton's method on V = TV, which is policy iteration. Back ends supply the linear step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from decoyjax.mdp.backends.base import Limits, Optimum
from decoyjax.mdp.backup import backup
from decoyjax.mdp.control import when
from decoyjax.mdp.dynamics import Dynamics, undiscounted
from decoyjax.mdp.precision import largest, leak, longest_horizon, rounding


class Correction(NamedTuple):
    change: Float[Array, " S"]
    left: Float[Array, ""]
    """The residual that the linear solve left."""
    steps: Int[Array, ""]


Corrector = Callable[[Array, Array, Array, Array], Correction]
"""(policy, TV - V, residual to reach, steps allowed) -> about (I - discount P)^-1 (TV - V)."""

_MOST_EFFORT = 256


class _State(NamedTuple):
    value: Array
    log_policy: Array
    residual: Array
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

    def step(state: _State) -> _State:
        improved, log_policy = backup(mdp, reward, state.value, temperature)
        noise = rounding(largest(improved) + heat)
        wanted = jnp.maximum(limits.residual(mdp), noise)
        # In a loop that earns nothing, rounding noise would be summed for ever.
        gain = improved - state.value
        gain = jnp.where(jnp.abs(gain) <= noise / 2, 0, gain)
        residual = largest(gain)
        # Solve harder only while the linear solve, not a changing policy, is what holds us back.
        effort = jnp.where(residual < 2 * state.left, 2 * state.effort, state.effort // 2)
        state = state._replace(
            log_policy=log_policy,
            residual=jnp.maximum(residual, noise),
            settled=residual <= wanted,
            steps=state.steps + 1,
            effort=jnp.clip(effort, 1, _MOST_EFFORT),
        )

        def move(_: tuple[Array, ...]) -> tuple[Array, ...]:
            change, left, steps = correct(jnp.exp(log_policy), gain, wanted / 2, state.effort)
            return state.value + change, left, state.steps + steps, largest(change) / residual

        unmoved = (state.value, state.left, state.steps, state.horizon)
        value, left, steps, horizon = when(unfinished(state), move, unmoved)
        return state._replace(value=value, left=left, steps=steps, horizon=horizon)

    def unfinished(state: _State) -> Array:
        return ~state.settled & (state.steps < limits.max_steps) & jnp.isfinite(state.residual)

    zero, count = jnp.zeros((), reward.dtype), jnp.zeros((), jnp.int32)
    start = _State(guess, jnp.zeros_like(reward), zero, jnp.array(False), count, count, zero, zero)
    end = lax.while_loop(unfinished, step, start)
    # Values that run away at discount 1 settle in the end, once their rounding hides the gain.
    runaway = (end.horizon > longest_horizon(reward)) | (
        largest(end.value) * 10 * leak(reward) > largest(reward) + heat
    )
    finite = jnp.isfinite(end.residual) & ~(undiscounted(mdp) & runaway)
    return Optimum(end.value, end.log_policy, end.residual, end.steps, end.settled, finite)
