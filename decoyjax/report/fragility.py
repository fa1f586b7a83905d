"""What a plan's breach figure becomes if one assumption is wrong."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from decoyjax.report.trials import Trials
from decoyjax.report.variants import AS_ASSUMED, Variant, detects

_NOISY = 10
"""The factor on the temperature of an attacker who is more erratic, or less, than assumed."""
_SLIGHT_NOISE = 1e-3
"""The temperature, as a share of the reward scale, of one who is not quite rational."""


class StressTest(NamedTuple):
    condition: str
    """Completes "If ..."."""
    vector: np.ndarray
    variant: Variant = AS_ASSUMED


def doubts(trials: Trials) -> Iterator[StressTest]:
    """Those that apply to the plan. The most telling come first, for a short allowance."""
    problem, planned = trials.problem, trials.planned
    used = {key: bool(amounts.any()) for key, amounts in problem.space.split(planned).items()}
    unaware = any(not attacker.aware for attacker in problem.attackers)
    if used.get("decoys") and unaware:
        yield StressTest("the decoys look 10% less valuable", weakened(trials, "decoys", 0.9))
        yield StressTest("the decoys look 20% less valuable", weakened(trials, "decoys", 0.8))
    if used.get("tripwires"):
        yield StressTest("the tripwires catch 20% less often", weakened(trials, "tripwires", 0.8))
    if used.get("costs"):
        yield StressTest("hardening adds 20% less cost", weakened(trials, "costs", 0.8))
    if used.get("concealment") and unaware:
        yield StressTest("20% less is concealed", weakened(trials, "concealment", 0.8))
    if any(detects(attacker.graph) for attacker in problem.attackers):
        yield StressTest(
            "failed attempts are noticed half as often", planned, Variant(detection=0.5)
        )
    yield from _other_temperatures(trials)
    deceives = any(used.get(key) for key in ("decoys", "tripwires", "concealment"))
    if deceives and not any(attacker.aware for attacker in problem.attackers):
        yield StressTest("the attacker learns of the plan", planned, Variant(aware=True))


def weakened(trials: Trials, key: str, factor: float) -> np.ndarray:
    """The plan with one lever's amounts scaled. For tripwires that scales the chance to catch."""
    vector = trials.planned.copy()
    vector[trials.problem.space.span(key)] *= factor
    return vector


def _other_temperatures(trials: Trials) -> Iterator[StressTest]:
    own = [attacker.temperature for attacker in trials.problem.attackers]
    slight = float(_SLIGHT_NOISE * trials.problem.space.scale)
    warmer = Variant(tuple(_NOISY * temperature or slight for temperature in own))
    if not any(own):
        yield StressTest("the attacker is not perfectly rational", trials.planned, warmer)
        return
    colder = Variant(tuple(temperature / _NOISY for temperature in own))
    yield StressTest(f"the attacker is {_NOISY} times less erratic", trials.planned, colder)
    yield StressTest(f"the attacker is {_NOISY} times more erratic", trials.planned, warmer)
