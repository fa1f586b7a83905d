"""What a given defense achieves."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from decoyjax.errors import located
from decoyjax.game.arena import Arena
from decoyjax.game.endings import Ending
from decoyjax.game.game import Game, game_of, in_float64
from decoyjax.game.levers import Plan
from decoyjax.game.problem import Problem
from decoyjax.game.records import Defense, Outcome, Result
from decoyjax.game.ties import respond_rationally
from decoyjax.game.view import Perceived, View, perceive
from decoyjax.game.visits import count_visits
from decoyjax.mdp.solve import solve_soft


class Attack(NamedTuple):
    seen: Perceived
    value: np.ndarray
    policy: np.ndarray
    visits: np.ndarray
    outcome: Outcome


@in_float64
def evaluate(problem: Problem, defense: Defense | Mapping | None = None) -> Result:
    """The outcome when each attacker best-responds to `defense`, by default none.

    A solve that misses its tolerance sets `converged` to False.
    """
    game = game_of(problem)
    plan = game.levers.plan(defense)
    with located(problem.source):
        return assess(game, plan)


def assess(game: Game, plan: Plan) -> Result:
    """Over several types the figures are weighted means, or those of the worst type."""
    each = [attack(*pair, plan).outcome for pair in zip(game.arenas, game.views, strict=True)]
    values = np.array([outcome.defender_value for outcome in each])
    weights = np.eye(len(each))[np.argmin(values)] if game.worst_case else game.weights

    def mean(key: str) -> float:
        return float(weights @ [getattr(outcome, key) for outcome in each])

    ties = np.array([outcome.defender_value_worst_tie for outcome in each], float)
    worst_tie = float(game.combine(np.where(np.isnan(ties), values, ties)))
    return Result(
        defender_value=mean("defender_value"),
        attacker_value=mean("attacker_value"),
        target_probability=mean("target_probability"),
        decoy_probability=mean("decoy_probability"),
        sensor_probability=mean("sensor_probability"),
        converged=all(outcome.converged for outcome in each),
        defender_value_worst_tie=worst_tie if any(view.rational for view in game.views) else None,
        defense=game.levers.defense(plan),
        attackers=dict(zip(game.names, each, strict=True)) if game.spec.attackers else {},
    )


def attack(arena: Arena, view: View, plan: Plan) -> Attack:
    """One attacker's best response. A rational one breaks ties in the defender's favour."""
    seen = perceive(view, plan)
    if view.rational:
        solution, tiebreaks = jax.device_get(view.compiled(respond_rationally)(seen))
        policy, settled = tiebreaks.policy[0], bool(tiebreaks.converged.all())
        value, worst_tie = (float(x) + 0.0 for x in tiebreaks.defender_value)
    else:
        # The policy sees errors divided by the temperature.
        heat = float(view.temperature)
        solution = jax.device_get(
            view.compiled(solve_soft)(seen.mdp, seen.reward, heat, 1e-10 * heat)
        )
        policy, worst_tie = solution.policy, None
        visits, settled = count_visits(arena, seen.mdp, policy, discounted=True)
        value = float(visits @ np.asarray(view.weights)[np.asarray(seen.ending)]) + 0.0
    if not solution.finite:
        solution.check()
    visits, complete = count_visits(arena, seen.mdp, policy, discounted=False)
    chance = np.clip(np.bincount(np.asarray(seen.ending), visits, len(Ending)), 0, 1).tolist()
    outcome = Outcome(
        defender_value=value,
        attacker_value=float(np.asarray(seen.mdp.initial) @ solution.value),
        target_probability=chance[Ending.TARGET],
        decoy_probability=chance[Ending.DECOY],
        sensor_probability=chance[Ending.SENSOR],
        converged=bool(solution.converged) and settled and complete,
        defender_value_worst_tie=worst_tie,
    )
    return Attack(seen, solution.value, policy, visits, outcome)
