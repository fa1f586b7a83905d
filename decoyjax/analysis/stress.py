"""What a plan's breach figure becomes if one assumption is wrong."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.trials import Trials
from decoyjax.analysis.variants import AS_ASSUMED, Variant, detects, has_sessions

_NOISY = 10
"""The factor on the temperature of an attacker who is more erratic, or less, than assumed."""
_SLIGHT_NOISE = 1e-3
"""The temperature, as a share of the reward scale, of one who is not quite rational."""


class StressTest(NamedTuple):
    condition: str
    """Completes "If ..."."""
    metrics: Metrics | None
    exposed: bool
    """Whether the attacker sees through the plan, which no deception survives."""


class _Case(NamedTuple):
    condition: str
    vector: np.ndarray
    variant: Variant = AS_ASSUMED


def stress_tests(trials: Trials, skipped: list[str]) -> list[StressTest]:
    every = [*_cases(trials)]
    found = [
        StressTest(condition, trials.metrics(vector, variant), variant.aware)
        for condition, vector, variant in every
        if trials.affords(variant)
    ]
    if missing := len(every) - len(found):
        skipped.append(f"{missing} of the {len(every)} checks of how fragile the breach figure is")
    return found


def weakened(trials: Trials, key: str, factor: float) -> np.ndarray:
    """The plan with one lever's amounts scaled. For tripwires that scales the chance to catch."""
    vector = trials.planned.copy()
    vector[trials.problem.space.span(key)] *= factor
    return vector


def _cases(trials: Trials) -> Iterator[_Case]:
    """Those that apply to the plan. The most telling come first, for a short allowance."""
    problem, planned, attackers = trials.problem, trials.planned, trials.problem.attackers
    used = [lever for lever in problem.levers if planned[problem.space.span(lever.key)].any()]
    for lever in sorted(used, key=lambda lever: not (lever.lures or lever.catches)):
        if lever.binary or any(map(lever.share_seen, attackers)):
            for factor, condition in lever.stress_tests.items():
                yield _Case(condition, weakened(trials, lever.key, factor))
    if (used or not trials.after.breach) and any(
        has_sessions(attacker.graph) for attacker in attackers
    ):
        yield _Case("the sessions move to other computers", planned, Variant(sessions_moved=True))
    if any(detects(attacker.graph) for attacker in attackers):
        yield _Case("failed attempts are noticed half as often", planned, Variant(detection=0.5))
    yield from _other_temperatures(trials)
    pairs = ((lever, one, replace(one, aware=True)) for lever in used for one in attackers)
    deceives = any(lever.share_seen(one) != lever.share_seen(aware) for lever, one, aware in pairs)
    if deceives and not any(attacker.aware for attacker in attackers):
        yield _Case("the attacker learns of the plan", planned, Variant(aware=True))


def _other_temperatures(trials: Trials) -> Iterator[_Case]:
    own = [attacker.temperature for attacker in trials.problem.attackers]
    slight = float(_SLIGHT_NOISE * trials.problem.space.scale)
    warmer = Variant(tuple(_NOISY * temperature or slight for temperature in own))
    if not any(own):
        yield _Case("the attacker is not perfectly rational", trials.planned, warmer)
        return
    colder = Variant(tuple(temperature / _NOISY for temperature in own))
    yield _Case(f"the attacker is {_NOISY} times less erratic", trials.planned, colder)
    yield _Case(f"the attacker is {_NOISY} times more erratic", trials.planned, warmer)
