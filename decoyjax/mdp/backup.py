"""Bellman backups over flat [C] arrays. A temperature of None means the hard backup."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.dynamics import Dynamics, lookahead, max_by, per_choice, per_state
from decoyjax.mdp.logarithm import log
from decoyjax.mdp.precision import NEVER, rounding


class Greedy(NamedTuple):
    value: Float[Array, " S"]
    advantage: Float[Array, " C"]
    """Q - V. In a hard backup it is exactly 0 for the choices that are best up to rounding."""
    policy: Float[Array, " C"]


def greedy(mdp: Dynamics, q: Float[Array, " C"], temperature: Array | None) -> Greedy:
    """V(s) = t log sum_a exp(Q(s, a) / t), or 0 if s has no choice above -inf.

    The hard policy is uniform over the best choices, so it ends the episode if a best one does.
    """
    chex.assert_axis_dimension(q, 0, mdp.num_choices)
    if temperature is None:
        value = max_by(q, mdp.state_of_choice, mdp.num_states)
        advantage = tied(q - per_choice(mdp, value), per_choice(mdp, jnp.abs(value)))
        weight = (advantage == 0).astype(q.dtype)
        return Greedy(value, advantage, weight * per_choice(mdp, 1 / _total(mdp, weight)))
    best = max_by(lax.stop_gradient(q), mdp.state_of_choice, mdp.num_states)
    shortfall = q - per_choice(mdp, best)
    weight = jnp.exp(logits(shortfall, temperature))
    total = _total(mdp, weight)
    bonus = temperature * log(total)
    policy = weight * per_choice(mdp, 1 / total)
    return Greedy(best + bonus, shortfall - per_choice(mdp, bonus), policy)


def log_policy(
    mdp: Dynamics, advantage: Float[Array, " C"], temperature: Array | None
) -> Float[Array, " C"]:
    """The log of the policy exp((Q - V) / t), which is never less than NEVER."""
    if temperature is not None:
        return logits(advantage, temperature)
    ties = _total(mdp, (advantage == 0).astype(advantage.dtype))
    return jnp.where(advantage == 0, -per_choice(mdp, log(ties)), NEVER)


def choose(
    mdp: Dynamics, q: Float[Array, " C"], temperature: Array | None
) -> tuple[Float[Array, " S"], Float[Array, " C"]]:
    """The value and the log-policy of `greedy`."""
    value, advantage, _ = greedy(mdp, q, temperature)
    return value, log_policy(mdp, advantage, temperature)


def backup(
    mdp: Dynamics, reward: Float[Array, " C"], value: Float[Array, " S"], temperature: Array | None
) -> tuple[Float[Array, " S"], Float[Array, " C"]]:
    """`choose` on Q = reward + discount * P value."""
    chex.assert_axis_dimension(value, 0, mdp.num_states)
    return choose(mdp, reward + lookahead(mdp, value), temperature)


def logits(shortfall: Array, temperature: Array) -> Array:
    """`shortfall` / t. Dividing -inf would make the derivative in t NaN."""
    masked = shortfall == -jnp.inf
    return jnp.where(
        masked, NEVER, jnp.maximum(jnp.where(masked, 0, shortfall) / temperature, NEVER)
    )


def tied(shortfall: Array, scale: Array) -> Array:
    """`shortfall`, or exactly 0 where it is within the rounding of values of this `scale`."""
    return jnp.where(shortfall >= -rounding(scale), 0, shortfall)


def _total(mdp: Dynamics, weight: Array) -> Array:
    total = per_state(mdp, weight)
    return jnp.where(total == 0, 1, total)
