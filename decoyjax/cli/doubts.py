"""The options `--fit` and `--range`, which `solve` and `evaluate` share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoyjax.cli.common import load_inputs, overrides_of
from decoyjax.errors import located

if TYPE_CHECKING:
    from decoyjax.analysis.interval import Interval
    from decoyjax.analysis.trials import Trials
    from decoyjax.fitting.uncertainty import Uncertainty
    from decoyjax.game.levers import Defense
    from decoyjax.problem.problem import Problem

FitFile = Annotated[
    Path | None,
    typer.Option("--fit", help="Use a fit's estimates, and show their doubt.", metavar="FILE"),
]
RangeOptions = Annotated[
    list[str] | None,
    typer.Option("--range", help="Show the breach over this range.", metavar="KEY=LOW,HIGH"),
]


def load_with_doubts(
    file: Path,
    settings: list[str] | None,
    defense_file: Path | None,
    fit_file: Path | None,
    ranges: list[str] | None,
) -> tuple["Problem", "Defense | None", "Uncertainty | None"]:
    """`--set` replaces an estimate, which is then no longer in doubt."""
    if fit_file is None and not ranges:
        return *load_inputs(file, settings, defense_file), None
    from decoyjax.fitting.record import Fit
    from decoyjax.fitting.uncertainty import Uncertainty

    fit = None if fit_file is None else Fit.load(fit_file).without(overrides_of(settings))
    estimates = [f"{key}={value!r}" for key, value in (fit.estimates if fit else {}).items()]
    problem, defense = load_inputs(file, [*(settings or ()), *estimates], defense_file)
    with located(None if ranges else fit_file):
        ends = {key: _pair(value) for key, value in overrides_of(ranges).items()}
        return problem, defense, Uncertainty.of(problem, fit, ends)


def _pair(written: Any) -> Any:
    """It may also be a TOML list."""
    try:
        return [*map(float, written.split(","))] if isinstance(written, str) else written
    except ValueError:
        return written


def interval_of(
    trials: "Trials", doubt: "Uncertainty | None", report: Callable[[str, float], None]
) -> "Interval | None":
    if doubt is None or not trials.result.converged:
        return None
    from decoyjax.analysis.interval import interval

    report("Finding the interval", 0)
    return interval(trials, doubt)
