"""Branch and bound over the feasible amounts, for each choice of measures."""

import time

import numpy as np

from decoyjax.game.responses import Custom
from decoyjax.methods.base import refines
from decoyjax.methods.bounds.certificate import Certificate
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.search import Search
from decoyjax.methods.selections import all_selections

_SELECTION_SECONDS = 0.5
"""Each choice of measures takes some sixty solves, so there may be this over the cost of them."""
_MOST_AMOUNTS = 200
"""A cell has more corners than amounts, and comparing their planes takes cubic time."""
_FIRST_CORNERS, _UNASKED_CORNERS = 200, 800
"""The count doubles each round. Unasked, a count ends the work, so that runs repeat."""
_UNASKED_GAP, _UNASKED_COST, _COLD = 1e-6, 2e-3, 3e-3
"""Unasked, it needs solves this cheap, and a temperature under this share of the rewards."""
_WORTH_OFFERING = 0.005
"""A corner is offered to the method if it gains this share of the gap."""
_SUGGESTIONS = 4
"""How many centres of open cells are offered with it."""


def why_unusable(search: Search) -> str | None:
    """The defender's value must be a slope of the attacker's, so both must share one MDP."""
    problem = search.problem
    if any(isinstance(follower.model, Custom) for follower in search._exact.followers):
        return "the certificate does not hold for your own attacker model"
    if problem.spec.defender_discount != problem.spec.discount:
        return "with amounts to set, the certificate needs objective.discount to equal discount"
    for lever in problem.levers:
        if lever.binary and any(lever.share_seen(one) != 1 for one in problem.attackers):
            return f"with amounts to set, the certificate needs attackers who see the {lever.key}"
    if problem.space.continuous > _MOST_AMOUNTS:
        return "there are too many amounts to bound"
    if _selections(search) is None:
        return "there are too many placements to bound one by one"
    return None


def worth_trying(incumbent: Incumbent) -> bool:
    """A nearly rational attacker leaves plateaus that no ascent can cross."""
    search, space = incumbent.search, incumbent.search.problem.space
    if not space.continuous or search._effort.cost > _UNASKED_COST:
        return False
    cold = min(one.temperature for one in search.problem.attackers) < _COLD * space.scale
    only_one_defense = np.array_equal(space.lower, space.upper)
    return (only_one_defense or (cold and refines(incumbent.method))) and not why_unusable(search)


def explore(incumbent: Incumbent) -> float:
    """A short run, which mostly looks for a better defense."""
    return _run(incumbent, _UNASKED_GAP * incumbent.search._stakes, np.inf, _UNASKED_CORNERS)


def prove(incumbent: Incumbent, gap: float, deadline: float) -> tuple[float, str | None]:
    return _run(incumbent, gap, deadline, np.inf), None


def _run(incumbent: Incumbent, gap: float, deadline: float, most_corners: float) -> float:
    search = incumbent.search
    selections = _selections(search)
    assert selections is not None
    certificate, corners = Certificate(search, selections, gap), _FIRST_CORNERS
    rational = all(follower.rational for follower in search._exact.followers)
    while True:
        unfinished = certificate.refine(incumbent.value, corners, deadline)
        last = not unfinished or time.monotonic() > deadline or corners >= most_corners
        better = certificate.best_value > incumbent.value + _WORTH_OFFERING * gap
        # A rational attacker's best region may be too small to hold any corner.
        suggestions = [certificate.best] * better + certificate.suspects(_SUGGESTIONS * rational)
        if suggestions:
            incumbent.offer(suggestions)
        if last:
            return certificate.bound
        corners *= 2


def _selections(search: Search) -> np.ndarray | None:
    return all_selections(search.problem.space, max(_SELECTION_SECONDS / search._effort.cost, 1))
