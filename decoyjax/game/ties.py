"""A rational attacker's best responses, and the two ways to break his ties."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from decoyjax.game.view import Perceived
from decoyjax.mdp.backup import choose
from decoyjax.mdp.dynamics import lookahead, per_choice, per_state, staying, undiscounted
from decoyjax.mdp.implicit import optimum
from decoyjax.mdp.policies import policy_value
from decoyjax.mdp.precision import largest, leak
from decoyjax.mdp.solve import Solution, limits, solve_hard

TIE = 1e-10
"""Actions are tied if their values differ by less than this share of the rewards behind them."""

_FORBIDDEN = -1e100


class Tiebreak(NamedTuple):
    policy: Float[Array, " C"]
    defender_value: Float[Array, ""]
    converged: Bool[Array, ""]


def respond_rationally(seen: Perceived) -> tuple[Solution, Tiebreak]:
    """The attacker's solve, and the tie-breaks best and worst for the defender, stacked."""
    mdp = seen.mdp
    solution = solve_hard(mdp, seen.reward, tol=0)
    regret = per_choice(mdp, solution.value) - seen.reward - lookahead(mdp, solution.value)
    # Rounding follows the sizes of the rewards that went into a value, even where they cancel.
    size = policy_value(mdp, solution.policy, jnp.abs(seen.reward))
    size = jnp.fmax(size, jnp.abs(solution.value))
    tied = regret <= TIE * (per_choice(mdp, size) + lookahead(mdp, size))
    tied |= solution.policy > 0
    # Waiting for free ties with any progress at discount 1, but is no way to achieve it.
    waits = per_choice(mdp, mdp.discount) * staying(mdp) > 1 - leak(regret)
    moves = per_state(mdp, (tied & ~waits).astype(float)) > 0
    tied &= ~(waits & per_choice(mdp, moves))
    # Rising from a policy that ends wherever one can, the solve never settles on a longer loop.
    uniform = jnp.exp(choose(mdp, jnp.where(tied, 0.0, -1.0), None)[1])
    # Over an endless attack, regrets too small to break a tie could add up to a real loss.
    price = 1e3 * largest(seen.score) / jnp.maximum(largest(solution.value), 1e-100)
    penalty = jnp.where(undiscounted(mdp), price * jnp.maximum(regret, 0), 0)

    def tiebreak(sign: Array) -> Tiebreak:
        reward = jnp.where(tied, sign * seen.score - penalty, _FORBIDDEN)
        start = policy_value(mdp, uniform, reward, tol=0)
        found = optimum(mdp, reward, None, start, limits(reward, 0))
        policy = jnp.exp(found.log_policy)
        value = mdp.initial @ policy_value(mdp, policy, seen.score, tol=0)
        return Tiebreak(policy, value, found.settled & found.finite & jnp.isfinite(value))

    return solution, jax.lax.map(tiebreak, jnp.array([1.0, -1.0]))
