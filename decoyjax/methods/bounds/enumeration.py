"""The best of all choices of measures, where there are no amounts to set. It is the optimum."""

import numpy as np

from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.search import Search
from decoyjax.methods.selections import all_selections

_SECONDS = 10
"""Of estimated work."""
_ALLOWANCE = 1e-7
"""For the error of a search's solves, as a share of the stakes."""


def why_unusable(search: Search) -> str | None:
    if search._shared.precision != "float64":
        return "a search in float32 proves nothing"
    if all_selections(search.problem.space, _SECONDS / search._effort.cost) is None:
        return "there are too many choices to try them all"
    return None


def known(search: Search) -> float:
    """The bound, if the method has tried every choice already."""
    values = search._enumerated
    if values is None or search._shared.precision != "float64" or not np.isfinite(values).all():
        return np.inf
    return float(values.max()) + _ALLOWANCE * search._stakes


def prove(incumbent: Incumbent, gap: float, deadline: float) -> tuple[float, str | None]:
    search, space = incumbent.search, incumbent.search.problem.space
    selections = all_selections(space, np.inf)
    assert selections is not None
    search._enumerated = search.score(space.split(selections))
    incumbent.offer([selections[search._enumerated.argmax()]])
    return known(search), None
