"""Bellman backups over flat [C] arrays. A temperature of None means the hard backup."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.dynamics import Dynamics, lookahead, max_by, per_choice, per_state
from decoyjax.mdp.precision import NEVER, rounding


def choose(
    mdp: Dynamics, q: Float[Array, " C"], temperature: Array | None
) -> tuple[Float[Array, " S"], Float[Array, " C"]]:
    """V(s) = t log sum_a exp(Q(s, a) / t), and the log of the policy exp((Q - V) / t).

    The hard policy is uniform over the best choices, so it ends the episode if a best one does.
    """
    if temperature is None:
        best = max_by(q, mdp.state_of_choice, mdp.num_states)
        logits = tied(q - per_choice(mdp, best), per_choice(mdp, jnp.abs(best)))
    else:
        best = max_by(lax.stop_gradient(q), mdp.state_of_choice, mdp.num_states)
        logits = cooled(q - per_choice(mdp, best), temperature)
    total = per_state(mdp, jnp.exp(logits))
    log_total = jnp.log(jnp.where(total == 0, 1, total))
    value = best if temperature is None else best + temperature * log_total
    return value, logits - per_choice(mdp, log_total)


def backup(
    mdp: Dynamics, reward: Float[Array, " C"], value: Float[Array, " S"], temperature: Array | None
) -> tuple[Float[Array, " S"], Float[Array, " C"]]:
    """`choose` on Q = reward + discount * P value."""
    return choose(mdp, reward + lookahead(mdp, value), temperature)


def cooled(shortfall: Array, temperature: Array) -> Array:
    """Logits for choices that fall short of the best by -`shortfall`."""
    return jnp.maximum(shortfall / temperature, NEVER)


def tied(shortfall: Array, scale: Array) -> Array:
    """Logits of 0 for the choices that are best up to rounding."""
    return jnp.where(shortfall >= -rounding(scale), 0, NEVER).astype(shortfall.dtype)
