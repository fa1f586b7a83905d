"""Measures ranked by traffic: the simple rival to a plan."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from decoyjax.analysis import NOISE
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.trials import Trials
from decoyjax.game.evaluation import Attack
from decoyjax.game.levers.base import within
from decoyjax.game.visits import Chain
from decoyjax.problem.endings import Ending
from decoyjax.problem.limits import Limits
from decoyjax.problem.space import DefenseSpace
from decoyjax.problem.subgraph import chain_of

_MOST_SWEEPS, _SETTLED = 300, 1e-9
"""For the chance of a breach from each state, which only has to rank."""


def breach_traffic(trials: Trials, attacks: Sequence[Attack]) -> np.ndarray:
    """[N] how often an attack that ends in a breach passes each yes-or-no measure."""
    problem, traffic = trials.problem, np.zeros(trials.problem.space.size)
    for number, follower in enumerate(trials.evaluator.exact.followers):
        by_choice, by_move = _breaching_flows(attacks[number])
        for lever in (lever for lever in problem.levers if lever.binary):
            if lever.on_choices:
                own = within(lever.covers[number], np.asarray(follower.choices)) @ by_choice
            else:
                inside = within(lever.covers[number], np.asarray(follower.states)).tocsr()
                own = inside @ by_move.sum(axis=0) - ((inside @ by_move) * inside).sum(axis=1)
            traffic[problem.space.span(lever.key)] += problem.attackers[number].weight * own
    return traffic


def _breaching_flows(attack: Attack) -> tuple[np.ndarray, sparse.csr_array]:
    """[C] and [S, S] the expected changes of state that go on to a breach."""
    chain = Chain(attack.view)
    owner, rows = chain.state_of_choice, chain.transitions.tocoo()
    retry = rows.col == owner[rows.row]
    onward = sparse.csr_array((rows.data * ~retry, (rows.row, rows.col)), rows.shape)
    policy = np.nan_to_num(attack.policy) * (chain.ending == Ending.NONE)[owner]
    staying = np.bincount(owner[rows.row], policy[rows.row] * rows.data * retry, len(chain.ending))
    moves = chain_of(onward, owner, policy / np.maximum(1 - staying, 1e-12)[owner])
    breach = target = 1.0 * (chain.ending == Ending.TARGET)
    for _ in range(_MOST_SWEEPS):
        breach, last = target + moves @ breach, breach
        if np.abs(breach - last).max() < _SETTLED:
            break
    uses = policy * np.nan_to_num(attack.visits, posinf=0)[owner]
    by_move = chain_of(onward, owner, uses) @ sparse.diags_array(breach)
    return uses * (onward @ breach), sparse.csr_array(by_move)


def simple_metrics(trials: Trials, skipped: list[str]) -> Metrics | None:
    """None unless there are budgets to share out, and traffic can rank every yes-or-no measure."""
    levers = trials.problem.levers
    limited = all(lever.budget.amount is not None or not lever.needs_budget for lever in levers)
    if not (levers and limited and all(x.on_states or x.on_choices for x in levers if x.binary)):
        return None
    if trials.left < 1:
        skipped.append("the comparison with a simple plan")
        return None
    return trials.metrics(simple_defense(trials))


def simple_defense(trials: Trials) -> np.ndarray:
    """The busiest measures for their price that the budgets allow, and amounts spread evenly."""
    space, vector = trials.problem.space, trials.nothing.copy()
    if space.continuous < space.size:
        traffic = breach_traffic(trials, trials.attacks_before) * (vector == 0)
        vector[[*Limits.of(space).first_of(_ranked(space, traffic))]] = 1
    lower, upper = space.bounds(vector)
    for span, _, budget, _ in (group for group in space.groups if not group.binary):
        share = budget / max(np.count_nonzero(upper[span]), 1)
        vector[span] = np.clip(share, lower[span], upper[span])
    return vector


def _ranked(space: DefenseSpace, traffic: np.ndarray) -> list[int]:
    """The entries that have any traffic, the busiest for its price first."""
    busy = np.flatnonzero(traffic > NOISE)
    worth = traffic[busy] / np.maximum(space.price[busy], NOISE)
    return busy[np.argsort(-worth, kind="stable")].tolist()
