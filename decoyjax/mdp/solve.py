"""Soft and hard Bellman backups and solves."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from decoyjax.mdp import arguments
from decoyjax.mdp.arguments import Task, as_array, by_state, limits
from decoyjax.mdp.backends.base import MAX_STEPS, Limits
from decoyjax.mdp.dynamics import per_choice, per_state, undiscounted
from decoyjax.mdp.horizon import backward_induction
from decoyjax.mdp.implicit import Optimum, optimum
from decoyjax.mdp.lanes import lanewise
from decoyjax.mdp.masks import finite_part
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import rounding
from decoyjax.mdp.solution import Solution


def solve_soft(
    mdp: MDP,
    reward: ArrayLike,
    temperature: ArrayLike,
    tol: ArrayLike = 1e-8,
    *,
    guess: ArrayLike | None = None,
    max_steps: int = MAX_STEPS,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    horizon: int | None = None,
    terminal: ArrayLike | None = None,
) -> Solution:
    """Solve an MDP for an agent who maximises reward plus `temperature` times entropy.

    The values are the fixed point of

        V(s) = t log sum_a reference(s, a) exp(Q(s, a) / t),   Q = reward + discount * E V(s').

    The function is pure, and works under `jit`, `vmap`, `grad`, `jvp` and `hessian`. Derivatives
    come from the fixed-point equation, and are NaN if any solve behind them failed.

    Args:
        mdp: The MDP.
        reward: [S, A] for a dense MDP and [C] for a sparse one, or [S] to pay the same for each of
            a state's actions. A reward of -inf rules an action out.
        temperature: The scalar t, at least 0, in units of reward.
        tol: The error allowed in the values, down to what their float type can resolve.
        guess: [S] Values to start from, such as those of a similar solve.
        max_steps: The most iterations.
        mask: Shaped like the policy, and False for an action that is ruled out.
        reference: A policy, by default 1 everywhere. It turns the entropy bonus into a penalty on
            the KL divergence from that policy.
        horizon: The number of steps H in an episode, by default no limit. It must be static.
            `reward`, `mask` and `reference` may then have a first axis of length H.
        terminal: [S] Each state's value after the last step of a horizon, by default 0.

    Returns:
        The values, policy and Q-values. A failed solve raises nothing, so read `converged` or call
        `check()`.

    Raises:
        InputError: If a shape is wrong, or an argument that is not traced is out of range.

    Examples:
        The gradient of the start's value in the rewards is the policy's occupancy.

        >>> import jax
        >>> import numpy as np
        >>> import decoyjax as dj
        >>> mdp = dj.MDP.from_dense(np.ones((1, 2, 1)), discount=0.9)  # one state, two actions
        >>> reward = np.array([[1.0, 0.0]])
        >>> print(np.round(dj.solve_soft(mdp, reward, 1.0).check().policy, 2))
        [[0.73 0.27]]
        >>> print(np.round(jax.grad(lambda r: dj.solve_soft(mdp, r, 1.0).value[0])(reward), 1))
        [[7.3 2.7]]
    """
    task = Task.of(reward, temperature, mask, reference)
    tol, horizon = arguments.checked_tol(tol), arguments.checked_horizon(horizon)
    return _solve(mdp, task, as_array(guess), tol, max_steps, as_array(terminal), horizon)


def solve_hard(
    mdp: MDP,
    reward: ArrayLike,
    tol: ArrayLike = 1e-8,
    *,
    guess: ArrayLike | None = None,
    max_steps: int = MAX_STEPS,
    mask: ArrayLike | None = None,
    horizon: int | None = None,
    terminal: ArrayLike | None = None,
) -> Solution:
    """Solve an MDP for an agent who maximises reward alone.

    The values are the fixed point of V(s) = max_a reward(s, a) + discount * E V(s'). This is
    `solve_soft` at temperature 0, and it can be transformed in the same ways.

    Args:
        mdp: The MDP.
        reward: [S, A] or [C], or [S]. A reward of -inf rules an action out.
        tol: The error allowed in the values, down to what their float type can resolve.
        guess: [S] Values to start from. It is not used at discount 1, where the start would decide
            which fixed point is found.
        max_steps: The most iterations.
        mask: Shaped like the policy, and False for an action that is ruled out.
        horizon: The number of steps H in an episode, by default no limit. It must be static.
            `reward` and `mask` may then have a first axis of length H.
        terminal: [S] Each state's value after the last step of a horizon, by default 0.

    Returns:
        The values, policy and Q-values. The policy is uniform over tied actions, so it ends the
        episode wherever that is optimal. Read `converged` or call `check()`.

    Raises:
        InputError: If a shape is wrong, or an argument that is not traced is out of range.

    Examples:
        >>> import numpy as np
        >>> import decoyjax as dj
        >>> mdp = dj.MDP.from_dense(np.ones((1, 2, 1)), discount=0.9)  # one state, two actions
        >>> solution = dj.solve_hard(mdp, [[1.0, 0.0]]).check()
        >>> print(np.round(solution.value, 2), solution.policy)
        [10.] [[1. 0.]]
    """
    return solve_soft(
        mdp,
        reward,
        0,
        tol,
        guess=guess,
        max_steps=max_steps,
        mask=mask,
        horizon=horizon,
        terminal=terminal,
    )


def soft_backup(
    mdp: MDP,
    reward: ArrayLike,
    value: ArrayLike,
    temperature: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Array:
    """Apply the soft Bellman operator of `solve_soft` once.

    Args:
        mdp: The MDP.
        reward: [S, A] or [C], or [S]. A reward of -inf rules an action out.
        value: [S] The values of the next states.
        temperature: A scalar, at least 0.
        mask: Shaped like a policy, and False for an action that is ruled out.
        reference: A reference policy, as for `solve_soft`.

    Returns:
        [S] The values one step earlier.

    Raises:
        InputError: If a shape is wrong, or an argument that is not traced is out of range.
    """
    return _backup(mdp, Task.of(reward, temperature, mask, reference), as_array(value))


def hard_backup(
    mdp: MDP, reward: ArrayLike, value: ArrayLike, *, mask: ArrayLike | None = None
) -> Array:
    """Apply the hard Bellman operator of `solve_hard` once.

    Args:
        mdp: The MDP.
        reward: [S, A] or [C], or [S]. A reward of -inf rules an action out.
        value: [S] The values of the next states.
        mask: Shaped like a policy, and False for an action that is ruled out.

    Returns:
        [S] The values one step earlier.

    Raises:
        InputError: If a shape is wrong, or `mask` is not true or false.
    """
    return soft_backup(mdp, reward, value, 0, mask=mask)


@jax.jit
def _backup(mdp: MDP, task: Task, value: ArrayLike) -> Array:
    mdp = arguments.promoted(mdp, task.reward)
    reward, temperature, _ = task.flat(mdp, None)
    later = by_state(mdp, value, "value")
    return backward_induction(1, mdp, reward[None], temperature, later).value[0]


@arguments.rechecks_discount
@partial(jax.jit, static_argnames="horizon")
def _solve(
    mdp: MDP, task: Task, guess: Any, tol: Any, max_steps: Any, terminal: Any, horizon: int | None
) -> Solution:
    mdp = arguments.promoted(mdp, task.reward)
    reward, temperature, prior = task.flat(mdp, horizon)
    last = arguments.terminal_values(mdp, terminal, horizon)
    if horizon:
        return _finite_horizon(horizon, mdp, reward, temperature, last).solution(mdp, prior)
    effort = limits(reward, tol, max_steps)
    guess = arguments.first_guess(mdp, guess)
    if temperature is None and not mdp.discounted:
        below = _from_below(*lax.stop_gradient((mdp, reward, effort)))
        guess = jnp.where(undiscounted(mdp), arguments.first_guess(mdp, below), guess)
    return optimum(mdp, reward, temperature, guess, effort).solution(mdp, prior)


def _finite_horizon(
    horizon: int, mdp: MDP, reward: Array, temperature: Array | None, last: Array
) -> Optimum:
    found = backward_induction(horizon, mdp, reward, temperature, last)
    size = jnp.max(jnp.abs(finite_part(lax.stop_gradient(found.value))))
    finite = jnp.isfinite(size)
    return Optimum(
        found.value,
        found.log_policy,
        found.q_values,
        rounding(size),
        jnp.int32(horizon),
        finite,
        finite,
    )


def _from_below(mdp: MDP, reward: Array, effort: Limits) -> Float[Array, " S"]:
    """A start for the hard solve from which it rises to the true value, even at discount 1.

    There, a loop without rewards sustains any value, so the backup has many fixed points. The
    true one is the least that lies above the value of the losses alone, with such loops worth 0.
    """
    zero = jnp.zeros(mdp.num_states, reward.dtype)
    if mdp.solver == "acyclic":
        return zero
    needed = undiscounted(mdp) & jnp.any(reward < 0)
    idle, losses = lanewise(_free_loops, (zero, reward), mdp, reward, needed)
    stopped = mdp.unchecked(discount=mdp.discount * (1 - idle))
    effort = effort._replace(max_steps=jnp.where(needed, effort.max_steps, 0))
    return optimum(stopped, losses, None, zero, effort).value


def _free_loops(mdp: MDP, reward: Array, needed: Array) -> tuple[Array, Array]:
    """1 at the states that can avoid all rewards for ever, and the losses of the others."""

    def shrink(state: tuple[Array, Array]) -> tuple[Array, Array]:
        free = (reward == 0) & (mdp.expected(1 - state[0]) == 0)
        idle = jnp.minimum(per_state(mdp, free.astype(reward.dtype)), 1)
        return idle, jnp.any(needed & (idle != state[0]))

    everywhere = jnp.ones((mdp.num_states, *reward.shape[1:]), reward.dtype)
    idle, _ = lax.while_loop(lambda state: state[1], shrink, (everywhere, jnp.any(needed)))
    return idle, jnp.where(per_choice(mdp, idle) == 1, 0, jnp.minimum(reward, 0))
