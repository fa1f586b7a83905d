"""The defender's value of a response, which is right or NaN however long the attacker lingers.

Without a discount, an attack that moves on once in 1e20 steps counts in full, and I - P cannot tell
it from one that never does. Retries are therefore summed in closed form, from log-probabilities.
That leaves longer loops, which are noticed by the attacks that go missing in them.
"""

import chex
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from decoyjax.game.precision import dot
from decoyjax.game.view import View
from decoyjax.mdp.arguments import limits
from decoyjax.mdp.dynamics import add_by, max_by, per_choice, per_state, sources, staying, take
from decoyjax.mdp.implicit import chain_values
from decoyjax.mdp.model import MDP
from decoyjax.mdp.policies import policy_value
from decoyjax.mdp.precision import NEVER, epsilon
from decoyjax.mdp.solution import Solution

PATIENT = 1e-3
"""With a discount within this of 1, rounding can add up."""
_ROW_ROUNDING = 64
"""What a row may lack of 1 by rounding alone, in units of the last place."""


def value_to_defender(view: View, response: Solution, tol: ArrayLike) -> Float[Array, ""]:
    """V1(start) = E sum_k discount^k R1(s_k, a_k), on the true transitions."""
    chex.assert_equal_shape([response.policy, view.defender_reward])
    mdp, reward, right = view.true_mdp, view.defender_reward, response.converged
    if not view.defender.patient:
        value = policy_value(mdp, response.policy, reward, tol=tol)
    else:
        mdp, uses, stopping = _without_retries(view, response.log_policy)
        value = policy_value(mdp, uses, reward, tol=tol)
        if mdp.solver != "acyclic":
            earning = (value != 0) | (per_state(mdp, _taken(response) * jnp.abs(reward)) > 0)
            chain = lax.stop_gradient((mdp, uses, stopping, _taken(response), earning))
            patient = view.defender.impatience < PATIENT
            right &= lax.cond(patient, _all_attacks_end, lambda *_: jnp.array(True), *chain)
    return dot(mdp.initial, value) * jnp.where(right, 1, jnp.nan).astype(value.dtype)


def _taken(response: Solution) -> Float[Array, " C"]:
    """1 for each choice that has any chance, though it may underflow."""
    return (response.log_policy > NEVER).astype(response.log_policy.dtype)


def _without_retries(view: View, log_policy: Float[Array, " C"]) -> tuple[MDP, Array, Array]:
    """The MDP without its self-loops, how often each choice is used in one stay at its state, and
    each choice's chance of leading nowhere."""
    mdp, eps = view.true_mdp, epsilon(log_policy)
    moves = jnp.where(sources(mdp) == mdp.next_state, 0, mdp.probabilities)
    moving, retrying = add_by(moves, mdp.choice_of_transition, mdp.num_choices), staying(mdp)
    # Added up so that no digits cancel. The plain difference has the right derivatives.
    missing, caught = 1 - retrying - moving, 0 if view.caught is None else view.caught
    ending = jnp.where(missing > _ROW_ROUNDING * eps, missing, caught)
    placed = 0 if view.placed is None else per_choice(mdp, view.placed)
    discount = per_choice(mdp, mdp.discount)
    stopping = view.defender.impatience + view.defender.discount * placed + discount * ending
    plain = 1 - discount * retrying
    leaving = lax.stop_gradient(stopping + discount * moving) + (plain - lax.stop_gradient(plain))

    taken = log_policy > NEVER
    leaves = taken & (leaving > 0)
    exits = lax.stop_gradient(jnp.where(leaves, log_policy + jnp.log(leaving), -jnp.inf))
    logit = log_policy - per_choice(mdp, max_by(exits, mdp.state_of_choice, mdp.num_states))
    # Pure waiting adds nothing but to derivatives, and its count could overflow.
    logit = jnp.where(leaves, logit, jnp.minimum(logit, -jnp.log(eps)))
    uses = jnp.where(taken, jnp.exp(logit), 0)
    total = per_choice(mdp, per_state(mdp, uses * leaving))
    uses = jnp.where(total > 0, uses / jnp.where(total > 0, total, 1), 0)
    return mdp.unchecked(probabilities=moves), uses, stopping


def _all_attacks_end(
    mdp: MDP, uses: Array, stopping: Array, taken: Array, earning: Bool[Array, " S"]
) -> Bool[Array, ""]:
    """Whether the solver finds that every attack stops, or gets where nothing can be earned."""
    possible = (take(taken, mdp.choice_of_transition) * mdp.probabilities) > 0
    source, eps = sources(mdp), epsilon(uses)

    def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
        onward = (possible & take(state[0], mdp.next_state)).astype(uses.dtype)
        live = state[0] | (add_by(onward, source, mdp.num_states) > 0)
        return live, jnp.any(live != state[0])

    live = lax.while_loop(lambda state: state[1], spread, (earning, jnp.array(True)))[0]
    # A slight leak outweighs rounding, which could otherwise cancel by luck.
    leaky = mdp.unchecked(discount=jnp.where(live, mdp.discount * (1 - 2 * eps), 0))
    stops = jnp.where(live, per_state(mdp, uses * stopping), 1)
    ended = chain_values(leaky, uses, stops, None, limits(uses, 0))
    return jnp.abs(dot(mdp.initial, 1 - ended)) <= eps**0.5
