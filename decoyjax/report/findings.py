"""Everything that a report shows beyond the plan, computed once for its figures and its page."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from decoyjax.report.busiest import Addition, additions
from decoyjax.report.plan import Plan
from decoyjax.report.plots import AttackMap
from decoyjax.report.robustness import Curve, over_strength, over_temperature
from decoyjax.report.trail import trails_of
from decoyjax.report.trials import Trials, allowance

_MOST_PICTURES = 4
_SAME_VISITS = 1e-3
"""A picture would not show a smaller difference."""
_LEAST_FOR_ADDITIONS = 12
"""Evaluations, after a greedy search: enough for four more measures."""


@dataclass(frozen=True, eq=False)
class Findings:
    plan: Plan
    maps: dict[tuple[str, ...], AttackMap]
    """By the names of the attacker types with the most weight. Those who act alike share one."""
    additions: list[Addition] | None
    temperature: Curve | None
    misjudged: str | None
    """The lever whose strength is varied, if the plan has decoy rewards or tripwires."""
    strength: Curve | None
    skipped: list[str]

    @classmethod
    def of(cls, plan: Plan) -> Self:
        problem, trials, share = plan.problem, plan.trials, allowance(plan.problem) // 2
        trials.left = max(share, _LEAST_FOR_ADDITIONS * (plan.result.placement == "greedy"))
        more = additions(trials)
        trials.left = share
        temperature = over_temperature(trials)
        x = problem.space.split(trials.planned)
        misjudged = next((k for k in ("decoys", "tripwires") if k in x and x[k].any()), None)
        trials.left = share
        strength = over_strength(trials, misjudged) if misjudged else None
        missing = {
            "what more measures would buy": more is None,
            "the chart over temperatures": temperature is None,
            f"the chart over the strength of the {misjudged}": misjudged and strength is None,
        }
        skipped = plan.skipped + [what for what, lacking in missing.items() if lacking]
        return cls(plan, _maps(plan), more, temperature, misjudged, strength, skipped)


def _maps(plan: Plan) -> dict[tuple[str, ...], AttackMap]:
    kinds, measures = plan.problem.attackers, [step.measure for step in plan.steps]
    groups: list[list[int]] = []
    for number in sorted(range(len(kinds)), key=lambda number: -kinds[number].weight):
        if same := [group for group in groups if _act_alike(plan.trials, group[0], number)]:
            same[0].append(number)
        elif len(groups) < _MOST_PICTURES:
            groups.append([number])
    return {
        tuple(kinds[number].name for number in group): AttackMap(
            trails_of(plan.trials, group[0], measures), numbered=True
        )
        for group in groups
    }


def _act_alike(trials: Trials, first: int, second: int) -> bool:
    one, other = (trials.problem.attackers[number] for number in (first, second))
    if one.graph is not other.graph or not np.array_equal(one.initial, other.initial):
        return False
    pairs = [
        (x[first].visits, x[second].visits) for x in (trials.attacks_before, trials.attacks_after)
    ]
    return one.targets == other.targets and all(
        a.shape == b.shape and np.abs(a - b).max() < _SAME_VISITS for a, b in pairs
    )
