"""What a given policy earns, where it spends its time, and where it ends up.

Without a horizon each is one linear solve. `tol` bounds the error relative to the size of the
result. A solve that fails, or whose answer is infinite, returns NaN throughout.

With a `horizon` the result gains a first axis for time, and the policy and reward may have one.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from decoyjax.mdp import horizon as finite
from decoyjax.mdp import masks
from decoyjax.mdp.arguments import (
    by_choice,
    by_state,
    checked_horizon,
    limits,
    promoted,
    rechecks_discount,
    shaped,
    terminal_values,
)
from decoyjax.mdp.backends.base import MAX_STEPS
from decoyjax.mdp.dynamics import per_choice
from decoyjax.mdp.implicit import chain_values, chain_visits
from decoyjax.mdp.lanes import lanewise
from decoyjax.mdp.model import MDP


@rechecks_discount
@partial(jax.jit, static_argnames="horizon")
def policy_value(
    mdp: MDP,
    policy: ArrayLike,
    reward: ArrayLike,
    *,
    tol: ArrayLike = 1e-10,
    max_steps: int = MAX_STEPS,
    horizon: int | None = None,
    terminal: ArrayLike | None = None,
) -> Array:
    """Find what a given policy earns: V(s) = E sum_k discount^k reward(s_k, a_k).

    There is no entropy bonus.

    Args:
        mdp: The MDP.
        policy: [S, A] or [C] The chance of each action in its state.
        reward: [S, A] or [C], or [S]. A reward of -inf costs nothing while the policy avoids it.
        tol: The error allowed, relative to the size of the result.
        max_steps: The most iterations of the linear solve.
        horizon: The number of steps H in an episode, by default no limit. It must be static.
            `policy` and `reward` may then have a first axis of length H.
        terminal: [S] Each state's value after the last step of a horizon, by default 0.

    Returns:
        [S] Each state's value, or [H, S] with a horizon. It is NaN throughout if the solve fails or
        the answer is infinite.

    Raises:
        InputError: If a shape is wrong, or `terminal` is given without a horizon.
    """
    mdp, horizon = promoted(mdp, policy, reward), checked_horizon(horizon)
    reward = by_choice(mdp, reward, "reward", horizon, or_state=True)
    policy = by_choice(mdp, policy, "policy", horizon)
    last = terminal_values(mdp, terminal, horizon)
    if horizon:
        return lanewise(
            partial(finite.values, horizon),
            finite.over_time(last, horizon),
            mdp,
            policy,
            reward,
            last,
        )
    frozen = jax.lax.stop_gradient((mdp, reward, policy))
    infeasible = lanewise(lambda *x: masks.propagate(*x)[1], last > 0, *frozen)
    reward = masks.finite_part(reward)
    value = chain_values(mdp, policy, jnp.zeros_like(last), reward, limits(policy, tol, max_steps))
    return jnp.where(infeasible, -jnp.inf, value)


@rechecks_discount
@partial(jax.jit, static_argnames="horizon")
def occupancy(
    mdp: MDP,
    policy: ArrayLike,
    *,
    tol: ArrayLike = 1e-10,
    max_steps: int = MAX_STEPS,
    horizon: int | None = None,
) -> Array:
    """Count a policy's discounted visits: mu(s, a) = sum_k discount^k Pr(s_k = s, a_k = a).

    Episodes start from `mdp.initial`. The result is not normalised.

    Args:
        mdp: The MDP.
        policy: [S, A] or [C] The chance of each action in its state.
        tol: The error allowed, relative to the size of the result.
        max_steps: The most iterations of the linear solve.
        horizon: The number of steps H in an episode, by default no limit. It must be static.
            `policy` may then have a first axis of length H.

    Returns:
        [S, A] or [C] The visits, or NaN throughout if the solve fails or they are infinite. With a
        horizon, a first axis of length H holds the terms of the sum.

    Raises:
        InputError: If a shape is wrong.

    Examples:
        >>> import numpy as np
        >>> import decoyjax as dj
        >>> mdp = dj.MDP.from_dense(np.ones((1, 2, 1)), discount=0.9)  # one state, two actions
        >>> print(np.round(dj.occupancy(mdp, np.array([[0.8, 0.2]])), 2))
        [[8. 2.]]
    """
    mdp, horizon = promoted(mdp, policy), checked_horizon(horizon)
    policy = by_choice(mdp, policy, "policy", horizon)
    if horizon:
        kernel = partial(finite.occupancies, horizon)
        like = finite.over_time(policy[0], horizon)
        return shaped(mdp, lanewise(kernel, like, mdp, policy, mdp.initial))
    visits = chain_visits(mdp, policy, limits(policy, tol, max_steps))
    return shaped(mdp, lanewise(per_choice, policy, mdp, visits) * policy)


@partial(jax.jit, static_argnames="horizon")
def reach_probability(
    mdp: MDP,
    policy: ArrayLike,
    goal: ArrayLike,
    *,
    tol: ArrayLike = 1e-10,
    max_steps: int = MAX_STEPS,
    horizon: int | None = None,
) -> Array:
    """Find the undiscounted chance that a policy ever visits a set of states.

    Args:
        mdp: The MDP. Its discount counts only where it is 0, which ends the episode.
        policy: [S, A] or [C] The chance of each action in its state.
        goal: [S] True at the states to reach.
        tol: The error allowed, relative to the size of the result.
        max_steps: The most iterations of the linear solve.
        horizon: The number of steps H in an episode, by default no limit. It must be static.
            `policy` may then have a first axis of length H.

    Returns:
        [S] The chance from each state, or NaN throughout if the solve fails. With a horizon it is
        [H, S], and row k holds the chance of being at a goal at some step from k to H - 1.

    Raises:
        InputError: If a shape is wrong.
    """
    mdp, horizon = promoted(mdp, policy), checked_horizon(horizon)
    policy, goal = by_choice(mdp, policy, "policy", horizon), by_state(mdp, goal, "goal")
    going = (mdp.discount > 0) & (goal == 0)
    chain = mdp.with_discount(going.astype(goal.dtype))
    if horizon:
        return lanewise(
            partial(finite.reach, horizon), finite.over_time(goal, horizon), chain, policy, goal
        )
    return chain_values(chain, policy, goal, None, limits(policy, tol, max_steps))
