"""Finite horizons: one backup for each step, with time on the first axis."""

import chex
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp import masks
from decoyjax.mdp.backup import choose
from decoyjax.mdp.dynamics import Dynamics, arrivals, lookahead, per_choice, per_state


def backward_induction(
    mdp: Dynamics,
    reward: Float[Array, "H C"],
    temperature: Array | None,
    terminal: Float[Array, " S"],
) -> tuple[Float[Array, "H S"], Float[Array, "H C"], Float[Array, "H C"]]:
    """The values, log-policies and Q-values of V_k = T_k V_(k+1), from V_H = `terminal`."""
    chex.assert_axis_dimension(reward, 1, mdp.num_choices)

    def step(later: Array, reward: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        q = masks.action_values(mdp, reward, later)
        value, log_policy = choose(mdp, q, temperature)
        value = masks.state_values(mdp, value, q)
        return value, (value, log_policy, q)

    return lax.scan(step, terminal, reward, reverse=True)[1]


def values(
    mdp: Dynamics,
    policy: Float[Array, "H C"],
    reward: Float[Array, "H C"],
    terminal: Float[Array, " S"],
) -> Float[Array, "H S"]:
    """V_k(s) = sum_a policy_k(s, a) (reward_k(s, a) + discount * E V_(k+1))."""
    chex.assert_equal_shape([policy, reward])

    def step(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        policy, reward = now
        q = masks.action_values(mdp, reward, later)
        value = per_state(mdp, policy * masks.finite_part(q))
        value = masks.state_values(mdp, value, q, policy)
        return value, value

    return lax.scan(step, terminal, (policy, reward), reverse=True)[1]


def occupancies(
    mdp: Dynamics, policy: Float[Array, "H C"], initial: Float[Array, " S"]
) -> Float[Array, "H C"]:
    """mu_k(s, a) = discount^k Pr(s_k = s, a_k = a)."""
    chex.assert_axis_dimension(policy, 1, mdp.num_choices)

    def step(present: Array, policy: Array) -> tuple[Array, Array]:
        taken = per_choice(mdp, present) * policy
        return arrivals(mdp, taken), taken

    return lax.scan(step, initial, policy)[1]


def reach(
    mdp: Dynamics, policy: Float[Array, "H C"], goal: Float[Array, " S"]
) -> Float[Array, "H S"]:
    """The chance that one of s_k to s_(H-1) is a goal. `mdp` must end the episode at goals."""

    def step(later: Array, policy: Array) -> tuple[Array, Array]:
        chance = goal + per_state(mdp, policy * lookahead(mdp, later))
        return chance, chance

    return lax.scan(step, jnp.zeros_like(goal), policy, reverse=True)[1]
