"""Bellman backups over flat [C] arrays. A temperature of None means the hard backup."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.dynamics import Dynamics, best_per_state, lookahead, per_choice, per_state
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
    best = best_per_state(mdp, q if temperature is None else lax.stop_gradient(q))
    shortfall = q - per_choice(mdp, best)
    if temperature is None:
        advantage = tied(shortfall, per_choice(mdp, jnp.abs(best)))
        weight = jnp.where(jnp.isnan(q), q, (advantage == 0).astype(q.dtype))
        total = per_state(mdp, weight)
        # A total of 0 or of NaN is also the value.
        value = jnp.where(total > 0, best, total)
        return Greedy(value, advantage, weight / per_choice(mdp, _or_one(total)))
    weight = jnp.exp(logits(shortfall, temperature))
    total = per_state(mdp, weight)
    bonus = temperature * log(_or_one(total))
    value = jnp.where(total == 0, 0, best + bonus)
    policy = weight / per_choice(mdp, _or_one(total))
    return Greedy(value, shortfall - per_choice(mdp, bonus), policy)


def log_policy(
    mdp: Dynamics, advantage: Float[Array, " C"], temperature: Array | None
) -> Float[Array, " C"]:
    """The log of the policy exp((Q - V) / t), which is never less than NEVER."""
    if temperature is not None:
        return logits(advantage, temperature)
    ties = _or_one(per_state(mdp, (advantage == 0).astype(advantage.dtype)))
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
        masked, NEVER, jnp.maximum(jnp.where(masked, 0, shortfall) * (1 / temperature), NEVER)
    )


def tied(shortfall: Array, scale: Array) -> Array:
    """`shortfall`, or exactly 0 where it is within the rounding of values of this `scale`."""
    return jnp.where(shortfall >= -rounding(scale), 0, shortfall)


def _or_one(total: Array) -> Array:
    return jnp.where(total == 0, 1, total)
