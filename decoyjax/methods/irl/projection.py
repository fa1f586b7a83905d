"""One round of the paper's method, as a pure function."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from decoyjax.game.game import Game, follower_named, likelihood, respond_to
from decoyjax.game.precision import dot
from decoyjax.game.projection import project_amounts
from decoyjax.mdp.backup import backup
from decoyjax.mdp.policies import occupancy, policy_value
from decoyjax.methods.stepping import Optimizer, step

_UNSPENT = 1e-4
"""The share of the budget that projected steps leave unspent, to keep the barrier finite."""
_TOL = 1e-4
"""Of the log-probabilities inside a projection, which only steer its steps."""


class Projection(eqx.Module):
    """Everything that the rounds of all starts share."""

    game: Game
    optimizer: Optimizer
    learning_rate: Float[Any, ""]
    steps: Int[Any, ""]
    barrier: Float[Any, ""]
    room: Float[Any, ""]
    """The part of the decoy budget that the floors leave. If there is none, nor is a barrier."""
    improvement_temperature: Float[Any, ""]

    def log_barrier(self, vector: Array) -> Array:
        """(1 / t) log(h - sum y)"""
        space = self.game.space
        left = space.budgets[0] - vector[space.lures].sum()
        return jnp.log(jnp.where(self.room > 0, left, 1)) / self.barrier

    def project(self, policy: Array, vector: Array) -> Array:
        """The defense whose best response is nearest to `policy`: max L + barrier."""
        space, attacker = self.game.space, follower_named(self.game, None)
        inside = replace(space, budgets=space.budgets.at[0].add(-_UNSPENT * self.room))
        visits = occupancy(attacker.mdp, policy, tol=self.game.tol)
        game = replace(self.game, tol=jnp.full_like(self.game.tol, _TOL))
        optimizer = self.optimizer.build(jnp.asarray(self.learning_rate), self.steps)

        def loss(vector: Array, guess: Array) -> tuple[Array, Array]:
            response = respond_to(game, attacker, space.split(vector), guess)[1]
            return -likelihood(visits, response) - self.log_barrier(vector), response.value

        def descend(_: Array, carry: tuple) -> tuple:
            vector, state, guess = carry
            (value, guess), gradient = jax.value_and_grad(loss, has_aux=True)(vector, guess)

            def loss_at(trial: Array) -> Array:
                return loss(project_amounts(inside, trial), guess)[0]

            vector, state = step(optimizer, state, vector, value, gradient, loss_at)
            return project_amounts(inside, vector), state, guess

        first = (
            project_amounts(inside, vector),
            optimizer.init(vector),
            jnp.zeros_like(attacker.actions),
        )
        return lax.fori_loop(0, self.steps, descend, first)[0]


class Round(NamedTuple):
    vector: Float[Any, " N"]
    policy: Float[Any, " C"]
    """The policy to project next."""
    value: Float[Any, ""]


def one_round(projection: Projection, last: Round) -> Round:
    """Project, then improve: pi'(a | s) is proportional to exp((R1 + discount * E V1) / tau)."""
    game, tau = projection.game, jnp.asarray(projection.improvement_temperature)
    vector = projection.project(jnp.asarray(last.policy), jnp.asarray(last.vector))
    view, response = respond_to(game, follower_named(game, None), game.space.split(vector), None)
    mdp, reward = view.true_mdp, view.defender_reward
    value = policy_value(mdp, response.policy, reward)
    improved = jnp.exp(backup(mdp, reward, value, tau)[1])
    return Round(vector, improved, jnp.where(response.converged, dot(mdp.initial, value), jnp.nan))
