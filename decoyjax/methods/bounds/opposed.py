"""The defender's loss against an attacker who sees every measure, and whose gain is her loss.

It is exact if he is rational and the game is zero-sum.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from decoyjax.game.evaluation import response_to, view_of
from decoyjax.game.levers.effects import MeasureLever, RemovingLever
from decoyjax.game.levers.links import Blocking, Removal
from decoyjax.game.responses import Indifferent
from decoyjax.game.visits import Chain
from decoyjax.methods.bounds.rows import HEADROOM, Loss, Measures, Values
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.problem import Problem


def fits(problem: Problem, number: int) -> bool:
    """Whether she loses at least in proportion to his value."""
    spec, attacker = problem.spec, problem.attackers[number]
    least = _least_value(attacker, spec.discount)
    blocks = any(isinstance(x, RemovingLever) and x.effect < 1 for x in problem.levers)
    return bool(
        all(isinstance(x, MeasureLever) and x.share_seen(attacker) for x in problem.levers)
        and not (attacker.shannon and attacker.temperature)
        and max(problem.ending_weights) == 0 > spec.objective.target
        and spec.defender_discount >= spec.discount
        and max(attacker.targets.values()) > 0
        and attacker.graph.cost.min(initial=0) >= 0
        and (least == 0 or (least > -np.inf and not blocks))
    )


def loss(problem: Problem, number: int, measures: Measures) -> Loss:
    """V(s) >= Q(s, a) for each action that is not fixed, as shares of his largest reward."""
    attacker, discount, program = problem.attackers[number], problem.spec.discount, measures.program
    view = view_of(measures.follower, problem.space.split(np.zeros(problem.space.size)))
    chain, prize = Chain(view), max(attacker.targets.values())
    owner, reward = chain.state_of_choice, np.asarray(view.reward) / prize
    low, high = _least_value(attacker, discount) / prize, np.ones(len(chain.initial))
    if low == 0:
        without_costs = replace(view, reward=np.maximum(measures.follower.payoff, 0))
        free = response_to(Indifferent(), without_costs)
        high = np.asarray(free.value) / prize + HEADROOM if free.converged else high
    variables = program.variables(np.where(np.bincount(owner, minlength=len(high)), low, 0), high)
    values, each = (
        Values(measures, chain, discount, variables, low, high),
        sparse.eye_array(len(owner)),
    )
    rows = values.backups(each, owner, reward)
    most = reward + discount * (chain.transitions @ high - values.staying * high[owner])
    slack = np.maximum(most / np.maximum(1 - discount * values.staying, HEADROOM) - low, 0)
    passing = np.ones(len(owner))
    for members, x, chance in measures.coverages(Removal, Blocking):
        for layer in members:
            covered = np.flatnonzero(layer < len(x))
            program.add(rows[covered], x[layer[covered]], slack[covered])
            passing[covered] *= 1 - chance[layer[covered]]
    if ((passing > 0) & (passing < 1)).any():
        # The row of a choice with every block in place holds whatever is chosen.
        blocked = np.flatnonzero(passing > 0)
        values.backups(each.tocsr()[blocked], owner[blocked], reward[blocked], passing[blocked])
    stake = -problem.spec.objective.target
    return Loss(variables, stake * chain.initial, 0.0, zero_sum(problem, number))


def _least_value(attacker: Attacker, discount: float) -> float:
    """Under any defense."""
    cost = attacker.graph.cost.max(initial=0)
    if not cost or (attacker.can_quit and not attacker.temperature):
        return 0.0
    return -cost / (1 - discount) if discount < 1 else -np.inf


def zero_sum(problem: Problem, number: int) -> bool:
    """Whether he is rational, and she loses exactly in proportion to his value."""
    attacker = problem.attackers[number]
    return bool(
        fits(problem, number)
        and not attacker.temperature
        and not attacker.graph.cost.any()
        and len({*attacker.targets.values()}) == 1
        and np.count_nonzero(problem.ending_weights) == 1
        and problem.spec.defender_discount == problem.spec.discount
    )
