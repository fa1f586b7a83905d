"""Upper bounds on the defender's value.

Each bound has `why_unusable(search)`, which says why its bound would not be sound, or returns None.
Those that can be tightened also have `prove(incumbent, gap, deadline)`.
"""

import time

import numpy as np

from decoyjax.methods.base import name_of, refines
from decoyjax.methods.bounds import branch_and_bound, control, enumeration, programs
from decoyjax.methods.bounds.incumbent import Incumbent

TIME_LIMIT = 60.0
"""Seconds, by default."""


def tighten(incumbent: Incumbent) -> tuple[float, str]:
    """The best bound that was asked for or comes cheap, and why it may be no closer."""
    search, gap = incumbent.search, incumbent.search._shared.certify
    if why_unusable := control.why_unusable(search):
        return np.inf, why_unusable
    bound = min(search._bound, enumeration.known(search))
    if not gap:
        if branch_and_bound.worth_trying(incumbent):
            bound = min(bound, branch_and_bound.explore(incumbent))
        return bound, ""
    deadline = time.monotonic() + (search._shared.time_limit or TIME_LIMIT)
    provers = [branch_and_bound] if search.problem.space.continuous else [enumeration, programs]
    for prover in provers:
        why_unusable = prover.why_unusable(search)
        if why_unusable is None and bound - incumbent.value > gap:
            proved, why_unusable = prover.prove(incumbent, gap, deadline)
            bound = min(bound, proved)
    if why_unusable is None and not refines(incumbent.method):
        why_unusable = f"method gradient may find a better defense than {name_of(incumbent.method)}"
    return bound, why_unusable or "the certificate ran out of time or of precision"
