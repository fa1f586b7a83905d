"""Newton's method in the keys' own units, which finds the very top and can rest on a limit."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import optimize

from decoyjax.fitting.box import Box
from decoyjax.fitting.likelihood import Guesses, Likelihood
from decoyjax.game.compiling import Optimisation, compiled

FAINT = 1e-4
"""Less curvature than this over a key's size gives a standard error of 100 times that size."""
_MOST_STEPS = 60
_CONVERGED, _CLOSE, _EXACT = 1e-6, 1e-9, 1e-14
"""Log-likelihood that may be left to gain. Only a ridge needs the last, to be told from a hill."""
_ROUND_HILL, _LAST_STEP, _NEAR = 1e-4, 1e-5, 1e-4
"""With this much curvature, this little to gain and a step this short beside the distance to a
limit, the quadratic is exact enough. Its top is taken without another Hessian."""
_LEAST_DAMPING, _FIRST_DAMPING, _DAMPING_FACTOR = 1e-9, 1e-4, 20
_NOISE = 1e-11
"""In a log-likelihood, relative to its size."""
_MOST_NUMBERS = 20_000_000
"""Keys times transitions, up to which all rows of the Hessian are found at once."""


class Point(NamedTuple):
    values: np.ndarray
    height: float
    slope: np.ndarray
    information: np.ndarray
    """Minus the Hessian of the log-likelihood."""
    guesses: Any

    @property
    def sound(self) -> bool:
        return bool(np.isfinite([self.height, *self.slope, *self.information.flat]).all())


Survey = Callable[[np.ndarray, Any], Point]


def surveyor(likelihood: Likelihood, effort: Optimisation) -> Survey:
    def survey(values: Any, guesses: Any) -> Point:
        found = compiled(_derivatives, effort)(likelihood, values, guesses)
        height, slope, hessian = map(np.asarray, found[:3])
        return Point(values, float(height), slope, -(hessian + hessian.T) / 2, found[3])

    return survey


def _derivatives(likelihood: Likelihood, values: Array, guesses: Guesses) -> tuple[Any, ...]:
    def slope_at(values: Array) -> tuple[Array, Any]:
        (height, found), slope = jax.value_and_grad(likelihood, has_aux=True)(values, guesses)
        return slope, (height, slope, found)

    size = len(values) * sum(one.mdp.next_state.size for one in likelihood.game.followers)
    row = partial(jax.jvp, slope_at, (values,), has_aux=True)
    if size <= _MOST_NUMBERS:
        _, hessian, rest = jax.vmap(row, out_axes=(None, 0, None))((jnp.eye(len(values)),))
    else:
        _, hessian, rest = jax.lax.map(row, (jnp.eye(len(values)),))
        rest = jax.tree.map(lambda x: x[0], rest)
    return *rest[:2], hessian, rest[2]


def climb(survey: Survey, box: Box, point: Point) -> tuple[Point, bool]:
    """The highest point near this one, and whether next to nothing is left to gain there."""
    damping, earlier = _FIRST_DAMPING, np.inf
    for _ in range(_MOST_STEPS if point.sound else 0):
        top, left, flattest = _step(box, point, 0)
        if left < _EXACT or earlier / 2 < left < _CLOSE:
            break
        near = np.abs(top - point.values) <= _NEAR * np.minimum(top - box.low, box.high - top)
        if left < _LAST_STEP and flattest > _ROUND_HILL and near.all():
            return point._replace(values=top, height=point.height + left), True
        trial = survey(_step(box, point, damping)[0], point.guesses)
        if trial.sound and trial.height >= point.height - _NOISE * (1 + abs(point.height)):
            point, damping, earlier = trial, damping / _DAMPING_FACTOR, left
        elif left < _CONVERGED:
            break
        else:
            damping = max(damping, _FIRST_DAMPING) * _DAMPING_FACTOR
    return point, point.sound and _step(box, point, 0)[1] < _CONVERGED


def _step(box: Box, point: Point, damping: float) -> tuple[np.ndarray, float, float]:
    """The top of the local quadratic within the box, its gain, and its least curvature."""
    values, slope = point.values.copy(), point.slope
    held = ((values <= box.low) & (slope <= 0)) | ((values >= box.high) & (slope >= 0))
    if not (free := np.flatnonzero(~held & (box.low < box.high))).size:
        return values, 0.0, np.inf
    unit = np.sqrt(
        np.maximum(np.abs(point.information.diagonal()), FAINT / box.sizes_at(values) ** 2)
    )
    slope, unit = slope[free] / unit[free], unit[free]
    bends, axes = np.linalg.eigh(point.information[np.ix_(free, free)] / np.outer(unit, unit))
    # Damping that fades with the slope keeps the method quick, and keeps it off a ridge's far end.
    root = np.sqrt(np.abs(bends) + damping * np.linalg.norm(slope) + _LEAST_DAMPING)
    low, high = box.low[free], box.high[free]
    bounds = ((low - values[free]) * unit, (high - values[free]) * unit)
    matrix = root[:, None] * axes.T
    found = optimize.lsq_linear(matrix, axes.T @ slope / root, bounds, "bvls", tol=1e-14)
    inside = np.clip(values[free] + found.x / unit, low, high)
    values[free] = np.select([found.active_mask < 0, found.active_mask > 0], [low, high], inside)
    return values, float(slope @ found.x - np.sum((matrix @ found.x) ** 2) / 2), float(bends[0])
