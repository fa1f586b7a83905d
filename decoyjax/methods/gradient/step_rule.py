"""The default step rule, as an optax transformation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jaxtyping import Array

from decoyjax.game.precision import dot

_GROWTH, _SHRINKAGE = 2.0, 1 / 3
"""Their product is not 1, so that the lengths tried never repeat."""
_OPPOSED = 1e-8
"""Two gradients whose shortest mix is this much shorter, in squares, point at each other."""


class _State(NamedTuple):
    best: Array
    loss: Array
    direction: Array
    step_size: Array


def adaptive_steps(step_size: Array, largest_step: Array) -> optax.GradientTransformationExtraArgs:
    """Normalised gradient descent on a vector, always from the best point so far.

    Steps have a set length whatever the gradient's size, which on a plateau may be 1e-40. The
    length grows after a success and shrinks after a failure. `update` needs the loss as `value`.
    """

    def init(params: Any) -> _State:
        worst = jnp.array(jnp.inf, params.dtype)
        return _State(params, worst, jnp.zeros_like(params), step_size / _GROWTH)

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Array, _State]:
        better = extra["value"] < state.loss
        state = _State(
            best=jnp.where(better, params, state.best),
            loss=jnp.where(better, extra["value"], state.loss),
            direction=jnp.where(better, updates, _shortest_mix(state.direction, updates)),
            step_size=jnp.minimum(
                state.step_size * jnp.where(better, _GROWTH, _SHRINKAGE), largest_step
            ),
        )
        return state.best - state.step_size * _unit(state.direction) - params, state

    return optax.GradientTransformationExtraArgs(init, update)


def _scale_of(x: Array) -> Array:
    return jnp.maximum(jnp.max(jnp.abs(x)), jnp.finfo(x.dtype).tiny)


def _unit(x: Array) -> Array:
    x = x / _scale_of(x)
    return x / jnp.maximum(jnp.linalg.norm(x), 1)


def _shortest_mix(here: Array, beyond: Array) -> Array:
    """A direction that descends on both sides of the valley that a failed step crossed.

    It is the shortest convex mix of the two gradients (Wolfe's rule). If they point straight at
    each other there is a minimum between them, and a shorter step along `here` finds it.
    """
    size = _scale_of(here)
    a, b = here / size, beyond / size
    share = jnp.clip(jnp.nan_to_num(dot(a, a - b) / dot(a - b, a - b)), 0, 1)
    mix = a + share * (b - a)
    apart = dot(mix, mix) > _OPPOSED * jnp.minimum(dot(a, a), dot(b, b))
    return jnp.where(apart, size * mix, here)
