"""What is known about some settings: a fit's estimates, or ranges that someone has guessed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from decoyjax.errors import InputError, located
from decoyjax.fitting.record import Fit
from decoyjax.problem.free.plan import FreeSettings
from decoyjax.problem.free.setting import Path
from decoyjax.problem.problem import Problem
from decoyjax.schema import plain

Ranges = Mapping[str, Sequence[float]]
"""The lowest and the highest value of each key."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The first F keys are fitted, and the other R have ranges."""

    keys: list[str]
    estimates: np.ndarray
    covariance: np.ndarray
    """[F, F]"""
    ends: np.ndarray
    """[R, 2]"""
    unidentified: list[str]

    @classmethod
    def of(cls, problem: Problem, fit: Fit | None, ranges: Ranges | None) -> Self | None:
        """A range replaces the fit of its key. Loads no JAX, so that an error comes at once."""
        if not isinstance(fit, Fit | None):
            raise InputError("fit must be a Fit. Get one from dj.fit, or a file's from Fit.load.")
        if not isinstance(ranges, Mapping | None):
            raise InputError('ranges must be a dict, like {"discount": (0.9, 0.95)}.')
        if fit is not None:
            fit.require_convergence()
        ends = {key: _ends(key, pair) for key, pair in (ranges or {}).items()}
        ranged = FreeSettings.paths_of(problem, ends)
        for key, path in zip(ends, ranged, strict=True):
            if _only_for_designs(path):
                raise InputError(
                    f"the plan is held fixed, so its breach does not depend on {key}. To design a "
                    "plan for each value, use a sweep."
                )
        estimates: Mapping[str, float] = fit.estimates if fit else {}
        paths = FreeSettings.paths_of(problem, estimates)
        fitted = [key for key, path in zip(estimates, paths, strict=True) if path not in ranged]
        if not (keys := [*fitted, *ends]):
            return None
        for key, setting in zip(keys, FreeSettings.of(problem, keys).settings, strict=True):
            for value in ends[key] if key in ends else [estimates[key]]:
                setting.range.check(key, value)
        errors, covariance = (fit.standard_errors, fit.covariance) if fit else ({}, {})

        def between(a: str, b: str) -> float:
            return covariance.get(a, {}).get(b, (a == b) * (errors.get(a) or 0.0) ** 2)

        return cls(
            keys=keys,
            estimates=np.array([estimates[key] for key in fitted], float),
            covariance=np.array([[between(a, b) for b in fitted] for a in fitted], float, ndmin=2),
            ends=np.array([*ends.values()], float).reshape(-1, 2),
            unidentified=[key for key in fitted if errors.get(key) is None],
        )

    def draws(self, count: int) -> np.ndarray:
        """[count, keys] normal around the estimates and even in the ranges, always the same."""
        from scipy.stats import norm, qmc

        # Evenly spread points give steadier quantiles than independent ones.
        spread, fitted = qmc.Halton(len(self.keys), rng=0).random(count), len(self.estimates)
        variances, axes = np.linalg.eigh(self.covariance[:fitted, :fitted])
        errors = norm.ppf(spread[:, :fitted]) * np.sqrt(np.maximum(variances, 0)) @ axes.T
        low, high = self.ends.T
        return np.hstack([self.estimates + errors, low + spread[:, fitted:] * (high - low)])


def _only_for_designs(path: Path) -> bool:
    acts = path[2:3] in (("catch",), ("catches",), ("effect",))
    return path[0] == "objective" or (path[0] == "defense" and not acts)


def _ends(key: str, pair: Any) -> list[float]:
    with located(f"the range of {key}"):
        ends = plain(pair)
        numbers = isinstance(ends, list) and all(type(x) in (int, float) and x == x for x in ends)
        if not (numbers and len(ends) == 2):
            raise InputError(f"it is {pair!r}, but it should be two numbers, like 0.1,0.3.")
        if not ends[0] <= ends[1]:
            raise InputError(f"{ends[0]:g} is not below {ends[1]:g}. Write the low end first.")
        return ends
