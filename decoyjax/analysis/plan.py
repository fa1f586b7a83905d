"""A defense as steps in order of worth, with how far its breach figure can be trusted."""

from dataclasses import dataclass, field, replace

from decoyjax.analysis.baseline import additions, simple_metrics
from decoyjax.analysis.curves import Curve, over_strength, over_temperature
from decoyjax.analysis.measures import measures_in
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.steps import Step, ordered_steps
from decoyjax.analysis.stress import StressTest, stress_tests
from decoyjax.analysis.trail import Trail, trails_by_group
from decoyjax.analysis.trials import Trials
from decoyjax.errors import InputError
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result

_PER_GREEDY_STEP = 3
"""Evaluations that a plan gets for each measure of a greedy search, which made at least twice as
many to choose it."""
_LEAST_FOR_ADDITIONS = 12
"""Evaluations, after a greedy search: enough for four more measures."""


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a report shows, as data. Make it with `Plan.of(problem, result)`."""

    problem: Problem
    result: Result = field(repr=False)
    before: Metrics
    after: Metrics
    steps: list[Step]
    simple: Metrics | None = None
    """The same budgets, spent on the busiest places or spread evenly."""
    stress_tests: list[StressTest] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict, repr=False)
    """Over the "temperature", and over the "strength" of the decoys or else the tripwires."""
    additions: list[Step] | None = field(default=None, repr=False)
    """Beyond the budget."""
    trails: dict[tuple[str, ...], list[Trail]] = field(default_factory=dict, repr=False)
    """Before and after, for the attacker types with the most weight."""
    skipped: list[str] = field(default_factory=list)
    """What the model is too large for."""

    @staticmethod
    def of(problem: Problem, result: Result) -> "Plan":
        """`result` comes from `design` or `evaluate`."""
        if result.attacker_model:
            raise InputError(
                f"this result is against the attacker model {result.attacker_model}, and a report "
                "would draw the built-in one. Save result.to_dict() instead."
            )
        trials = Trials(problem, result)
        return with_charts(ranked(trials), trials)


def unranked(trials: Trials) -> Plan:
    """Only the steps, and the figures before and after."""
    steps = [*map(Step, measures_in(trials.problem, trials.planned))]
    return Plan(trials.problem, trials.result, trials.before, trials.after, steps)


def ranked(trials: Trials) -> Plan:
    """What a summary in the terminal needs."""
    plan, skipped = unranked(trials), []
    searched = _PER_GREEDY_STEP * len(plan.steps) * (trials.result.placement == "greedy")
    trials.allow(max(trials.allowance, searched))
    steps = ordered_steps(trials, [step.measure for step in plan.steps], skipped)
    simple = simple_metrics(trials, skipped) if trials.result.method or steps else None
    tests = stress_tests(trials, skipped)
    return replace(plan, steps=steps, simple=simple, stress_tests=tests, skipped=skipped)


def with_charts(plan: Plan, trials: Trials) -> Plan:
    share, measures = trials.allowance // 2, [step.measure for step in plan.steps]
    trials.allow(max(share, _LEAST_FOR_ADDITIONS * (plan.result.placement == "greedy")))
    more = additions(trials)
    skipped = plan.skipped + ["what more measures would buy"] * (more is None)
    trials.allow(share)
    curves = {"temperature": over_temperature(trials)}
    skipped += ["the chart over temperatures"] * (curves["temperature"] is None)
    x = plan.problem.space.split(trials.planned)
    for lever in [y for y in plan.problem.levers if (y.lures or y.catches) and x[y.key].any()][:1]:
        trials.allow(share)
        curves["strength"] = over_strength(trials, lever)
        skipped += [f"the chart over the strength of the {lever.key}"] * (not curves["strength"])
    drawn = {key: curve for key, curve in curves.items() if curve}
    trails = trails_by_group(trials, measures)
    return replace(plan, curves=drawn, additions=more, trails=trails, skipped=skipped)
