"""Mixed-integer programs that bound the defender's loss from below, over tripwires and fixes.

The true values of every defense are a feasible point, so the optimum is a bound.
docs/certificate.md has the derivations.
"""

import time
from functools import partial
from types import ModuleType

import numpy as np

from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers.links import Effect
from decoyjax.game.responses import Custom
from decoyjax.methods.bounds import fixed_plan, opposed
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.bounds.interdiction import Interdiction, in_use, rows_in
from decoyjax.methods.bounds.milp import Solved
from decoyjax.methods.bounds.rows import Loss, Measures
from decoyjax.methods.tuning import ProofTuning
from decoyjax.problem.limits import Limits

ALLOWANCE = 5e-7
"""For HiGHS's tolerances, as a share of the value scale."""
_LEAST_SECONDS = 1e-3
_LOOSE = "the program was solved, but allows for rounding and for attacks that never end"
_INEXACT = (
    "the proof is exact only for tripwires against attackers who do not see them, and for a "
    "rational aware attacker who wins what the defender loses"
)


def why_unusable(
    evaluator: Evaluator, tuning: ProofTuning, limits: Limits | None = None
) -> str | None:
    if not all(isinstance(link.arrays, Effect) for link in evaluator.exact.followers[0].links):
        return "the programs serve tripwires and fixes alone"
    limits, types = limits or Limits.of(evaluator.space), range(len(evaluator.game.attackers))
    return None if any(_formulation(evaluator, limits, number) for number in types) else _INEXACT


def sound_program(evaluator: Evaluator, limits: Limits) -> Interdiction:
    return Interdiction(evaluator, limits, partial(_loss, evaluator, limits))


def cheap_program(evaluator: Evaluator, limits: Limits, tuning: ProofTuning) -> Interdiction | None:
    """If there is one whose relaxation can be afforded unasked."""
    if rows_in(evaluator) > tuning.relaxed_rows or why_unusable(evaluator, tuning, limits):
        return None
    return sound_program(evaluator, limits)


def relaxed(incumbent: Incumbent, tuning: ProofTuning) -> float:
    """From the linear relaxation. If that says little of a small model, also from HiGHS's cuts."""
    evaluator = incumbent.evaluator
    if not (model := cheap_program(evaluator, Limits.of(evaluator.space), tuning)):
        return np.inf
    evaluator.report("Bounding", 0)
    loss = model.program.relax(model.loss).lower_bound
    loose = loss * model.scale < tuning.loose_share * (model.best - incumbent.value)
    if loose and model.whole and rows_in(evaluator) <= tuning.cut_rows:
        loss = max(
            loss, _solve(incumbent, model, tuning.loose_share / 10, node_limit=1).lower_bound
        )
    return model.value(loss - ALLOWANCE) if np.isfinite(loss) else np.inf


def prove(
    incumbent: Incumbent, gap: float, deadline: float, tuning: ProofTuning
) -> tuple[float, str | None]:
    incumbent.evaluator.report("Certifying", 0)
    model = sound_program(incumbent.evaluator, Limits.of(incumbent.evaluator.space))
    relative_gap = gap / 2 / max(model.best - incumbent.value, gap)
    seconds = max(deadline - time.monotonic(), _LEAST_SECONDS)
    solved = _solve(incumbent, model, relative_gap, time_limit=seconds)
    reason = (_LOOSE if solved.finished else None) if model.exact else _INEXACT
    return model.value(solved.lower_bound - ALLOWANCE), reason


def _solve(incumbent: Incumbent, model: Interdiction, gap: float, **limits: float) -> Solved:
    solved = model.program.minimise(model.loss, gap, **limits)
    if solved.point is not None:
        incumbent.offer([incumbent.evaluator.space.rounded(solved.point[model.x])])
    return solved


def _formulation(evaluator: Evaluator, limits: Limits, number: int) -> ModuleType | None:
    if isinstance(evaluator.exact.followers[number].model, Custom):
        return None
    problem, levers = evaluator.problem, in_use(evaluator, limits)
    return next(
        (each for each in (fixed_plan, opposed) if each.fits(problem, number, levers)), None
    )


def _loss(evaluator: Evaluator, limits: Limits, number: int, measures: Measures) -> Loss:
    if formulation := _formulation(evaluator, limits, number):
        return formulation.loss(evaluator.problem, number, measures)
    return Loss(np.zeros(0, int), np.zeros(0), -max(evaluator.problem.ending_weights), False)
