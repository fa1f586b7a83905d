"""The long-run reward per step, and where a policy spends the long run."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from decoyjax.mdp import arguments
from decoyjax.mdp.anchor import Anchor
from decoyjax.mdp.arguments import Task, as_array, by_choice, limits, promoted, shaped
from decoyjax.mdp.backends.base import MAX_STEPS, Limits
from decoyjax.mdp.checks import SLACK
from decoyjax.mdp.dynamics import chain_product, per_choice
from decoyjax.mdp.implicit import chain_values, chain_visits, optimum
from decoyjax.mdp.lanes import lanewise
from decoyjax.mdp.model import MDP
from decoyjax.mdp.sharding import auto_sharded
from decoyjax.mdp.solution import Solution

_SAME_CLASS_TOL = 1e-3
"""Enough to tell a solve that converges from one that drifts."""


def solve_average(
    mdp: MDP,
    reward: ArrayLike,
    temperature: ArrayLike,
    tol: ArrayLike = 1e-8,
    *,
    guess: ArrayLike | None = None,
    max_steps: int = MAX_STEPS,
    mask: ArrayLike | None = None,
    reference: ArrayLike | None = None,
) -> Solution:
    """Solve an MDP for the best long-run reward per step, plus `temperature` times entropy.

    The gain g and the relative values V solve

        g + V(s) = t log sum_a reference(s, a) exp(Q(s, a) / t),   Q = reward + E V(s'),

    with V = 0 at state 0, or at the first state that masks leave an action. The discount is
    ignored, and periodic chains are fine. The function is pure, as `solve_soft` is.

    Args:
        mdp: The MDP. No action that is allowed may end the episode.
        reward: [S, A] or [C], or [S]. A reward of -inf rules an action out.
        temperature: The scalar t, or 0 for a hard solve.
        tol: The error allowed in the gain, and the error aimed at in the values.
        guess: [S] Values to start from, such as those of a similar solve.
        max_steps: The most iterations.
        mask: Shaped like the policy, and False for an action that is ruled out.
        reference: A reference policy, as for `solve_soft`.

    Returns:
        The gain, values, policy and Q-values. It has not converged if the gain depends on where one
        starts, or if an episode can end.

    Raises:
        InputError: If a shape is wrong, or an argument that is not traced is out of range.

    Examples:
        >>> import decoyjax as dj
        >>> mdp = dj.MDP.from_successors([[[0], [1]], [[1], [0]]], 1.0)  # stay, or switch
        >>> solution = dj.solve_average(mdp, [[1.0, 0.0], [0.0, 3.0]], 0).check()
        >>> print(f"{solution.gain:.2f}", solution.policy.argmax(axis=1))
        1.50 [1 1]
    """
    task = Task.of(reward, temperature, mask, reference)
    return _solve(mdp, task, as_array(guess), arguments.checked_tol(tol), max_steps)


@jax.jit
@auto_sharded
def stationary(
    mdp: MDP, policy: ArrayLike, *, tol: ArrayLike = 1e-10, max_steps: int = MAX_STEPS
) -> Array:
    """Find the share of the long run that a policy spends on each choice.

    The discount is ignored. For the policy of `solve_average`, this is the gradient of the gain in
    the rewards.

    Args:
        mdp: The MDP.
        policy: [S, A] or [C] The chance of each action in its state. A state in which it is all
            zeros takes no part.
        tol: The error allowed, relative to the largest share.
        max_steps: The most iterations of the linear solve.

    Returns:
        [S, A] or [C] Shares that sum to 1. They are NaN throughout if they depend on where one
        starts, if an episode can end, or if the solve fails.

    Raises:
        InputError: If a shape is wrong.
    """
    mdp = _continuing(promoted(mdp, policy))
    policy = by_choice(mdp, policy, "policy")
    effort = limits(policy, tol, max_steps)
    start = lanewise(_start, mdp.initial, *lax.stop_gradient((mdp, policy)))
    shares = chain_visits(mdp.unchecked(initial=start), policy, effort)
    unique = _one_closed_class(*lax.stop_gradient((mdp, policy, shares, effort)))
    # Rounding leaves a transient state just beside 0, on either side.
    shares -= lax.stop_gradient(jnp.minimum(shares, 0))
    shares *= jnp.where(unique, 1, jnp.nan).astype(shares.dtype)
    return shaped(mdp, lanewise(per_choice, policy, mdp, shares) * policy)


@jax.jit
@auto_sharded
def _solve(mdp: MDP, task: Task, guess: Any, tol: Any, max_steps: Any) -> Solution:
    mdp = _continuing(promoted(mdp, task.reward))
    reward, temperature, prior = task.flat(mdp, None)
    start = arguments.first_guess(mdp, guess)
    found = optimum(mdp, reward, temperature, start, limits(reward, tol, max_steps))
    return found.solution(mdp, prior)


def _continuing(mdp: MDP) -> MDP:
    """It is marked as discounted, since nothing that serves episodes without an end applies."""
    one = jnp.ones((), mdp.probabilities.dtype)
    return mdp.unchecked(discount=one, average=True, discounted=True, contracting=False)


def _start(mdp: MDP, policy: Array) -> Array:
    """1 at the anchor and 0 elsewhere, or NaN if the policy can end an episode."""
    anchor = Anchor.of(mdp, policy)
    stored = mdp.backend.storage.load_unpadded(mdp)
    going_on = chain_product(stored, policy, anchor.feasible.astype(policy.dtype))
    whole = jnp.all(~anchor.feasible | (jnp.abs(going_on - 1) <= SLACK), axis=0)
    whole &= anchor.feasible.any(axis=0)
    return anchor.only(jnp.where(whole, 1, jnp.nan).astype(policy.dtype))


def _one_closed_class(mdp: MDP, policy: Array, shares: Array, effort: Limits) -> Array:
    """Whether a reward at the likeliest state has the same gain from every start."""
    likeliest = jnp.arange(len(shares), dtype=jnp.int32) == lax.argmax(shares, 0, jnp.int32)
    effort = effort._replace(tol=jnp.full_like(effort.tol, _SAME_CLASS_TOL))
    return jnp.isfinite(
        chain_values(mdp, policy, likeliest.astype(shares.dtype), None, effort)
    ).all()
