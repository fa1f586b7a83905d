"""Mixed-integer programs that bound the defender's loss from below, over tripwires and fixes.

The true values of every defense are a feasible point, so the optimum is a bound.
docs/certificate.md has the derivations.
"""

import time
from types import ModuleType

import numpy as np

from decoyjax.game.levers import Fixes, Tripwires
from decoyjax.game.responses import Custom
from decoyjax.methods.bounds import fixed_plan, opposed
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.bounds.milp import Program
from decoyjax.methods.bounds.rows import Loss, Measures
from decoyjax.methods.search import Search

_ALLOWANCE = 5e-7
"""For HiGHS's tolerances, as a share of the stakes."""
_LEAST_SECONDS = 1e-3
_LOOSE = "the program was solved, but allows for rounding and for attacks that never end"
_INEXACT = (
    "the proof is exact only for tripwires against attackers who do not see them, and for a "
    "rational aware attacker who wins what the defender loses"
)


def why_unusable(search: Search) -> str | None:
    if not all(isinstance(lever, Fixes | Tripwires) for lever in search.problem.levers):
        return "the programs serve tripwires and fixes alone"
    served = (_formulation(search, number) for number in range(len(search.game.attackers)))
    return None if any(served) else _INEXACT


def prove(incumbent: Incumbent, gap: float, deadline: float) -> tuple[float, str | None]:
    search, space, program = incumbent.search, incumbent.search.problem.space, Program()
    search.report("Certifying", 0)
    x = program.variables(space.lower, space.upper, binary=True)
    for group in space.groups:
        program.add(program.rows([-group.budget]), x[group.span], -space.price[group.span])
    losses = [_loss(search, number, program, x) for number in range(len(search.game.attackers))]
    # The total counts from her best weight, so that it is never negative.
    best, stakes = max(search.problem.spec.ending_weights), search._stakes
    (total,) = program.variables([0], np.inf)
    weights = np.asarray(search._exact.weights)
    for mix in np.eye(len(losses)) if search._exact.worst_case else [weights]:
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


def _formulation(search: Search, number: int) -> ModuleType | None:
    if isinstance(search._exact.followers[number].model, Custom):
        return None
    return next((each for each in (fixed_plan, opposed) if each.fits(search.problem, number)), None)


def _loss(search: Search, number: int, program: Program, x: np.ndarray) -> Loss:
    problem = search.problem
    if formulation := _formulation(search, number):
        measures = Measures(program, search._exact.followers[number], problem.space.split(x))
        return formulation.loss(problem, number, measures)
    return Loss(np.zeros(0, int), np.zeros(0), -max(problem.spec.ending_weights), False)
