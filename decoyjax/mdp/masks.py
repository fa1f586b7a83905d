"""Rewards of -inf, which rule actions out.

A choice is blocked if its reward is -inf, or if it can lead to an infeasible state. A state is
infeasible, and worth -inf, if it has choices and all of them are blocked.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from decoyjax.mdp.dynamics import Dynamics, lookahead, per_choice, take

# A state takes the highest of these codes among its choices.
_BLOCKED, _OPEN, _BLOCKED_BUT_TAKEN = 1, 2, 3


def infeasible(
    mdp: Dynamics, blocked: Bool[Array, " C"], policy: Float[Array, " C"] | None = None
) -> Bool[Array, " S"]:
    """Under a given `policy`, a state that ever takes a blocked choice is infeasible too."""
    code = _BLOCKED if policy is None else jnp.where(policy > 0, _BLOCKED_BUT_TAKEN, _BLOCKED)
    code = jnp.where(blocked, code, _OPEN).astype(jnp.int32)
    top = jax.ops.segment_max(code, mdp.state_of_choice, mdp.num_states, indices_are_sorted=True)
    return (top == _BLOCKED) | (top == _BLOCKED_BUT_TAKEN)


def propagate(
    mdp: Dynamics, reward: Float[Array, " C"], policy: Float[Array, " C"] | None = None
) -> tuple[Bool[Array, " C"], Bool[Array, " S"]]:
    """The blocked choices and the infeasible states. Without masks it costs almost nothing."""
    masked, none = reward == -jnp.inf, jnp.zeros((mdp.num_states, *reward.shape[1:]), bool)
    if mdp.contracting:
        return masked, none

    def widen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        blocked = masked | _leads_to(mdp, state[1])
        after = infeasible(mdp, blocked, policy)
        return blocked, after, jnp.any(after != state[1])

    def search() -> tuple[Array, Array]:
        first = infeasible(mdp, masked, policy)
        blocked, states, _ = lax.while_loop(lambda s: s[2], widen, (masked, first, jnp.any(first)))
        return blocked, states

    return lax.cond(jnp.any(masked), search, lambda: (masked, none))


def action_values(
    mdp: Dynamics, reward: Float[Array, " C"], value: Float[Array, " S"]
) -> Float[Array, " C"]:
    """Q = reward + discount * P value, where a chance of 0 times -inf counts as 0."""
    q = reward + lookahead(mdp, finite_part(value))
    ahead = _if_any(value == -jnp.inf, partial(_leads_to, lax.stop_gradient(mdp)), q.shape)
    return jnp.where((reward == -jnp.inf) | ahead, -jnp.inf, q)


def state_values(
    mdp: Dynamics, value: Float[Array, " S"], q: Float[Array, " C"], policy: Array | None = None
) -> Float[Array, " S"]:
    """`value`, or -inf in the states that `q` makes infeasible."""
    frozen = lax.stop_gradient(policy)
    stuck = _if_any(q == -jnp.inf, lambda blocked: infeasible(mdp, blocked, frozen), value.shape)
    return jnp.where(stuck, -jnp.inf, value)


def finite_part(x: Array) -> Array:
    return jnp.where(x == -jnp.inf, 0, x)


def _leads_to(mdp: Dynamics, states: Bool[Array, " S"]) -> Bool[Array, " C"]:
    """In booleans, since XLA reserves this memory even where there are no masks."""
    hits = take(states, mdp.next_state) & (mdp.probabilities > 0)
    none = jnp.zeros((mdp.num_choices, *hits.shape[1:]), bool)
    found = none.at[mdp.choice_of_transition].max(hits, mode="drop", wrap_negative_indices=False)
    return found & (per_choice(mdp, mdp.discount) > 0)


def _if_any(marked: Array, search: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    return lax.cond(jnp.any(marked), search, lambda _: jnp.zeros(shape, bool), marked)
