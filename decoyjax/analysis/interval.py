"""A plan's breach probability as an interval, where some settings are uncertain."""

from typing import NamedTuple

import numpy as np

from decoyjax.analysis.breach import Breach
from decoyjax.analysis.trials import Trials
from decoyjax.errors import ConvergenceError
from decoyjax.fitting.uncertainty import Uncertainty

LEVEL = 0.95
_FEWEST_DRAWS, _MOST_DRAWS = 40, 200
"""It was asked for, so however large the model it gets enough draws to have tails."""


class Interval(NamedTuple):
    low: float
    high: float
    level: float | None
    """The share of the draws that lie in it. None for the lowest and highest that were found."""
    draws: int
    failed: int
    """Draws that were left out, since they have no reliable value."""
    keys: list[str]
    unidentified: list[str]
    """Fitted keys whose doubt the interval does not cover in full."""


def interval(trials: Trials, doubt: Uncertainty) -> Interval:
    """With a fit it holds the middle 95% of the draws. With ranges alone it holds all."""
    breach = Breach(trials, doubt.keys)
    draws = doubt.draws(min(max(trials.allowance, _FEWEST_DRAWS), _MOST_DRAWS))
    if fitted := len(doubt.estimates):
        draws[:, :fitted] = breach.clipped(draws)[:, :fitted]
    found = np.array([*map(breach.exact, draws)])
    if np.isnan(found).all():
        raise ConvergenceError("no setting within the doubt gives a reliable breach. Narrow it.")
    if fitted:
        low, high = np.nanquantile(found, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="hazen")
    else:
        low, high = (_extreme(breach, doubt.ends, draws, sign * found, sign) for sign in (-1, 1))
    counts = (len(found), int(np.isnan(found).sum()), doubt.keys, doubt.unidentified)
    return Interval(float(low), float(high), LEVEL if fitted else None, *counts)


def _extreme(
    breach: Breach, ends: np.ndarray, draws: np.ndarray, scores: np.ndarray, sign: int
) -> float:
    """Draws miss the corners, so the best of them moves on to the end of each range that pays."""
    point, best = draws[np.nanargmax(scores)], np.nanmax(scores)
    for key, end in ((key, end) for key, pair in enumerate(ends) for end in pair):
        moved = np.where(np.arange(len(point)) == key, end, point)
        if (score := sign * breach.exact(moved)) >= best:
            point, best = moved, score
    return sign * best
