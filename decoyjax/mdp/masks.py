"""Rewards of -inf, which rule actions out.

A choice is blocked if its reward is -inf, or if it can lead to an infeasible state. A state is
infeasible, and worth -inf, if it has choices and all of them are blocked.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from decoyjax.mdp.dynamics import Dynamics, best_per_state, lookahead, per_choice, take
from decoyjax.mdp.reductions import anywhere

# A state takes the highest of these codes among its choices.
_BLOCKED, _OPEN, _BLOCKED_BUT_TAKEN = 1, 2, 3


def infeasible(
    mdp: Dynamics, blocked: Bool[Array, " C"], policy: Float[Array, " C"] | None = None
) -> Bool[Array, " S"]:
    """Under a given `policy`, a state that ever takes a blocked choice is infeasible too."""
    return _is_infeasible(_code(mdp, blocked, policy))


def propagate(
    mdp: Dynamics, reward: Float[Array, " C"], policy: Float[Array, " C"] | None = None
) -> tuple[Float[Array, " C"], Bool[Array, " S"]]:
    """`reward` with -inf for every blocked choice, and the infeasible states."""
    none = jnp.zeros((mdp.num_states, *reward.shape[1:]), mdp.probabilities.dtype)
    if mdp.contracting:
        return reward, none > 0

    def widen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before = state[0]
        code = _code(mdp, before == -jnp.inf, policy)
        return jnp.where(_leads_to(mdp, _is_infeasible(code)), -jnp.inf, before), before, code

    def changed(state: tuple[Array, Array, Array]) -> Array:
        return anywhere((state[0] == -jnp.inf) & (state[1] != -jnp.inf))

    def search() -> tuple[Array, Array]:
        blocked, _, code = lax.while_loop(changed, widen, (reward, jnp.zeros_like(reward), none))
        return blocked, _is_infeasible(code)

    if mdp.actions is not None:
        return search()

    def flags() -> tuple[Array, Array]:
        blocked, states = search()
        return blocked == -jnp.inf, states

    # Uneven graphs may take only one pass, beside which even the loop's set-up would show.
    masked = reward == -jnp.inf
    blocked, states = lax.cond(jnp.any(masked), flags, lambda: (masked, none > 0))
    return jnp.where(blocked, -jnp.inf, reward), states


def action_values(
    mdp: Dynamics, reward: Float[Array, " C"], value: Float[Array, " S"]
) -> Float[Array, " C"]:
    """Q = reward + discount * P value, where a chance of 0 times -inf counts as 0."""
    q = reward + lookahead(mdp, finite_part(value))

    def block(q: Array) -> Array:
        return jnp.where(_leads_to(lax.stop_gradient(mdp), value == -jnp.inf), -jnp.inf, q)

    return lax.cond(anywhere(lax.stop_gradient(value) == -jnp.inf), block, lambda q: q, q)


def state_values(
    mdp: Dynamics, value: Float[Array, " S"], q: Float[Array, " C"], policy: Array | None = None
) -> Float[Array, " S"]:
    """`value`, or -inf in the states that `q` makes infeasible."""
    return jnp.where(infeasible(mdp, q == -jnp.inf, lax.stop_gradient(policy)), -jnp.inf, value)


def finite_part(x: Array) -> Array:
    return jnp.where(x == -jnp.inf, 0, x)


def _code(mdp: Dynamics, blocked: Bool[Array, " C"], policy: Array | None) -> Float[Array, " S"]:
    code = _BLOCKED if policy is None else jnp.where(policy > 0, _BLOCKED_BUT_TAKEN, _BLOCKED)
    return best_per_state(mdp, jnp.where(blocked, code, _OPEN).astype(mdp.probabilities.dtype))


def _is_infeasible(code: Float[Array, " S"]) -> Bool[Array, " S"]:
    return (code == _BLOCKED) | (code == _BLOCKED_BUT_TAKEN)


def _leads_to(mdp: Dynamics, states: Bool[Array, " S"]) -> Bool[Array, " C"]:
    if mdp.is_matrix or mdp.outcomes is not None:
        return lookahead(mdp, states.astype(mdp.probabilities.dtype)) > 0
    # In booleans, since XLA reserves this memory even where there are no masks.
    hits = take(states, mdp.next_state) & (mdp.probabilities > 0)
    none = jnp.zeros((mdp.num_choices, *hits.shape[1:]), bool)
    found = none.at[mdp.choice_of_transition].max(hits, mode="drop", wrap_negative_indices=False)
    return found & (per_choice(mdp, mdp.discount) > 0)
