"""The paper's upper bound: the defender could do no better if she chose the attacker's actions."""

import jax
import numpy as np

from decoyjax.game.game import Game
from decoyjax.game.levers import Plan
from decoyjax.game.view import View, perceive
from decoyjax.mdp.precision import longest_horizon
from decoyjax.mdp.solve import solve_hard, solve_soft

_ALLOWANCE = 1e-9
"""For the error in the values that are compared with the bound, as a share of the stakes."""


def control_bound(game: Game, placed: np.ndarray | None) -> float:
    """The bound for one placement, or with None for all of them at once."""
    each = [_steered(game, view, placed) for view in game.views]
    return float(game.combine(np.array(each))) + _ALLOWANCE * game.stakes


def _steered(game: Game, view: View, placed: np.ndarray | None) -> float:
    levers, discount = game.levers, game.spec.discount
    everywhere = np.ones(len(levers.decoys.names), bool)
    mdp, _, score, ending = perceive(
        view, Plan(np.zeros(levers.size), everywhere if placed is None else placed)
    )
    best = float(np.max(np.asarray(view.weights)))
    score = np.asarray(score)
    if placed is None:
        # An attack that goes on through an unplaced candidate can earn at most the best weight.
        moved = np.asarray(ending) != np.asarray(view.ending)
        score = np.where(moved[np.asarray(mdp.state_of_choice)], best, score)
    score = jax.device_put(score)
    if discount < 1 and not view.rational:
        # A soft value is never below the hard one, and this solver is compiled already.
        solution = view.compiled(solve_soft)(mdp, score, 1e-14 * game.stakes, 1e-10 * game.stakes)
    else:
        solution = view.compiled(solve_hard)(mdp, score, 1e-10 * game.stakes)
    if not solution.converged:
        return best
    horizon = 1 / (1 - discount) if discount < 1 else longest_horizon(solution.value)
    value = np.asarray(mdp.initial) @ np.asarray(solution.value)
    return min(float(value) + float(solution.residual) * horizon, best)
