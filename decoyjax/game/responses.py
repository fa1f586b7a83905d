"""How an attacker responds to what he sees. Every solve of his problem is made here."""

import abc
from collections.abc import Callable
from dataclasses import replace

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float

from decoyjax.errors import InputError
from decoyjax.game.callables import UserFunction
from decoyjax.game.view import View
from decoyjax.mdp.arguments import first_guess, limits
from decoyjax.mdp.backup import choose
from decoyjax.mdp.dynamics import lookahead, per_choice, per_state, staying, undiscounted
from decoyjax.mdp.implicit import optimum
from decoyjax.mdp.policies import policy_value
from decoyjax.mdp.precision import NEVER, largest, leak, rounding
from decoyjax.mdp.solution import Solution
from decoyjax.mdp.solve import solve_hard, solve_soft

TIE = 1e-10
"""Actions are tied if their values differ by less than this share of the rewards behind them."""

_REGRET_PRICE = 1e3
"""What a tie-break pays for the attacker's regret, as a multiple of the defender's stakes."""
_POLICY_SLACK = 1e-4
"""How far from 1 a state's probabilities may sum in a user's policy, as in an MDP's rows."""

Guess = Float[Array, " S"] | None
Respond = Callable[[View], Solution | ArrayLike]


class AttackerModel(eqx.Module):
    @abc.abstractmethod
    def __call__(self, view: View, guess: Guess, tol: ArrayLike) -> Solution:
        """`guess` is a warm start, and `tol` is the error allowed in his log-probabilities."""


class Soft(AttackerModel):
    """pi(a | s) = exp((Q(s, a) - V(s)) / t)"""

    def __call__(self, view: View, guess: Guess, tol: ArrayLike) -> Solution:
        temperature = view.temperature
        return solve_soft(view.mdp, view.reward, temperature, tol * temperature, guess=guess)


class Indifferent(AttackerModel):
    """A rational attacker who picks evenly among his best choices."""

    def __call__(self, view: View, guess: Guess, tol: ArrayLike) -> Solution:
        return solve_hard(view.mdp, view.reward, tol=0, guess=guess)


class Rational(AttackerModel):
    """A best response, and of those the best for the defender. Its policy has no derivative."""

    def __call__(self, view: View, guess: Guess, tol: ArrayLike) -> Solution:
        solution = Indifferent()(view, guess, tol)
        log_policy, converged = _break_ties(*lax.stop_gradient((view, solution)))
        return replace(
            solution,
            policy=jnp.exp(log_policy),
            log_policy=log_policy,
            converged=solution.converged & converged,
        )


class Frozen(AttackerModel):
    model: AttackerModel

    def __call__(self, view: View, guess: Guess, tol: ArrayLike) -> Solution:
        model, view = lax.stop_gradient((self.model, view))
        return model(view, guess, tol)


class Custom(AttackerModel):
    """A user's function from a View to a Solution or a policy."""

    function: UserFunction

    def __call__(self, view: View, guess: Guess, tol: ArrayLike) -> Solution:
        answer, mdp = self.function(view), view.mdp
        policy = answer.policy if isinstance(answer, Solution) else answer
        if jnp.shape(policy) != view.reward.shape:
            raise InputError(
                f"the attacker model {self.function.name} must return a Solution, or a policy of "
                f"shape {view.reward.shape}. It returned one of shape {jnp.shape(policy)}."
            )
        policy = jnp.asarray(policy, view.reward.dtype)
        totals = per_choice(mdp, per_state(mdp, policy))
        valid = jnp.all((policy >= 0) & (jnp.abs(totals - 1) <= _POLICY_SLACK))
        # An action that a fix has removed does not exist, so the others share its chance.
        exists = view.reward > -jnp.inf
        policy = jnp.where(exists, policy, 0)
        left = per_choice(mdp, per_state(mdp, policy))
        valid, left = valid & jnp.all(left > 0), jnp.where(left > 0, left, 1)
        if not isinstance(answer, Solution):
            return _solution_of(view, policy / left, valid)
        log_policy = jnp.where(exists, answer.log_policy - jnp.log(left), NEVER)
        converged = answer.converged & valid
        return replace(answer, policy=policy / left, log_policy=log_policy, converged=converged)


def _solution_of(view: View, policy: Float[Array, " C"], valid: Bool[Array, ""]) -> Solution:
    """The value is what the policy earns in his own eyes, less its divergence from the prior."""
    used = policy > 0
    log_policy = jnp.where(used, jnp.log(jnp.where(used, policy, 1)), NEVER)
    reward = jnp.where(used, view.reward - view.temperature * log_policy, 0)
    value = policy_value(view.mdp, policy, reward)
    return Solution(
        value=value,
        policy=policy,
        log_policy=log_policy,
        converged=valid & jnp.all(jnp.isfinite(value)),
        finite=jnp.array(True),
        residual=jnp.zeros_like(view.temperature),
        steps=jnp.int32(0),
        q_values=view.reward + lookahead(view.mdp, value),
    )


def _break_ties(view: View, solution: Solution) -> tuple[Float[Array, " C"], Bool[Array, ""]]:
    """The log-policy that serves the defender best among the attacker's best responses."""
    tied, regret = best_choices(view, solution)
    # Over an endless attack, regrets too small to break a tie could add up to a real loss.
    unit = jnp.maximum(largest(solution.value), jnp.finfo(regret.dtype).tiny ** 0.25)
    price = _REGRET_PRICE * largest(view.defender_reward) / unit
    penalty = jnp.where(undiscounted(view.mdp) & tied, price * jnp.maximum(regret, 0), 0)
    reward = jnp.where(tied, view.defender_reward - penalty, -jnp.inf)
    # Rising from a policy that ends wherever one can, the solve never settles on a longer loop.
    mdp = view.true_mdp
    uniform = jnp.exp(choose(mdp, tied.astype(reward.dtype), None)[1])
    start = policy_value(mdp, uniform, jnp.where(tied, reward, 0), tol=0)
    found = optimum(mdp, reward, None, first_guess(mdp, start), limits(reward, 0))
    return found.log_policy, found.settled & found.finite


def best_choices(view: View, solution: Solution) -> tuple[Bool[Array, " C"], Float[Array, " C"]]:
    """The attacker's best choices, and what each choice loses him."""
    mdp, value = view.mdp, solution.value
    regret = per_choice(mdp, value) - view.reward - lookahead(mdp, value)
    # Rounding follows the sizes of the rewards that went into a value, even where they cancel.
    used = jnp.where(solution.policy > 0, jnp.abs(view.reward), 0)
    size = jnp.fmax(policy_value(mdp, solution.policy, used), jnp.abs(value))
    size = per_choice(mdp, size) + lookahead(mdp, size)
    tied = (regret <= jnp.maximum(TIE * size, rounding(size))) | (solution.policy > 0)
    # Waiting for free ties with any progress at discount 1, but is no way to achieve it.
    waits = per_choice(mdp, mdp.discount) * staying(mdp) > 1 - leak(value)
    moves = per_state(mdp, (tied & ~waits).astype(value.dtype)) > 0
    return tied & ~(waits & per_choice(mdp, moves)), regret
