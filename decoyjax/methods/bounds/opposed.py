"""The defender's loss against an attacker who sees every measure, and whose gain is her loss.

It is exact if he is rational and the game is zero-sum.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from decoyjax.game.evaluation import response_to, view_of
from decoyjax.game.levers import Lever
from decoyjax.game.levers.effects import MeasureLever, RemovingLever
from decoyjax.game.responses import Indifferent
from decoyjax.game.visits import Chain
from decoyjax.methods.bounds.rows import HEADROOM, Loss, Measures, Values, best_values
from decoyjax.methods.flows.network import likeliest
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.endings import Ending
from decoyjax.problem.problem import Problem

_LEAST_DISCOUNT = 0.01
"""A smaller one would magnify the error of the program."""


def fits(problem: Problem, number: int, levers: Sequence[Lever]) -> bool:
    """Whether, with these levers in use, she loses at least in proportion to his value."""
    spec, attacker = problem.spec, problem.attackers[number]
    least = _least_value(attacker, spec.discount)
    blocks = any(isinstance(x, RemovingLever) and x.effect < 1 for x in levers)
    return bool(
        all(isinstance(x, MeasureLever) and x.share_seen(attacker) for x in levers)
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
    if low == 0 and discount < 1 - HEADROOM:
        high = best_values(chain, reward, discount, 1) + HEADROOM
    elif low == 0:
        without_costs = replace(view, reward=np.maximum(measures.follower.payoff, 0))
        free = response_to(Indifferent(), without_costs)
        high = np.asarray(free.value) / prize + HEADROOM if free.converged else high
    variables = program.variables(np.where(np.bincount(owner, minlength=len(high)), low, 0), high)
    Values(measures, chain, discount, variables, low, high).best_responses(reward)
    stake = -problem.spec.objective.target * chain.initial
    # Any attack is at least as slow as the quickest, and she discounts the delay less than he does.
    stake /= _most_discount(chain, discount, problem.spec.defender_discount) if low == 0 else 1
    return Loss(variables, stake, 0.0, zero_sum(problem, number))


def _most_discount(chain: Chain, his: float, hers: float) -> np.ndarray:
    """[S] the most that his discount of a breach can be, as a share of hers, under any fixes."""
    retry = np.ones(len(chain.initial))
    np.minimum.at(retry, chain.state_of_choice, chain.staying())
    ratio = his / hers * (1 - hers * retry + HEADROOM) / (1 - his * retry + HEADROOM)
    _, source, end, _ = chain.moves()
    most = likeliest(source, end, ratio[source], chain.ending == Ending.TARGET)
    return np.where(most > 0, np.maximum(most, _LEAST_DISCOUNT), 1)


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
        fits(problem, number, problem.levers)
        and not attacker.temperature
        and not attacker.graph.cost.any()
        and len({*attacker.targets.values()}) == 1
        and np.count_nonzero(problem.ending_weights) == 1
        and problem.spec.defender_discount == problem.spec.discount
    )
