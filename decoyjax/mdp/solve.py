"""Soft and hard Bellman backups and solves."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from decoyjax.errors import ConvergenceError, InputError
from decoyjax.mdp.backends.base import MAX_STEPS, Limits, Optimum
from decoyjax.mdp.backup import backup
from decoyjax.mdp.checks import traced
from decoyjax.mdp.dynamics import expected, per_choice, per_state, undiscounted
from decoyjax.mdp.implicit import optimum
from decoyjax.mdp.model import MDP, by_choice, by_state


class Solution(eqx.Module):
    """`policy` and `log_policy` are shaped like the reward."""

    value: Float[Array, " S"]
    policy: Float[Array, "..."]
    log_policy: Float[Array, "..."]
    """Exact where `policy` underflows to 0, and never -inf."""
    converged: Bool[Array, ""]
    finite: Bool[Array, ""]
    """False if the solve failed because there is no finite value."""
    residual: Float[Array, ""]
    """Bounds max |TV - V|, so the error of `value` is at most residual / (1 - discount)."""
    steps: Int[Array, ""]

    def check(self) -> "Solution":
        """Raise unless every solve converged, and say why. Call it outside jit."""
        if not np.all(self.finite):
            raise InputError(
                "there is no finite value: an input is not finite, or at discount 1 a loop gains "
                "reward or entropy for ever, or loses it with no way out. Use a discount below 1."
            )
        if not np.all(self.converged):
            raise ConvergenceError(
                f"the Bellman residual is still {np.max(self.residual):.3g} after "
                f"{np.max(self.steps)} steps. Raise max_steps or tol."
            )
        return self


def solve_soft(
    mdp: MDP,
    reward: ArrayLike,
    temperature: ArrayLike,
    tol: ArrayLike = 1e-8,
    *,
    guess: ArrayLike | None = None,
    max_steps: int = MAX_STEPS,
) -> Solution:
    """The fixed point of V(s) = t log sum_a exp((r(s, a) + discount * E V(s')) / t).

    `tol` bounds the error of the values, down to what their float type can resolve. `guess` is a
    warm start. Derivatives are implicit, and NaN if any solve behind them failed.
    """
    if _is_zero(temperature):
        return solve_hard(mdp, reward, tol, guess=guess, max_steps=max_steps)
    return _solve_soft(mdp, _array(reward), temperature, guess, _positive(tol), max_steps)


def solve_hard(
    mdp: MDP,
    reward: ArrayLike,
    tol: ArrayLike = 1e-8,
    *,
    guess: ArrayLike | None = None,
    max_steps: int = MAX_STEPS,
) -> Solution:
    """The fixed point of V(s) = max_a r(s, a) + discount * E V(s').

    The policy is uniform over tied actions, so it ends the episode wherever that is optimal.
    `guess` is not used at discount 1, where the start decides which fixed point is found.
    """
    return _solve_hard(mdp, _array(reward), guess, _positive(tol), max_steps)


def soft_backup(mdp: MDP, reward: ArrayLike, value: ArrayLike, temperature: ArrayLike) -> Array:
    """One soft Bellman backup of `value`."""
    return _backup(mdp, _array(reward), value, None if _is_zero(temperature) else temperature)


def hard_backup(mdp: MDP, reward: ArrayLike, value: ArrayLike) -> Array:
    """One hard Bellman backup of `value`."""
    return _backup(mdp, _array(reward), value, None)


@jax.jit
def _backup(mdp: MDP, reward: Array, value: ArrayLike, temperature: ArrayLike | None) -> Array:
    mdp, reward = by_choice(mdp, reward, "reward")
    heat = None if temperature is None else _heat(temperature, reward)
    return backup(mdp, reward, by_state(mdp, value, "value"), heat)[0]


@jax.jit
def _solve_soft(
    mdp: MDP, reward: Array, temperature: ArrayLike, guess: Any, tol: ArrayLike, max_steps: int
) -> Solution:
    mdp, reward = by_choice(mdp, reward, "reward")
    heat, guess = _heat(temperature, reward), _start(mdp, guess)
    return _solution(mdp, optimum(mdp, reward, heat, guess, limits(reward, tol, max_steps)))


@jax.jit
def _solve_hard(mdp: MDP, reward: Array, guess: Any, tol: ArrayLike, max_steps: int) -> Solution:
    mdp, reward = by_choice(mdp, reward, "reward")
    effort = limits(reward, tol, max_steps)
    below = _from_below(*lax.stop_gradient((mdp, reward, effort)))
    guess = jnp.where(undiscounted(mdp), below, _start(mdp, guess))
    return _solution(mdp, optimum(mdp, reward, None, guess, effort))


def _start(mdp: MDP, guess: Any) -> Float[Array, " S"]:
    guess = by_state(mdp, jnp.zeros(mdp.num_states) if guess is None else guess, "guess")
    return jnp.where(jnp.isfinite(guess), guess, 0)


def _from_below(mdp: MDP, reward: Array, effort: Limits) -> Float[Array, " S"]:
    """A start for the hard solve from which it rises to the true value, even at discount 1.

    There, a loop without rewards sustains any value, so the backup has many fixed points. The
    true one is the least that lies above the value of the losses alone, with such loops worth 0.
    """
    zero = jnp.zeros(mdp.num_states, reward.dtype)
    if mdp.solver == "acyclic":
        return zero

    def shrink(state: tuple[Array, Array]) -> tuple[Array, Array]:
        free = (reward == 0) & (expected(mdp, 1 - state[0]) == 0)
        idle = jnp.minimum(per_state(mdp, free.astype(reward.dtype)), 1)
        return idle, jnp.any(idle != state[0])

    needed = undiscounted(mdp) & jnp.any(reward < 0)
    idle, _ = lax.while_loop(lambda state: state[1], shrink, (zero + 1, needed))
    losses = jnp.minimum(reward, 0) * (1 - per_choice(mdp, idle))
    stopped = mdp._with(discount=mdp.discount * (1 - idle))
    effort = effort._replace(max_steps=jnp.where(needed, effort.max_steps, 0))
    return optimum(stopped, losses, None, zero, effort).value


def limits(like: Array, tol: ArrayLike, max_steps: ArrayLike = MAX_STEPS) -> Limits:
    return Limits(jnp.asarray(tol, like.dtype), jnp.asarray(max_steps, jnp.int32))


def _solution(mdp: MDP, found: Optimum) -> Solution:
    log_policy = found.log_policy.reshape(mdp.choice_shape)
    return Solution(
        value=found.value,
        policy=jnp.exp(log_policy),
        log_policy=log_policy,
        converged=found.settled & found.finite,
        finite=found.finite,
        residual=found.residual,
        steps=found.steps,
    )


def _heat(temperature: ArrayLike, like: Array) -> Array:
    """A traced temperature cannot be refused: 0 acts as the hard limit, and less gives NaN."""
    heat = jnp.asarray(temperature, like.dtype)
    if heat.ndim:
        raise InputError(f"temperature has shape {heat.shape}. Give one number, or use vmap.")
    return jnp.where(heat > 0, heat, jnp.where(heat == 0, 1e-18, jnp.nan).astype(like.dtype))


def _is_zero(temperature: Any) -> bool:
    if traced(temperature) or np.ndim(temperature):
        return False
    if not 0 <= float(temperature) < np.inf:
        raise InputError(f"temperature is {temperature}. It must be 0 or a positive number.")
    return float(temperature) == 0


def _positive(tol: Any) -> Any:
    if not traced(tol) and not float(tol) >= 0:
        raise InputError(f"tol is {tol}. It must be 0 or a positive number.")
    return tol


def _array(x: Any) -> Any:
    return jnp.asarray(x) if isinstance(x, list | tuple) else x
