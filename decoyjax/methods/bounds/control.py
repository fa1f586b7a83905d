"""The paper's upper bound: the defender could do no better if she chose the attacker's actions.

It holds for any attacker model.
"""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Array

from decoyjax.game.batches import once
from decoyjax.game.evaluation import response_to, view_of
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.follower import Follower
from decoyjax.game.responses import Soft
from decoyjax.game.view import View, on_true_mdp
from decoyjax.mdp.model import MDP
from decoyjax.mdp.solve import solve_hard
from decoyjax.methods.bounds.error import ALLOWANCE, horizon

_TOL, _TEMPERATURE = 1e-10, 1e-14
"""As shares of the value scale. So cold a soft solve stands in for a hard one."""


def why_unusable(evaluator: Evaluator) -> str | None:
    own = evaluator.game.own_objective
    return None if own is None else "no bound is known for your own objective"


def bound(evaluator: Evaluator, selection: np.ndarray | None = None) -> float:
    """For the binary entries of `selection`, or by default for every choice of them at once."""
    each = [_against(evaluator, follower, selection) for follower in evaluator.exact.followers]
    return (
        float(evaluator.exact.mixture.combine(np.array(each)))
        + ALLOWANCE * evaluator.problem.value_scale
    )


def _against(evaluator: Evaluator, follower: Follower, selection: np.ndarray | None) -> float:
    space, best = evaluator.space, max(evaluator.problem.ending_weights)
    view = view_of(follower, space.split(space.encode(None) if selection is None else selection))
    reward, initial = np.asarray(view.defender_reward), np.asarray(follower.mdp.initial)
    if selection is None and space.continuous < space.size:
        # From a state that a measure may change, she can earn at most her best weight.
        everything = (np.arange(space.size) >= space.continuous).astype(float)
        changed = _changed_states(view, view_of(follower, space.split(everything)))
        if not initial[~changed].any():
            return best
        reward = np.where(changed[np.asarray(follower.mdp.state_of_choice)], best, reward)
        view = replace(view, placed=jax.device_put(changed.astype(float)))
    view, stakes = (
        on_true_mdp(view, reward, _TEMPERATURE * evaluator.problem.value_scale),
        evaluator.problem.value_scale,
    )
    discounted = evaluator.problem.spec.defender_discount < 1
    if discounted and isinstance(follower.model, Soft):
        # A soft value is never below the hard one, and this solver is compiled already.
        solution = response_to(follower.model, view, _TOL / _TEMPERATURE)
    else:
        solution = once(solve_hard, follower.mdp, view.mdp, view.reward, _TOL * stakes)
    if not solution.converged:
        return best
    discount = evaluator.problem.spec.defender_discount
    steps = (
        1 / (1 - discount) if discounted else once(_length, follower.mdp, view.mdp, solution.policy)
    )
    return min(
        float(initial @ np.asarray(solution.value)) + float(solution.residual) * float(steps), best
    )


def _length(mdp: MDP, policy: Array) -> Array:
    return horizon(mdp, policy, discounted=False)


def _changed_states(before: View, after: View) -> np.ndarray:
    mdp = before.undefended
    changed = np.zeros(mdp.num_states, bool)
    if after.placed is not None:
        changed |= np.asarray(after.placed) > 0
    if after.actual is not None:
        choices = np.asarray(mdp.choice_of_transition)[
            np.asarray(before.actual) != np.asarray(after.actual)
        ]
        changed[np.asarray(mdp.state_of_choice)[choices]] = True
    return changed
