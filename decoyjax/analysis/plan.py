"""A defense as steps in order of worth, with how far its breach figure can be trusted."""

from dataclasses import dataclass, field, replace

from decoyjax.analysis.assumptions import Assumption, assumptions
from decoyjax.analysis.baseline import simple_metrics
from decoyjax.analysis.curves import Curve, over_strength, over_temperature
from decoyjax.analysis.frontier import Frontier, FrontierPoint
from decoyjax.analysis.interval import Interval, interval
from decoyjax.analysis.measures import measures_in
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.steps import Ordering, Step
from decoyjax.analysis.stress import StressTest, stress_tests
from decoyjax.analysis.trail import Trail, trails_by_group
from decoyjax.analysis.trials import Trials
from decoyjax.errors import InputError
from decoyjax.fitting.record import Fit
from decoyjax.fitting.uncertainty import Ranges, Uncertainty
from decoyjax.methods.selection.seeds import has_measures
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result

_PER_STEP, _SHORT, _FOR_A_LONG_PLAN = 3, 20, 12
"""However large the model, after a greedy search a short plan gets so many evaluations for each
step, and a longer one so many in all."""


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
    frontier: list[FrontierPoint] = field(default_factory=list, repr=False)
    """The lowest breach found at each price, if the problem has tripwires or fixes."""
    trails: dict[tuple[str, ...], list[Trail]] = field(default_factory=dict, repr=False)
    """Before and after, for the attacker types with the most weight."""
    skipped: list[str] = field(default_factory=list)
    """What the model is too large for."""
    assumptions: list[Assumption] = field(default_factory=list, repr=False)
    """The settings on which the breach depends most."""
    interval: Interval | None = None
    """Of the breach, given a fit or ranges."""

    @staticmethod
    def of(
        problem: Problem, result: Result, *, fit: Fit | None = None, ranges: Ranges | None = None
    ) -> "Plan":
        """`result` comes from `design` or `evaluate`. A `fit`, or `ranges`, add an interval."""
        if result.attacker_model:
            raise InputError(
                f"this result is against the attacker model {result.attacker_model}, and a report "
                "would draw the built-in one. Save result.to_dict() instead."
            )
        doubt, trials = Uncertainty.of(problem, fit, ranges), Trials(problem, result)
        plan = with_charts(ranked(trials), trials)
        return replace(plan, interval=doubt and interval(trials, doubt))


def unranked(trials: Trials) -> Plan:
    """Only the steps, and the figures before and after."""
    steps = [*map(Step, measures_in(trials.problem, trials.planned))]
    return Plan(trials.problem, trials.result, trials.before, trials.after, steps)


def ranked(trials: Trials) -> Plan:
    """What a summary in the terminal needs."""
    plan, skipped = unranked(trials), []
    assured = _PER_STEP * len(plan.steps) if len(plan.steps) <= _SHORT else _FOR_A_LONG_PLAN
    trials.allow(max(trials.allowance, assured * (trials.result.placement == "greedy")))
    steps = Ordering(trials, [step.measure for step in plan.steps]).steps(skipped)
    compared = (trials.result.method or steps) and trials.result.goal_met is None
    simple = simple_metrics(trials, skipped) if compared else None
    tests = stress_tests(trials, skipped)
    return replace(plan, steps=steps, simple=simple, stress_tests=tests, skipped=skipped)


def with_charts(plan: Plan, trials: Trials) -> Plan:
    share, measures = trials.allowance // 2, [step.measure for step in plan.steps]
    frontier = Frontier(trials).points(plan.steps) if has_measures(trials.evaluator) else []
    skipped = [*plan.skipped]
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
    plan = replace(plan, assumptions=assumptions(trials, skipped))
    return replace(plan, curves=drawn, frontier=frontier, trails=trails, skipped=skipped)
