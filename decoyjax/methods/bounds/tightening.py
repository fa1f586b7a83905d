"""Which bounds are tried, and in what order."""

import time
from dataclasses import replace

import numpy as np

from decoyjax.methods.bounds import branch_and_bound, control, enumeration, programs
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.common import CommonOptions
from decoyjax.methods.tuning import ProofTuning

TIME_LIMIT = 60.0
"""Seconds, by default."""
_CLOSE = 1e-6


def tighten(
    incumbent: Incumbent, bound: float, options: CommonOptions, tuning: ProofTuning
) -> tuple[float, str | None]:
    """The best bound that was asked for or comes cheap, and why it may be no closer."""
    evaluator, gap = incumbent.evaluator, options.certify
    if why := control.why_unusable(evaluator):
        return np.inf, why
    bounds = [bound, enumeration.known(evaluator)]

    def best() -> float:
        """A bound that the defense itself passes was lost to rounding, and proves nothing."""
        sound = (bound for bound in bounds if bound >= incumbent.value)
        return min(sound, default=max(*evaluator.problem.ending_weights, incumbent.value))

    if best() - incumbent.value > _CLOSE * evaluator.problem.value_scale and not gap:
        bounds.append(programs.relaxed(incumbent, tuning))
    if not gap:
        if branch_and_bound.worth_trying(incumbent, tuning):
            bounds.append(branch_and_bound.explore(incumbent, tuning))
        return best(), None
    deadline = time.monotonic() + (options.time_limit or TIME_LIMIT)
    for prover in [branch_and_bound] if evaluator.space.continuous else [enumeration, programs]:
        why = prover.why_unusable(evaluator, tuning)
        if why is None and best() - incumbent.value > gap:
            proved, why = prover.prove(incumbent, gap, deadline, tuning)
            bounds.append(proved)
    if why is None and best() - incumbent.value > gap:  # Time may have run out before any bound.
        bounds.append(programs.relaxed(incumbent, replace(tuning, cut_rows=0)))
    return best(), why
