"""What a given policy earns, where it spends its time, and where it ends up.

Each is one linear solve. `tol` bounds the error relative to the size of the result. A solve that
fails, or whose answer is infinite, returns NaN throughout.
"""

import jax
from jaxtyping import Array, ArrayLike, Float

from decoyjax.mdp.backends.base import MAX_STEPS
from decoyjax.mdp.dynamics import per_choice, per_state
from decoyjax.mdp.implicit import ending_at_sinks, solve_chain
from decoyjax.mdp.model import MDP, by_choice, by_state
from decoyjax.mdp.solve import limits


@jax.jit
def policy_value(
    mdp: MDP,
    policy: ArrayLike,
    reward: ArrayLike,
    *,
    tol: ArrayLike = 1e-10,
    max_steps: int = MAX_STEPS,
) -> Float[Array, " S"]:
    """V(s) = E sum_k discount^k reward(s_k, a_k), with no entropy bonus."""
    mdp, reward = by_choice(mdp, reward, "reward")
    mdp, policy = by_choice(mdp, policy, "policy")
    earned = per_state(mdp, policy * reward)
    chain = ending_at_sinks(mdp, policy, earned == 0)
    return solve_chain(chain, policy, earned, limits(policy, tol, max_steps))


@jax.jit
def occupancy(
    mdp: MDP, policy: ArrayLike, *, tol: ArrayLike = 1e-10, max_steps: int = MAX_STEPS
) -> Array:
    """mu(s, a) = sum_k discount^k Pr(s_k = s, a_k = a) from `mdp.initial`, shaped like `policy`."""
    mdp, policy = by_choice(mdp, policy, "policy")
    visits = solve_chain(mdp, policy, mdp.initial, limits(policy, tol, max_steps), transposed=True)
    return (per_choice(mdp, visits) * policy).reshape(mdp.choice_shape)


@jax.jit
def reach_probability(
    mdp: MDP,
    policy: ArrayLike,
    goal: ArrayLike,
    *,
    tol: ArrayLike = 1e-10,
    max_steps: int = MAX_STEPS,
) -> Float[Array, " S"]:
    """The undiscounted probability, from each state, of ever visiting the [S] mask `goal`."""
    mdp, policy = by_choice(mdp, policy, "policy")
    goal = by_state(mdp, goal, "goal")
    going = (mdp.discount > 0) & (goal == 0)
    chain = ending_at_sinks(mdp._with(discount=going.astype(goal.dtype)), policy, going)
    return solve_chain(chain, policy, goal, limits(policy, tol, max_steps))
