"""Projected ascent on the objective, as one loop on the device."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from decoyjax.game.game import Game, value_and_guesses
from decoyjax.game.projection import project_amounts, tangent
from decoyjax.game.variants import smoothed
from decoyjax.methods.gradient.step_rule import adaptive_steps
from decoyjax.methods.stepping import Optimizer, step

_ON_BOUND = 1e-9
"""An amount this close to a limit, as a share of the reward scale, counts as on it."""
_SCORING = 2**30
"""The number of the step that only scores, which is past any count of steps."""


class Ascent(NamedTuple):
    vector: Float[Any, " N"]
    steps: Int[Any, ""]
    temperature: Float[Any, ""]
    """The attackers are made at least this warm."""
    step_size: Float[Any, ""]
    least_step: Float[Any, ""]
    """The ascent ends once its steps are shorter than this."""
    least_tol: Float[Any, ""]
    """The solves are made no more accurate than this."""
    scoring_temperature: Float[Any, ""]
    """The least temperature at which the best point is scored in the end."""


class _State(NamedTuple):
    trial: Array
    best: Array
    loss: Array
    optimizer: Any
    guesses: list[Array]
    step: Array
    temperature: Array


def ascend(shared: tuple[Game, Optimizer | None], start: Ascent) -> tuple[Array, Array]:
    """The best point found, and its value, which is -inf if no solve converged.

    Binary entries stay as they are. With no steps, this only scores the start.
    """
    game, chosen = shared
    game = replace(game, tol=jnp.maximum(game.tol, start.least_tol))
    space, step_size = game.space, jnp.asarray(start.step_size)
    slack = jnp.maximum(_ON_BOUND, 8 * jnp.finfo(step_size.dtype).eps) * space.scale
    if chosen is None:
        optimizer = adaptive_steps(step_size, jnp.max(space.upper[: space.continuous]))
    else:
        optimizer = chosen.build(step_size, start.steps)

    def loss(vector: Array, state: _State) -> tuple[Array, list[Array]]:
        warm = smoothed(game, state.temperature)
        if game.own_objective is not None:
            return -warm.objective(space.split(vector)), state.guesses
        value, guesses = value_and_guesses(warm, space.split(vector), state.guesses)
        return -value, guesses

    def advance(state: _State) -> _State:
        trial = state.trial
        value, pullback, guesses = jax.vjp(lambda x: loss(x, state), trial, has_aux=True)
        # The last point needs no gradient, and a linear solve for 0 ends at once.
        (gradient,) = pullback((state.step < start.steps).astype(value.dtype))
        gradient = -tangent(space, trial, -jnp.nan_to_num(gradient), slack)

        def loss_at(vector: Array) -> Array:
            return loss(project(vector), state._replace(guesses=guesses))[0]

        following, inner = step(optimizer, state.optimizer, trial, value, gradient, loss_at)
        better = value < state.loss
        best, value = jnp.where(better, trial, state.best), jnp.where(better, value, state.loss)
        return scoring(
            _State(
                project(following), best, value, inner, guesses, state.step + 1, state.temperature
            )
        )

    def scoring(state: _State) -> _State:
        """A finished climb takes one more turn, which scores it from a warm start."""
        again = ~unfinished(state) & (state.temperature != start.scoring_temperature)
        return state._replace(
            trial=jnp.where(again, state.best, state.trial),
            loss=jnp.where(again, jnp.inf, state.loss),
            step=jnp.where(again, _SCORING, state.step),
            temperature=jnp.where(again, start.scoring_temperature, state.temperature),
        )

    def project(vector: Array) -> Array:
        # An optimizer with weight decay would move the binary entries too.
        held = jnp.arange(space.size) >= space.continuous
        return project_amounts(space, jnp.where(held, start.vector, vector))

    def unfinished(state: _State) -> Array:
        moving = jnp.linalg.norm(state.trial - state.best) > start.least_step
        return (state.step == 0) | (state.step == _SCORING) | (moving & (state.step <= start.steps))

    vector, worst = jnp.asarray(start.vector), jnp.full_like(step_size, jnp.inf)
    guesses = [jnp.zeros_like(follower.actions) for follower in game.followers]
    first = _State(
        vector,
        vector,
        worst,
        optimizer.init(vector),
        guesses,
        jnp.int32(0),
        jnp.asarray(start.temperature),
    )
    end = lax.while_loop(unfinished, advance, first)
    return end.best, -end.loss
