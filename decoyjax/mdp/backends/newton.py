"""Newton's method on V = TV, which is policy iteration. Back ends supply the linear step.

For the average reward the equation is g + V = TV, with V = 0 at one state.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.anchor import Anchor, damped
from decoyjax.mdp.backends.base import Backend, FixedPoint, Goal, Limits, linear
from decoyjax.mdp.backends.value_iteration import quick_start
from decoyjax.mdp.backup import Greedy, greedy
from decoyjax.mdp.control import packed, when
from decoyjax.mdp.dynamics import (
    Dynamics,
    chain_product,
    lookahead,
    undiscounted,
)
from decoyjax.mdp.precision import damping, leak, rounding
from decoyjax.mdp.reductions import norms

_LOOSE, _TIGHT = 0.05, 1e-3
"""The share of its residual that a linear solve may leave. It is loose while the policy still
changes, and tight once a step has kept less of the residual than twice the loose share."""
_MOST_EFFORT = 256
"""The most steps for one linear solve, so that a poor policy cannot use up `max_steps`."""
_NEAR = 1000
"""Within this many roundings of the answer, the next step may be the last."""
_PROGRESS = 0.9
"""A step that keeps more than this share of such a residual has stalled."""
_PATIENCE, _MOST_NOISE = 4, 16
"""A long sum rounds more than a short one. So many stalls allow one more rounding, to a limit."""
_SEPARATE = 0.1
"""A step of this share of residual / damping has met closed classes with different gains."""
_MOST_SEPARATE = 50
"""After so many such steps, no policy is going to join them."""


class _Control(NamedTuple):
    """The loop's scalars."""

    going: Array | float = 1
    residual: Array | float = 0
    excess: Array | float = jnp.inf
    """The largest change that is not yet within the tolerance or its state's noise."""
    stalls: Array | float = 0
    steps: Array | float = 0
    effort: Array | float = 0
    """The steps that the next linear solve may take."""
    enough: Array | float = 0
    """The residual at which it may stop."""
    gain: Array | float = 0
    separate: Array | float = 0
    """With `gain`, only for the average reward: the steps that met different gains."""


class _Iterate(NamedTuple):
    value: Float[Array, " S"]
    step: Float[Array, " S"] | None
    """The last change of the values, only for the average reward."""
    left: Float[Array, " S"]
    """The residual that the last linear solve left."""
    linear_steps: Float[Array, ""]
    ahead: Float[Array, " S"]
    """The size of the values that each state's backup adds up, once rounding matters."""


class _State(NamedTuple):
    iterate: _Iterate
    control: Array
    advantage: Float[Array, " C"]


class Newton(Backend):
    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> FixedPoint:
        return newton(self, mdp, reward, temperature, guess, limits)


def newton(
    backend: Backend,
    mdp: Dynamics,
    reward: Float[Array, " C"],
    temperature: Array | None,
    guess: Float[Array, " S"],
    limits: Limits,
) -> FixedPoint:
    storage = backend.storage
    stored = storage.load(mdp)
    reward = storage.pad(reward, -jnp.inf)
    anchor = None
    if mdp.average:
        anchor = Anchor.of(stored, (reward > -jnp.inf).astype(reward.dtype))
        guess = anchor.relative(guess)
    endless = undiscounted(mdp)
    contraction = backend.quick_contraction(mdp, hard=temperature is None and mdp.discounted)
    steps = jnp.zeros_like(limits.tol)
    if contraction:
        guess, steps = quick_start(stored, reward, temperature, guess, limits, anchor, contraction)

    def move(before: _Iterate, policy: Array, change: Array, numbers: Array) -> _Iterate:
        control = _Control(*numbers)
        goal = Goal(
            absolute=control.enough,
            relative=0 if anchor else rounding(jnp.ones((), change.dtype)),
            steps=control.effort * control.going,
            # An undiscounted hard solve must rise from below, since a loop keeps any overshoot.
            extrapolate=~endless | (temperature is not None),
            one_action=temperature is None and mdp.discounted,
        )
        models = map(damped, (mdp, stored)) if anchor else (mdp, stored)
        found = linear(backend, *models, policy, change, goal)
        step = anchor.relative(found.x) if anchor else found.x
        value = before.value + step
        ahead = when(
            (control.stalls > 0) | endless,
            lambda _: chain_product(stored, policy, jnp.abs(value)),
            before.ahead,
        )
        return _Iterate(value, step if anchor else None, found.residual, found.steps, ahead)

    def step(state: _State) -> _State:
        best = greedy(stored, reward + lookahead(stored, state.iterate.value), temperature)
        change, control = _assess(stored, temperature, limits, anchor, state, best)
        control = control._replace(effort=jnp.maximum(control.effort, backend.least_effort))
        numbers = packed(control, change)
        if change.ndim > 1:
            numbers = jnp.where(_going(state.control), numbers, state.control)
        iterate = when(
            _going(numbers), lambda x: move(x, best.policy, change, numbers), state.iterate
        )
        # A finished lane keeps its values, so its advantage comes out the same again.
        return _State(iterate, numbers, best.advantage)

    zero = jnp.zeros_like(guess)
    first = _Iterate(guess, zero if anchor else None, zero, steps, zero)
    start = _State(first, packed(_Control(), guess), reward)
    end = lax.while_loop(lambda state: jnp.any(_going(state.control)), step, start)
    control = _Control(*end.control)
    return FixedPoint(
        value=end.iterate.value,
        advantage=storage.unpad(end.advantage),
        residual=jnp.asarray(control.residual),
        steps=jnp.asarray(control.steps, jnp.int32),
        settled=jnp.equal(control.excess, 0),
        finite=jnp.isfinite(control.residual) & (control.separate < _MOST_SEPARATE),
        gain=jnp.asarray(control.gain) if anchor else None,
    )


def _going(numbers: Array) -> Array:
    return jnp.greater(_Control(*numbers).going, 0)


def _assess(
    mdp: Dynamics,
    temperature: Array | None,
    limits: Limits,
    anchor: Anchor | None,
    state: _State,
    best: Greedy,
) -> tuple[Array, _Control]:
    """The change TV - V of the backup `best`, and what to do about it."""
    before = _Control(*state.control)
    iterate = state.iterate
    change = best.value - iterate.value
    # Per state, so that one huge value does not drown the others.
    size = jnp.maximum(jnp.abs(iterate.value), iterate.ahead)
    if temperature is not None:
        size += temperature
    wanted = limits.residual(mdp)
    gain = 0
    separate = 0
    if anchor is not None and iterate.step is not None:
        gain = anchor.at(change)
        change = anchor.relative(change)
        size += anchor.at(size) + jnp.abs(gain)
        # No discount bounds the error, but the last step shows how much a residual adds up to.
        horizon = jnp.fmax(jnp.max(jnp.abs(iterate.step), axis=0) / before.residual, 1)
        wanted = limits.tol / horizon
        separate = before.separate + jnp.where(horizon * damping(size) > _SEPARATE, 1, 0)
    noise = rounding(size) * jnp.clip(before.stalls / _PATIENCE, 1, _MOST_NOISE)
    error = noise
    if temperature is None and not mdp.discounted:
        # At discount 1 a free loop would sustain any value that rounding had made too high. A tiny
        # decay on every step undoes that, and makes the quickest of the best policies win.
        decay = jnp.where(undiscounted(mdp), leak(size) * jnp.abs(iterate.value), 0)
        change -= decay
        error += decay
    # In a loop that earns nothing, rounding noise would be summed for ever.
    change = jnp.where(jnp.abs(change) <= noise / 2, 0, change)
    beyond = jnp.where(jnp.abs(change) <= jnp.maximum(wanted, noise), 0, change)
    residual, excess, error, left = norms(change, beyond, error, iterate.left)

    steps = before.steps + iterate.linear_steps + 1
    allowed = (steps < limits.max_steps.astype(steps.dtype)) & (separate < _MOST_SEPARATE)
    near = (error > wanted) & (excess <= _NEAR * error)
    stalled = near & ((before.stalls == 0) | (excess > _PROGRESS * before.excess))
    # Solve harder only while the linear solve, not a changing policy, is what holds us back.
    effort = jnp.where(residual < 2 * left, 2 * before.effort, before.effort / 2)
    forcing = jnp.where(residual < 2 * _LOOSE * before.residual, _TIGHT, _LOOSE)
    return change, _Control(
        going=(excess > 0) & allowed & jnp.isfinite(residual + error),
        residual=residual + error,
        excess=excess,
        stalls=jnp.where(stalled, before.stalls + 1, before.stalls),
        steps=steps,
        effort=jnp.minimum(effort, _MOST_EFFORT),
        enough=jnp.maximum(wanted, 2 * forcing * residual) / 2,
        gain=gain,
        separate=separate,
    )
