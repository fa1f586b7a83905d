"""The best of all choices of measures, where there are no amounts to set. It is the optimum."""

import numpy as np

from decoyjax.game.evaluator import Evaluator
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.tuning import ProofTuning
from decoyjax.problem.allocation import Allocation
from decoyjax.problem.limits import Limits

_ALLOWANCE = 1e-7
"""For the error of a search's solves, as a share of the value scale."""


def why_unusable(evaluator: Evaluator, tuning: ProofTuning) -> str | None:
    if evaluator.precision != "float64":
        return "a search in float32 proves nothing"
    if (
        Limits.of(evaluator.space).all_selections(
            tuning.enumeration_share * evaluator.effort.solves
        )
        is None
    ):
        return "there are too many choices to try them all"
    return None


def known(evaluator: Evaluator) -> float:
    """The bound, if every choice has been solved already."""
    values = evaluator.known_values()
    if evaluator.space.continuous or evaluator.precision != "float64" or not values:
        return np.inf
    selections = Limits.of(evaluator.space).all_selections(len(values))
    each = [values.get((chosen, ()), np.inf) for chosen in selections or ()] or [np.inf]
    allowance = _ALLOWANCE * evaluator.problem.value_scale
    return max(each) + allowance if np.isfinite(each).all() else np.inf


def prove(
    incumbent: Incumbent, gap: float, deadline: float, tuning: ProofTuning
) -> tuple[float, str | None]:
    evaluator, space = incumbent.evaluator, incumbent.evaluator.space
    every = [*map(Allocation, Limits.of(space).all_selections(evaluator.effort.solves) or ())]
    incumbent.offer([every[evaluator.values(every).argmax()].vector(space)])
    return known(evaluator), None
