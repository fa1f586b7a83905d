"""Measures ranked by traffic: the simple rival to a plan, and the shortlist for extending it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.game.evaluation import Attack
from decoyjax.game.game import Game
from decoyjax.game.levers import Fixes, Placement, Tripwires
from decoyjax.game.levers.base import within
from decoyjax.game.precision import in_float64
from decoyjax.game.visits import Chain
from decoyjax.problem.endings import Ending
from decoyjax.problem.problem import Problem
from decoyjax.problem.space import DefenseSpace
from decoyjax.problem.subgraph import chain_of
from decoyjax.report.measures import Measure, measure_at
from decoyjax.report.text import NOISE
from decoyjax.report.trials import Metrics, Trials

_MOST_SWEEPS, _SETTLED = 300, 1e-9
"""For the chance of a breach from each state, which only has to rank."""
_MOST_ADDED, _SHORTLIST = 10, 3
"""Measures beyond the plan, and how many of each kind get an exact look for each."""
_FLAT = 1e-3
"""Of the plan's breach. Further measures that together gain less are not listed."""
_SLACK = 1 + 1e-9


class Addition(NamedTuple):
    measure: Measure
    after: Metrics


@in_float64
def breach_traffic(problem: Problem, attacks: Sequence[Attack]) -> np.ndarray:
    """[N] how often an attack that ends in a breach passes each yes-or-no measure."""
    space, traffic = problem.space, np.zeros(problem.space.size)
    for number, follower in enumerate(Game.from_problem(problem).followers):
        by_choice, by_move = _breaching_flows(attacks[number])
        for lever, part in zip(problem.levers, space.parts, strict=True):
            if isinstance(lever, Fixes):
                own = within(lever.covers[number], np.asarray(follower.choices)) @ by_choice
            elif isinstance(lever, Placement | Tripwires):
                inside = within(lever.covers[number], np.asarray(follower.states)).tocsr()
                own = inside @ by_move.sum(axis=0) - ((inside @ by_move) * inside).sum(axis=1)
            else:
                continue
            traffic[part.span] += problem.attackers[number].weight * own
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


def has_simple_defense(problem: Problem) -> bool:
    """Whether there are budgets to share out, and traffic can rank every yes-or-no measure."""
    groups, binary = problem.space.groups, [lever for lever in problem.levers if lever.binary]
    # Hardening has a cap on each lever, and so needs no budget.
    limited = all(group.budget < np.inf or group.key == "cost_budget" for group in groups)
    ranked = all(isinstance(lever, Fixes | Placement | Tripwires) for lever in binary)
    return bool(groups) and limited and ranked


def simple_defense(trials: Trials) -> np.ndarray:
    """The busiest measures for their price that the budgets allow, and amounts spread evenly."""
    space, vector = trials.problem.space, trials.nothing.copy()
    if space.continuous < space.size:
        traffic = breach_traffic(trials.problem, trials.attacks_before)
        for span, _, budget, _ in (group for group in space.groups if group.binary):
            left = budget * _SLACK
            for entry in _ranked(space, traffic * (vector == 0), span).tolist():
                if space.price[entry] <= left:
                    vector[entry], left = 1, left - space.price[entry]
    lower, upper = space.bounds(vector)
    for span, _, budget, _ in (group for group in space.groups if not group.binary):
        share = budget / max(np.count_nonzero(upper[span]), 1)
        vector[span] = np.clip(share, lower[span], upper[span])
    return vector


def additions(trials: Trials) -> list[Addition] | None:
    """More tripwires and fixes, each the best of the busiest few. None if none can be afforded."""
    problem, space, vector = trials.problem, trials.problem.space, trials.planned
    spans = [span for key in ("fixes", "tripwires") if (span := space.span(key)).stop]
    each = len(spans) + 1  # The chosen one is solved again for its traffic.
    count = min(trials.left // each, _MOST_ADDED)
    if not spans or not count:
        return None if spans else []
    shortlist = min((trials.left // count - 1) // len(spans), _SHORTLIST)
    found: list[Addition] = []
    while len(found) < count:
        trials.left -= bool(found)
        attacks = trials.attacks(vector) if found else trials.attacks_after
        traffic = breach_traffic(problem, attacks) * (vector == 0)
        entries = [e for span in spans for e in _ranked(space, traffic, span)[:shortlist].tolist()]
        tried = {entry: trials.figures(unchecked(vector, entry)) for entry in entries}
        if not (reliable := {entry: seen for entry, seen in tried.items() if seen}):
            break
        entry = min(reliable, key=lambda entry: reliable[entry].breach)
        vector = unchecked(vector, entry)
        found.append(Addition(measure_at(problem, vector, entry), reliable[entry]))
    # Closing one of two routes may gain nothing, so the search goes on, but a flat tail is cut.
    breaches = np.array([trials.after.breach, *(one.after.breach for one in found)])
    return found[: np.argmax(breaches <= breaches.min() + max(_FLAT * breaches[0], NOISE))]


def _ranked(space: DefenseSpace, traffic: np.ndarray, span: slice) -> np.ndarray:
    """The entries of `span` that have any traffic, the busiest for its price first."""
    busy = span.start + np.flatnonzero(traffic[span] > NOISE)
    worth = traffic[busy] / np.maximum(space.price[busy], NOISE)
    return busy[np.argsort(-worth, kind="stable")]


def unchecked(vector: np.ndarray, entry: int) -> np.ndarray:
    added = vector.copy()
    added[entry] = 1
    return added
