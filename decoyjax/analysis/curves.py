"""How a fixed defense fares against attackers who differ from the assumed one."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.stress import weakened
from decoyjax.analysis.trials import REBUILDING, Trials
from decoyjax.analysis.variants import AS_ASSUMED, Variant
from decoyjax.game.evaluation import evaluate
from decoyjax.game.levers import Defense, Lever
from decoyjax.problem.problem import Problem

JUMP = 0.08
"""Neighbouring points whose chances differ by more may have a cliff between them."""
FEWEST_EVALUATIONS = 2 * (REBUILDING + 2)
"""Enough for a point on each side of the assumed one."""
_MOST_ASIDE, _FEWEST_JOINED = 9, 7
"""Points on each side of the assumed one, and the fewest in all that show a curve's shape."""
_HALVINGS = 3
"""Of the step between two points, in search of a cliff."""


class Curve(NamedTuple):
    """Metrics are None where there is no finite value, or the solve did not converge."""

    title: str
    x: np.ndarray
    assumed: float
    defended: list[Metrics | None]
    undefended: list[Metrics | None]

    def joined(self, chances: np.ndarray) -> np.ndarray:
        """For each two neighbours, whether a line between them is a fair guess."""
        return (np.abs(np.diff(chances)) <= JUMP) & (len(self.x) >= _FEWEST_JOINED)


_Point = tuple[Metrics | None, Metrics | None]


def curve_of(problem: Problem, defense: Defense | Mapping, vary: str) -> Curve | None:
    """Over the "temperature" or the "decoys", however large the model. None without a reward."""
    trials = Trials(problem, evaluate(problem, defense))
    trials.allow(max(trials.allowance, FEWEST_EVALUATIONS))
    if vary == "temperature":
        return over_temperature(trials)
    rewarded = trials.planned[problem.space.lures].any()
    return over_strength(trials, problem.levers[0]) if rewarded else None


def over_temperature(trials: Trials) -> Curve | None:
    """From a tenth of the assumed temperature up to the size of the rewards, if affordable.

    Types whose temperatures differ keep their ratios, and x is the factor on them.
    """
    problem, cost = trials.problem, REBUILDING + 2
    if not (count := min(trials.left // FEWEST_EVALUATIONS, _MOST_ASIDE)):
        return None
    own = np.array([attacker.temperature for attacker in problem.attackers])
    alike = bool((own == own[0]).all())
    unit, assumed = (np.ones(len(own)), float(own[0])) if alike else (own, 1.0)
    top = max(problem.space.scale / unit.max(), 10 * assumed)
    if assumed:
        colder = np.geomspace(assumed, assumed / 10, 2 + count // 4)[:0:-1]
        warmer = np.geomspace(assumed, top if count > 1 else 10 * assumed, count + 1)[1:]
    else:
        colder, warmer = [], np.geomspace(top / 1000, top, count + 1)

    def at(x: float) -> _Point:
        variant = AS_ASSUMED if x == assumed else Variant(tuple((x * unit).tolist()))
        return trials.metrics(trials.planned, variant), trials.metrics(trials.nothing, variant)

    points = {float(x): at(x) for x in [*colder, assumed, *warmer]}
    _refine(points, at, lambda a, b: (a * b) ** 0.5 or None, trials.left // cost)
    title = "Attacker's temperature" if alike else "Factor on each attacker's temperature"
    return _curve(title, assumed, points)


def over_strength(trials: Trials, lever: Lever) -> Curve | None:
    """With every decoy's reward, or every tripwire's chance, scaled. None if not affordable."""
    if not (count := min(trials.left // 3, _MOST_ASIDE)):
        return None

    def at(factor: float) -> _Point:
        return trials.metrics(weakened(trials, lever.key, factor)), trials.metrics(trials.nothing)

    # A tripwire's chance may be 1 already, so it is only lowered.
    steps = np.arange(-count, (count if lever.lures else 0) + 1)
    points = {x: at(x) for x in (1 + steps / (count + 1)).round(12).tolist()}
    _refine(points, at, lambda a, b: (a + b) / 2, trials.left)
    title = "Perceived decoy reward" if lever.lures else f"{lever.key.title()}' chance to catch"
    return _curve(f"{title} / planned", 1.0, points)


def _refine(
    points: dict[float, _Point],
    at: Callable[[float], _Point],
    middle: Callable[[float, float], float | None],
    spare: int,
) -> None:
    """Add up to `spare` points, in the middle of the largest jumps."""
    for _ in range(_HALVINGS):
        jumps = {(a, b): _jump(points[a][0], points[b][0]) for a, b in pairwise(sorted(points))}
        for ends in sorted(jumps, key=lambda ends: -jumps[ends]):
            if spare > 0 and jumps[ends] > JUMP and (x := middle(*ends)) is not None:
                points[x], spare = at(x), spare - 1


def _jump(first: Metrics | None, second: Metrics | None) -> float:
    return abs(first.breach - second.breach) if first and second else 0.0


def _curve(title: str, assumed: float, points: dict[float, _Point]) -> Curve:
    x = sorted(points)
    return Curve(title, np.array(x), assumed, [points[k][0] for k in x], [points[k][1] for k in x])
