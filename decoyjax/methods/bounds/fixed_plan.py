"""The defender's loss against an attacker whose plan no measure changes. It is exact."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from decoyjax.game.batches import once
from decoyjax.game.evaluation import response_to, view_of, without_catching
from decoyjax.game.follower import Follower
from decoyjax.game.levers import Lever
from decoyjax.game.responses import Indifferent, best_choices
from decoyjax.game.view import View
from decoyjax.game.visits import Chain
from decoyjax.methods.bounds.rows import HEADROOM, Loss, Measures, Values
from decoyjax.problem.endings import Ending
from decoyjax.problem.problem import Problem


def fits(problem: Problem, number: int, levers: Sequence[Lever]) -> bool:
    """Whether he sees none of the levers that are in use, or only fixes that stay as they are."""
    space, seen = problem.space, [x for x in levers if x.share_seen(problem.attackers[number])]
    return all(not x.catches and space.lower[space.span(x.key)].all() for x in seen)


def loss(problem: Problem, number: int, measures: Measures) -> Loss:
    """A state's variable is what she would gain if he were caught there and then."""
    space, spec, program = problem.space, problem.spec, measures.program
    view = view_of(measures.follower, without_catching(problem, space.encode(None)))
    chain, weights, discount = Chain(view), problem.ending_weights, spec.defender_discount
    caught, size = weights[Ending.TRIPWIRE], len(chain.initial)
    mixing, owner = _plans(measures.follower, view, chain.state_of_choice)
    going, earned = (
        mixing @ (chain.transitions @ np.ones(size)),
        mixing @ np.asarray(view.defender_reward),
    )
    reward = np.asarray(caught * (1 - discount * going) - earned)
    low, high = min(caught - max(weights), 0), np.full(size, caught - min(weights))
    plans = np.bincount(owner, minlength=size)
    if low == 0 and plans.max() <= 1:
        high = np.fmin(high, caught - chain.defender_values(mixing.sum(axis=0)) + HEADROOM)
    variables = program.variables(np.where(plans, low, caught), np.where(plans, high, caught))
    rows = Values(measures, chain, discount, variables, low, high).backups(mixing, owner, reward)
    if (tied := plans[owner] > 1).any():
        # A tie goes to the defender, so only the row of the choice that she picks must hold.
        waived = program.variables(np.zeros(tied.sum()), 1, binary=True)
        program.add(rows[tied], waived, 2 * (high.max() - low) + np.abs(reward).max())
        states, which = np.unique(owner[tied], return_inverse=True)
        program.add(program.rows(1 - plans[states])[which], waived, -1)
    return Loss(variables, chain.initial, -caught, True)


def _plans(
    follower: Follower, view: View, owner: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """[plans, C] his policy in each state, or each of his tied choices. And their states."""
    if follower.rational:
        choices = np.flatnonzero(
            once(best_choices, follower.mdp, view, response_to(Indifferent(), view))[0]
        )
        weights, plan, states = np.ones(len(choices)), np.arange(len(choices)), owner[choices]
    else:
        choices, weights = (
            np.arange(len(owner)),
            np.asarray(response_to(follower.model, view).policy),
        )
        states, plan = np.unique(owner, return_inverse=True)
    return sparse.csr_array((weights, (plan, choices)), (len(states), len(owner))), states
