"""A defense as steps in order of worth, with how far its breach figure can be trusted."""

from dataclasses import dataclass, field, replace

from decoyjax.analysis.assumptions import Assumption, assumptions
from decoyjax.analysis.baseline import simple_metrics
from decoyjax.analysis.curves import Curve, over_strength, over_temperature
from decoyjax.analysis.frontier import Frontier, FrontierPoint
from decoyjax.analysis.interval import Interval, interval
from decoyjax.analysis.measures import measures_in
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.since import Since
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
    """All that a report shows, as data. Make it with `Plan.of(problem, result)`.

    Several fields hold metrics, which are the figures of one defense: its `breach`, the defender's
    `value`, `chance(ending)`, and `each` type's `Outcome`. Metrics that were skipped, or are not
    reliable, are None.

    Attributes:
        problem: The problem.
        result: The result whose defense is described.
        before: The metrics with nothing spent.
        after: The metrics with the whole plan.
        steps: The steps, in order of worth. Each has a `measure`, with its `kind`, `name`, `amount`
            and `price`. It also has the metrics `after` it and `without` it, and the number of its
            `package` or None.
        simple: The metrics if the same budgets go to the busiest places, or are spread evenly.
        stress_tests: Each has a `condition`, and the `metrics` if that condition holds.
        curves: The charts over "temperature", and over the "strength" of the decoys or else the
            tripwires. Each has the points `x`, and the `defended` and `undefended` metrics there.
        frontier: The lowest breach found at each price, if the problem has tripwires or fixes. Each
            point has a `price`, `breach`, `bound`, `defense` and `within_limits`.
        skipped: What the model is too large for.
        assumptions: The settings on which the breach depends most. Each has a `key`, its `value`,
            the breach's `slope` in it and a `changed` value. The breach at that value is given as
            an `estimate`, and for the first three also as `exact`.
        interval: The breach's `low` and `high`, given a fit or ranges.
        since: What `solve --since` found out about an earlier plan.
    """

    problem: Problem
    result: Result = field(repr=False)
    before: Metrics
    after: Metrics
    steps: list[Step]
    simple: Metrics | None = None
    stress_tests: list[StressTest] = field(default_factory=list)
    curves: dict[str, Curve] = field(default_factory=dict, repr=False)
    frontier: list[FrontierPoint] = field(default_factory=list, repr=False)
    trails: dict[tuple[str, ...], list[Trail]] = field(default_factory=dict, repr=False)
    """Before and after, for the attacker types with the most weight."""
    skipped: list[str] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list, repr=False)
    interval: Interval | None = None
    since: Since | None = None

    @staticmethod
    def of(
        problem: Problem, result: Result, *, fit: Fit | None = None, ranges: Ranges | None = None
    ) -> "Plan":
        """Rank the steps of a defense, and test how far its figures can be trusted.

        Args:
            problem: The problem.
            result: From `design` or `evaluate` on that problem.
            fit: A fit whose uncertainty gives the plan an `interval`.
            ranges: The lowest and highest value of some settings, by dotted key, to the same end.

        Returns:
            The plan. It takes many solves, and `skipped` lists what a large model left out.

        Raises:
            InputError: If the result is against your own attacker model, the fit did not converge,
                or a range is not valid.
            ConvergenceError: If no setting within the fit or the ranges gives a reliable breach.

        Examples:
            >>> import decoyjax as dj
            >>> problem = dj.load_problem("configs/paper/attack_graph.toml")
            >>> plan = dj.Plan.of(problem, dj.evaluate(problem, {"decoys": {"11": 3.0}}))
            >>> for step in plan.steps:
            ...     print(step.measure.kind, step.measure.name, f"{step.after.breach:.1%}")
            decoy 11 8.6%
        """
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
    offered = trials.problem.space.size and has_measures(trials.evaluator)
    frontier = Frontier(trials).points(plan.steps) if offered else []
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
