"""Measures ranked by traffic: the simple rival to a plan, and the shortlist for extending it."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy import sparse

from decoyjax.analysis import NOISE
from decoyjax.analysis.measures import Measure
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.steps import Step, merit
from decoyjax.analysis.trials import Trials
from decoyjax.game.evaluation import Attack
from decoyjax.game.levers.base import within
from decoyjax.game.levers.effects import MeasureLever
from decoyjax.game.visits import Chain
from decoyjax.methods.selection.greedy import Option, greedy
from decoyjax.problem.allocation import Allocation, within_budgets
from decoyjax.problem.endings import Ending
from decoyjax.problem.space import DefenseSpace
from decoyjax.problem.subgraph import chain_of

_MOST_SWEEPS, _SETTLED = 300, 1e-9
"""For the chance of a breach from each state, which only has to rank."""
_MOST_ADDED, _SHORTLIST = 10, 3
"""Measures beyond the plan, and how many of each kind get an exact look for each."""
_FLAT = 1e-3
"""Of the plan's breach. Further measures that together gain less are not listed."""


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
        vector[[*within_budgets(space, _ranked(space, traffic, slice(0, None)))]] = 1
    lower, upper = space.bounds(vector)
    for span, _, budget, _ in (group for group in space.groups if not group.binary):
        share = budget / max(np.count_nonzero(upper[span]), 1)
        vector[span] = np.clip(share, lower[span], upper[span])
    return vector


def additions(trials: Trials) -> list[Step] | None:
    """More tripwires and fixes, each the best of the busiest few. None if none can be afforded."""
    problem, space = trials.problem, trials.problem.space
    spans = [space.span(x.key) for x in problem.levers if isinstance(x, MeasureLever)]
    count = min(trials.left // (len(spans) + 1), _MOST_ADDED)  # One more solve gives the traffic.
    if not spans or not count:
        return None if spans else []
    shortlist = min((trials.left // count - 1) // len(spans), _SHORTLIST)

    def options(walks: dict[int, Allocation]) -> dict[int, list[Option]]:
        vector = walks[0].vector(space)
        traffic = breach_traffic(trials, trials.attacks(vector)) * (vector == 0)
        busiest = (entry for span in spans for entry in _ranked(space, traffic, span)[:shortlist])
        return {0: [Option(walks[0].adding(entry)) for entry in busiest]}

    def score(tried: Sequence[Allocation]) -> list[Allocation]:
        return [x._replace(value=merit(trials, trials.metrics(x.vector(space)))) for x in tried]

    found, last = [], Allocation.of(space, trials.planned)
    for (one,) in islice(greedy([last], options, score, must_gain=False), count):
        (entry,), last = {*one.chosen} - {*last.chosen}, one
        found.append(Step(Measure.at(problem, entry), trials.metrics(one.vector(space))))
    # Closing one of two routes may gain nothing, so the search goes on, but a flat tail is cut.
    breaches = np.array([trials.after.breach, *(x.after.breach if x.after else 1 for x in found)])
    return found[: np.argmax(breaches <= breaches.min() + max(_FLAT * breaches[0], NOISE))]


def _ranked(space: DefenseSpace, traffic: np.ndarray, span: slice) -> list[int]:
    """The entries of `span` that have any traffic, the busiest for its price first."""
    busy = span.start + np.flatnonzero(traffic[span] > NOISE)
    worth = traffic[busy] / np.maximum(space.price[busy], NOISE)
    return busy[np.argsort(-worth, kind="stable")].tolist()
