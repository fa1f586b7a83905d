"""Mixed-integer programs that bound the defender's loss from below, over tripwires and fixes.

The true values of every defense are a feasible point, so the optimum is a bound.
docs/certificate.md has the derivations.
"""

import time
from types import ModuleType

import numpy as np

from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers.links import Effect
from decoyjax.game.responses import Custom
from decoyjax.methods.bounds import fixed_plan, opposed
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.bounds.milp import Program
from decoyjax.methods.bounds.rows import Loss, Measures
from decoyjax.methods.tuning import ProofTuning

_ALLOWANCE = 5e-7
"""For HiGHS's tolerances, as a share of the value scale."""
_LEAST_SECONDS = 1e-3
_LOOSE = "the program was solved, but allows for rounding and for attacks that never end"
_INEXACT = (
    "the proof is exact only for tripwires against attackers who do not see them, and for a "
    "rational aware attacker who wins what the defender loses"
)


def why_unusable(evaluator: Evaluator, tuning: ProofTuning) -> str | None:
    if not all(isinstance(link.arrays, Effect) for link in evaluator.exact.followers[0].links):
        return "the programs serve tripwires and fixes alone"
    served = (_formulation(evaluator, number) for number in range(len(evaluator.game.attackers)))
    return None if any(served) else _INEXACT


def prove(
    incumbent: Incumbent, gap: float, deadline: float, tuning: ProofTuning
) -> tuple[float, str | None]:
    evaluator, space, program = incumbent.evaluator, incumbent.evaluator.space, Program()
    evaluator.report("Certifying", 0)
    x = program.variables(space.lower, space.upper, binary=True)
    for group in space.groups:
        program.add(program.rows([-group.budget]), x[group.span], -space.price[group.span])
    losses = [
        _loss(evaluator, number, program, x) for number in range(len(evaluator.game.attackers))
    ]
    # The total counts from her best weight, so that it is never negative.
    best, stakes = max(evaluator.problem.ending_weights), evaluator.problem.value_scale
    (total,) = program.variables([0], np.inf)
    for mix in evaluator.exact.mixture.bounding_weights():
        row = program.rows([(best + mix @ [loss.constant for loss in losses]) / stakes])
        program.add(row, total, 1)
        for loss, weight in zip(losses, mix, strict=True):
            program.add(row, loss.variables, -weight * loss.coefficients / stakes)
    relative_gap = gap / 2 / max(best - incumbent.value, gap)
    solved = program.minimise(total, relative_gap, max(deadline - time.monotonic(), _LEAST_SECONDS))
    if solved.point is not None:
        incumbent.offer([space.rounded(solved.point[x])])
    reason = _LOOSE if solved.finished else None
    reason = reason if all(loss.exact for loss in losses) else _INEXACT
    return best - (solved.lower_bound - _ALLOWANCE) * stakes, reason


def _formulation(evaluator: Evaluator, number: int) -> ModuleType | None:
    if isinstance(evaluator.exact.followers[number].model, Custom):
        return None
    return next(
        (each for each in (fixed_plan, opposed) if each.fits(evaluator.problem, number)), None
    )


def _loss(evaluator: Evaluator, number: int, program: Program, x: np.ndarray) -> Loss:
    problem = evaluator.problem
    if formulation := _formulation(evaluator, number):
        measures = Measures(program, evaluator.exact.followers[number], problem.space.split(x))
        return formulation.loss(problem, number, measures)
    return Loss(np.zeros(0, int), np.zeros(0), -max(problem.ending_weights), False)
