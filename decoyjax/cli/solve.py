"""`decoyjax solve` and `decoyjax evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoyjax.cli.common import (
    AsJson,
    DefenseFile,
    ProblemFile,
    Settings,
    console,
    leaving_on_interrupt,
    load_carried,
    overrides_of,
    progress,
    say,
    without_native_output,
)
from decoyjax.cli.doubts import FitFile, RangeOptions, interval_of, load_with_doubts
from decoyjax.cli.runtime import start_jax
from decoyjax.errors import ConvergenceError, located
from decoyjax.report.text import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

    from decoyjax.analysis.interval import Interval
    from decoyjax.analysis.plan import Plan
    from decoyjax.analysis.since import Since
    from decoyjax.analysis.trials import Trials
    from decoyjax.methods.options import Options
    from decoyjax.problem.problem import Problem

ReportFolder = Annotated[
    Path | None, typer.Option("--out", help="Write the result and its report here.", metavar="DIR")
]


def evaluate(
    file: ProblemFile,
    defense_file: DefenseFile = None,
    fit_file: FitFile = None,
    ranges: RangeOptions = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Show how the attack goes against a given defense, or against none."""
    problem, doubt = load_with_doubts(file, settings, fit_file, ranges)
    problem, defense, lapsed = load_carried(problem, defense_file)
    with leaving_on_interrupt(), progress() as report:
        report("Solving the attack", 0)
        start_jax()
        from decoyjax.analysis.plan import unranked
        from decoyjax.analysis.trials import Trials
        from decoyjax.game.evaluation import evaluate

        trials = Trials(problem, replace(evaluate(problem, defense), lapsed=lapsed))
        found = interval_of(trials, doubt, report)
        output = (
            _json(trials, found) if as_json else _summary(replace(unranked(trials), interval=found))
        )
    _show(output)
    _require_convergence(trials, as_json)


def solve(
    file: ProblemFile,
    method: Annotated[
        str, typer.Option(help="Direct ascent, or the paper's method.", metavar="gradient|irl")
    ] = "gradient",
    starts: Annotated[int | None, typer.Option(help="How many starts.", metavar="N")] = None,
    seed: Annotated[int, typer.Option(help="Seeds the random starts.", metavar="N")] = 0,
    certify: Annotated[
        float | None, typer.Option(help="Prove the defense within GAP of the best.", metavar="GAP")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(help="For --certify; 60 by default.", metavar="SECONDS")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Steps per stage or projection.")] = None,
    learning_rate: Annotated[
        float | None, typer.Option(help="The first step, as a share of the largest reward.")
    ] = None,
    barrier: Annotated[float | None, typer.Option(help="irl: the log barrier's t.")] = None,
    rounds: Annotated[int | None, typer.Option(help="irl: the most rounds.")] = None,
    tolerance: Annotated[float | None, typer.Option(help="irl: the stopping rule.")] = None,
    extra: Annotated[
        list[str] | None,
        typer.Option("--option", help="Any other setting of the method.", metavar="NAME=VALUE"),
    ] = None,
    fit_file: FitFile = None,
    ranges: RangeOptions = None,
    earlier: Annotated[
        Path | None,
        typer.Option("--since", help="Plan on from an earlier result.", metavar="RESULT"),
    ] = None,
    out: ReportFolder = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Design a defense, and bound how much better any other could be."""
    named = {"method": method, "starts": starts, "seed": seed, "certify": certify, "steps": steps}
    named |= {"time_limit": time_limit, "learning_rate": learning_rate, "barrier": barrier}
    named |= {"rounds": rounds, "tolerance": tolerance}
    from decoyjax.formats.overrides import apply_overrides
    from decoyjax.methods.options import Options
    from decoyjax.report.folder import check_folder

    if out is not None:
        check_folder(out)
    options = Options.parse(apply_overrides(named, overrides_of(extra)))
    problem, doubt = load_with_doubts(file, settings, fit_file, ranges)
    options.check(problem)
    since = None
    if earlier is not None:
        since, options = _planning_on(problem, earlier, options)
    with leaving_on_interrupt(), progress() as report:
        start_jax()
        from decoyjax.methods.designer import run_design

        with without_native_output():
            result = run_design(problem, options, report)
        from decoyjax.analysis.plan import ranked
        from decoyjax.analysis.trials import Trials

        report("Ranking the steps", 0)
        trials = Trials(problem, result)
        found = interval_of(trials, doubt, report)
        plan = None if as_json and out is None else ranked(trials)
        plan = plan and replace(plan, interval=found, since=since)
        output = _summary(plan) if plan and not as_json else _json(trials, found, since)
    # Neither a full disk nor a closed pipe may cost the result of a long solve.
    try:
        _show(output)
    finally:
        if plan and out is not None:
            _write(plan, trials, out)
    _require_convergence(trials, as_json)


def _planning_on(problem: "Problem", file: Path, options: "Options") -> tuple["Since", "Options"]:
    """The search also starts from the open steps, so it does no worse than finishing them."""
    from decoyjax.analysis.since import Since
    from decoyjax.formats.results import load_stored

    stored = load_stored(file)
    with located(file):
        since = Since.of(problem, stored)
    given, rest = getattr(options.method, "initial_defenses", None), since.remainder(problem)
    if given is None or not (rest.tripwires or rest.fixes):
        return since, options
    method = options.method.model_copy(update={"initial_defenses": [*given, rest.to_dict()]})
    return since, replace(options, method=method)


def _write(plan: "Plan", trials: "Trials", folder: Path) -> None:
    with progress() as report:
        report("Writing the report", 0)
        from decoyjax.analysis.plan import with_charts
        from decoyjax.report.write import write_plan

        page = write_plan(with_charts(plan, trials), folder)
    say(f"The report is in {page}", stderr=True)


def _summary(plan: "Plan") -> "RenderableType":
    from decoyjax.report.terminal import summary

    return summary(plan)


def _json(trials: "Trials", interval: "Interval | None", since: "Since | None" = None) -> str:
    """Warnings go to standard error."""
    from decoyjax.formats.results import result_json
    from decoyjax.report.advice import warnings

    for warning in warnings(trials.problem, trials.result, trials.before_if_cheap(), trials.after):
        say(f"Warning: {printable(warning)}", stderr=True)
    for gap in trials.result.not_checked:
        say(f"Not checked: {printable(gap)}", stderr=True)
    return result_json(trials.problem, trials.result, interval, since)


def _show(output: "str | RenderableType") -> None:
    if isinstance(output, str):
        typer.echo(output, nl=False)
    else:
        console().print(output)


def _require_convergence(trials: "Trials", as_json: bool) -> None:
    """JSON holds no figure from before the defense but the baseline, which `converged` covers."""
    if not (trials.result.converged and (as_json or trials.before.converged)):
        raise ConvergenceError(
            "a solver did not converge, so these figures cannot be trusted. The attack may last "
            'almost for ever: try a lower discount, or entropy = "relative".'
        )
