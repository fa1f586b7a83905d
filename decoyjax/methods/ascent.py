"""Projected ascent on the defender's value, through the attacker's best response."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, Float, Int

from decoyjax.game.game import Game
from decoyjax.game.levers import Plan
from decoyjax.game.view import View
from decoyjax.mdp.policies import policy_value
from decoyjax.mdp.solve import solve_soft
from decoyjax.methods.space import Space

_TOL = 1e-8


class Landscape(eqx.Module):
    views: tuple[View, ...]
    weights: Float[Any, " types"]
    scale: Float[Any, ""]
    worst_case: bool = eqx.field(static=True)

    @classmethod
    def of(cls, game: Game) -> Self:
        return cls(game.views, game.weights, np.float64(game.levers.scale), game.worst_case)

    def value(
        self, amounts: Array, placed: Any, blur: Any, guesses: list[Array]
    ) -> tuple[Float[Array, ""], list[Array]]:
        """The defender's value against attackers at least `blur` warm, and their own values."""
        values, found = [], []
        for view, guess in zip(self.views, guesses, strict=True):
            heat = jnp.maximum(view.temperature, blur)
            mdp, reward, score, _ = view.perceive(Plan(amounts, placed), heat)
            solution = solve_soft(mdp, reward, heat, _TOL * heat, guess=guess)
            value = mdp.initial @ policy_value(mdp, solution.policy, score, tol=_TOL)
            values.append(jnp.where(solution.converged, value, jnp.nan))
            found.append(solution.value)
        each = jnp.stack(values)
        return each.min() if self.worst_case else each @ self.weights, found


class Climb(NamedTuple):
    plan: Plan
    space: Space
    blur: Float[Any, ""]
    stride: Float[Any, ""]
    """The length of the first step."""
    finest: Float[Any, ""]
    """The climb ends once its steps are shorter than this."""
    steps: Int[Any, ""]


class _State(NamedTuple):
    amounts: Array
    value: Array
    slope: Array
    stride: Array
    guesses: list[Array]
    step: Array


def climb(landscape: Landscape, start: Climb) -> tuple[Float[Array, " N"], Float[Array, ""]]:
    """The best point found, and its value, which is -inf if no solve converged.

    Steps have a set length whatever the gradient's size, which on a plateau may be 1e-40. The
    length doubles after a success and shrinks after a failure.
    """
    space, slack = start.space, 1e-9 * jnp.asarray(landscape.scale)
    measure = jax.value_and_grad(landscape.value, has_aux=True)

    def step(state: _State) -> _State:
        move, _ = optax.scale(state.stride).update(_unit(state.slope), optax.EmptyState())
        trial = space.project(jnp.asarray(optax.apply_updates(state.amounts, move)))
        (value, guesses), gradient = measure(trial, start.plan.placed, start.blur, state.guesses)
        better = value > state.value
        amounts = jnp.where(better, trial, state.amounts)
        slope = space.along(amounts, jnp.nan_to_num(gradient), slack)
        growth = jnp.where(better, jnp.where(state.step > 0, 2, 1), 1 / 3)
        return _State(
            amounts=amounts,
            value=jnp.where(better, value, state.value),
            slope=jnp.where(better, slope, _along_ridge(state.slope, slope)),
            stride=jnp.minimum(state.stride * growth, jnp.max(space.upper)),
            guesses=guesses,
            step=state.step + 1,
        )

    def unfinished(state: _State) -> Array:
        moving = (state.stride > start.finest) & jnp.any(state.slope != 0)
        return (state.step == 0) | (moving & (state.step <= start.steps))

    amounts = jnp.asarray(start.plan.amounts)
    guesses = [jnp.zeros(view.mdp.num_states) for view in landscape.views]
    stride, lowest = jnp.asarray(start.stride), jnp.float64(-jnp.inf)
    first = _State(amounts, lowest, jnp.zeros_like(amounts), stride, guesses, jnp.int32(0))
    end = lax.while_loop(unfinished, step, first)
    return end.amounts, end.value


def _unit(x: Array) -> Array:
    x = x / jnp.maximum(jnp.max(jnp.abs(x)), 1e-300)
    return x / jnp.maximum(jnp.linalg.norm(x), 1)


def _along_ridge(here: Array, beyond: Array) -> Array:
    """A direction that climbs on both sides of the ridge that a failed step crossed.

    It is the shortest mix of the two gradients (Wolfe's rule). If they point straight at each
    other there is a summit between them, and a shorter step along `here` finds it.
    """
    size = jnp.maximum(jnp.max(jnp.abs(here)), 1e-300)
    a, b = here / size, beyond / size
    share = jnp.clip(jnp.nan_to_num(a @ (a - b) / ((a - b) @ (a - b))), 0, 1)
    mix = a + share * (b - a)
    return jnp.where(mix @ mix > 1e-8 * jnp.minimum(a @ a, b @ b), size * mix, here)
