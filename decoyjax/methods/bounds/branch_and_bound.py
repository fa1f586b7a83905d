"""Branch and bound over the feasible amounts, for each choice of measures."""

import time

import numpy as np

from decoyjax.game.evaluator import Evaluator
from decoyjax.game.responses import Custom
from decoyjax.methods.bounds.certificate import Certificate
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.tuning import ProofTuning
from decoyjax.problem.allocation import Selection
from decoyjax.problem.limits import Limits

_UNASKED_GAP = 1e-6
_WORTH_OFFERING = 0.005
"""A corner is offered to the method if it gains this share of the gap."""
_SUGGESTIONS = 4
"""How many centres of open cells are offered with it."""


def why_unusable(evaluator: Evaluator, tuning: ProofTuning) -> str | None:
    """The defender's value must be a slope of the attacker's, so both must share one MDP."""
    problem = evaluator.problem
    if any(isinstance(follower.model, Custom) for follower in evaluator.exact.followers):
        return "the certificate does not hold for your own attacker model"
    if problem.spec.defender_discount != problem.spec.discount:
        return "with amounts to set, the certificate needs objective.discount to equal discount"
    for lever in problem.levers:
        if lever.binary and any(lever.share_seen(one) != 1 for one in problem.attackers):
            return f"with amounts to set, the certificate needs attackers who see the {lever.key}"
    if problem.space.continuous > tuning.most_amounts:
        return "there are too many amounts to bound"
    if _selections(evaluator, tuning) is None:
        return "there are too many placements to bound one by one"
    return None


def worth_trying(incumbent: Incumbent, tuning: ProofTuning) -> bool:
    """A nearly rational attacker leaves plateaus that no ascent can cross."""
    evaluator, space = incumbent.evaluator, incumbent.evaluator.space
    if not space.continuous or evaluator.effort.solves < tuning.unasked_solves:
        return False
    coldest = min(one.temperature for one in evaluator.problem.attackers)
    cold = coldest < tuning.unasked_temperature * space.scale and incumbent.refine is not None
    only_one_defense = np.array_equal(space.lower, space.upper)
    return (only_one_defense or cold) and not why_unusable(evaluator, tuning)


def explore(incumbent: Incumbent, tuning: ProofTuning) -> float:
    """A short run that mostly seeks a better defense. A count ends it, so that runs repeat."""
    gap = _UNASKED_GAP * incumbent.evaluator.problem.value_scale
    return prove(incumbent, gap, np.inf, tuning, tuning.unasked_corners)[0]


def prove(
    incumbent: Incumbent,
    gap: float,
    deadline: float,
    tuning: ProofTuning,
    most_corners: float = np.inf,
) -> tuple[float, str | None]:
    evaluator, corners = incumbent.evaluator, tuning.first_corners
    certificate = Certificate(evaluator, _selections(evaluator, tuning) or [], gap, tuning)
    rational = all(follower.rational for follower in evaluator.exact.followers)
    while True:
        unfinished = certificate.refine(incumbent.value, corners, deadline)
        last = not unfinished or time.monotonic() > deadline or corners >= most_corners
        better = certificate.best_value > incumbent.value + _WORTH_OFFERING * gap
        # A rational attacker's best region may be too small to hold any corner.
        suggestions = [certificate.best] * better + certificate.suspects(_SUGGESTIONS * rational)
        if suggestions:
            incumbent.offer(suggestions)
        if last:
            return certificate.bound, None
        corners *= 2


def _selections(evaluator: Evaluator, tuning: ProofTuning) -> list[Selection] | None:
    most = max(tuning.selection_share * evaluator.effort.solves, 1)
    return Limits.of(evaluator.space).all_selections(most)
