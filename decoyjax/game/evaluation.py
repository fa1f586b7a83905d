"""What a given defense achieves, computed on the host to full accuracy."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from decoyjax.errors import located
from decoyjax.game.batches import once
from decoyjax.game.follower import Follower
from decoyjax.game.game import TOL, AttackerModels, Game, Objective
from decoyjax.game.levers import Defense
from decoyjax.game.levers.base import Amounts
from decoyjax.game.precision import in_float64
from decoyjax.game.responses import AttackerModel, Custom
from decoyjax.game.variants import without_fallbacks
from decoyjax.game.view import View
from decoyjax.game.visits import Chain
from decoyjax.mdp.solution import Solution
from decoyjax.problem.earlier import carried
from decoyjax.problem.endings import Ending
from decoyjax.problem.paths import record_of_paths
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Outcome, Result

_ROUNDING = 1e-12


class Attack(NamedTuple):
    view: View
    value: np.ndarray
    policy: np.ndarray
    visits: np.ndarray
    outcome: Outcome


@in_float64
def evaluate(
    problem: Problem,
    defense: Defense | Mapping | None = None,
    *,
    objective: Objective | None = None,
    attacker_model: AttackerModels | None = None,
) -> Result:
    """Score a given defense against each attacker's best response.

    It runs on the host, in float64 whatever JAX's setting. For a differentiable figure, use
    `Game.defender_value`.

    Args:
        problem: The problem.
        defense: A Defense or its dict, by default no defense. It may be the dict of a whole result,
            whose steps go under `lapsed` if the model no longer has what they name.
        objective: A function `objective(game, x)`, whose value becomes `objective_value`.
        attacker_model: A function `attacker_model(view)` that replaces the best response, as for
            `Game.from_problem`.

    Returns:
        The figures. A solve that misses its tolerance raises nothing, so check `converged`.

    Raises:
        InputError: If the defense has an unknown name or breaks a cap or a budget, or if the
            attacker's value is not finite.

    Examples:
        >>> import decoyjax as dj
        >>> problem = dj.load_problem("configs/paper/attack_graph.toml")
        >>> result = dj.evaluate(problem, {"decoys": {"11": 1.313, "13": 1.313}})
        >>> print(f"{result.defender_value:.3f} {result.target_probability:.1%}")
        0.653 8.6%
    """
    problem, defense, lapsed = carried(problem, defense)
    game = Game.from_problem(problem, objective=objective, attacker_model=attacker_model)
    with located(problem.source):
        result = assess(problem, without_fallbacks(game), problem.space.encode(defense))
    return replace(with_coverage(problem, result), lapsed=lapsed)


def with_coverage(problem: Problem, result: Result, *, paths: bool = True) -> Result:
    """With what the model's files showed, and what they lack."""
    gaps = [*dict.fromkeys(x for one in problem.attackers for x in one.graph.blind_spots)]
    seen = record_of_paths(problem.attackers) if paths else None
    return replace(result, not_checked=gaps, paths_seen=seen)


def assess(problem: Problem, game: Game, vector: np.ndarray) -> Result:
    """Over several types the figures are weighted means, or those of the worst type."""
    x = problem.space.split(vector)
    each = [attack(follower, x).outcome for follower in game.followers]
    values = np.array([outcome.defender_value for outcome in each])
    weights = game.mixture.weights_by(-values)

    def mean(key: str) -> float:
        return float(weights @ [getattr(outcome, key) for outcome in each])

    ties = np.array([outcome.defender_value_worst_tie for outcome in each], float)
    worst_tie = float(game.mixture.combine(np.where(np.isnan(ties), values, ties)))
    own = [one.model.function.name for one in game.followers if isinstance(one.model, Custom)]
    price = goal_met = None
    if (goal := problem.spec.objective.max_breach) is not None:
        price = float((problem.space.price * vector)[problem.space.measures].sum())
        goal_met = _meets(goal, game, x, each)
    return Result(
        price=price,
        goal_met=goal_met,
        defender_value=mean("defender_value"),
        attacker_value=mean("attacker_value"),
        target_probability=mean("target_probability"),
        decoy_probability=mean("decoy_probability"),
        sensor_probability=mean("sensor_probability"),
        tripwire_probability=mean("tripwire_probability") if problem.catches else None,
        converged=all(outcome.converged for outcome in each),
        defender_value_worst_tie=None if np.isnan(ties).all() else worst_tie,
        defense=problem.space.decode(vector),
        attackers=dict(zip(game.attackers, each, strict=True)) if problem.spec.attackers else {},
        attacker_model=", ".join(dict.fromkeys(own)) or None,
        objective_value=None if game.own_objective is None else float(game.objective(x)),
    )


def _meets(goal: float, game: Game, x: Amounts, each: list[Outcome]) -> bool:
    """A goal of 0 asks that no path be left, however unlikely."""
    breaches = [outcome.target_probability for outcome in each]
    breach = game.mixture.weights_by(breaches) @ breaches
    if not (breach <= goal * (1 + _ROUNDING) and all(outcome.converged for outcome in each)):
        return False
    counted = np.max(game.mixture.bounding_weights(), axis=0) > 0
    followers = [one for one, counts in zip(game.followers, counted, strict=True) if counts]
    return goal > 0 or not any(Chain(view_of(one, x)).has_path() for one in followers)


def attack(follower: Follower, x: Amounts) -> Attack:
    """One attacker's response, and how it ends."""
    view = view_of(follower, x)
    response = response_to(follower.model, view)
    if not response.finite:
        response.check()
    chain = Chain(view)
    policy = chain.policy_of(response)
    value, converged = chain.defender_value(policy)
    worst_tie = None
    if follower.rational:
        against = replace(view, defender_reward=jax.device_put(-np.asarray(view.defender_reward)))
        worst = response_to(follower.model, against)
        worst_tie, settled = chain.defender_value(np.asarray(worst.policy))
        converged &= settled and bool(worst.converged)
    visits, complete = chain.visits(policy, 1.0)
    chance = chain.ending_probabilities(policy, visits)
    outcome = Outcome(
        defender_value=value,
        attacker_value=float(chain.initial @ np.asarray(response.value)),
        target_probability=chance[Ending.TARGET],
        decoy_probability=chance[Ending.DECOY],
        sensor_probability=chance[Ending.SENSOR],
        tripwire_probability=chance[Ending.TRIPWIRE] if view.caught is not None else None,
        converged=bool(response.converged) and converged and complete,
        defender_value_worst_tie=worst_tie,
    )
    return Attack(view, np.asarray(response.value), policy, visits, outcome)


def without_catching(problem: Problem, vector: np.ndarray) -> Amounts:
    """The defense `vector` as `x`, with no measure that catches, existing ones included."""
    x = problem.space.split(vector)
    return {lever.key: x[lever.key] * (not lever.catches) for lever in problem.levers}


@in_float64
def view_of(follower: Follower, x: Amounts) -> View:
    """`follower.view(x)` for the host. The MDP stays out of the program, which would copy it."""
    view = once(_view_without_mdp, follower.mdp, follower, x)
    return replace(view, undefended=follower.mdp)


@in_float64
def response_to(model: AttackerModel, view: View, tol: float = TOL) -> Solution:
    """For the host. Every view of the same shape shares one program."""
    return once(_respond, view.undefended, model, view, tol)


def _view_without_mdp(follower: Follower, x: Amounts) -> View:
    return replace(follower.view(x), undefended=None)


def _respond(model: AttackerModel, view: View, tol: float) -> Solution:
    return model(view, None, tol)
