"""The options `--fit` and `--range`, which `solve` and `evaluate` share."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoyjax.cli.common import load_inputs, overrides_of
from decoyjax.errors import InputError, located
from decoyjax.problem.keys import key_of

if TYPE_CHECKING:
    from decoyjax.analysis.interval import Interval
    from decoyjax.analysis.trials import Trials
    from decoyjax.fitting.record import Fit
    from decoyjax.fitting.uncertainty import Uncertainty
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
    fit_file: Path | None,
    ranges: list[str] | None,
) -> tuple["Problem", "Uncertainty | None"]:
    """`--set` replaces an estimate, which is then no longer in doubt."""
    if fit_file is None and not ranges:
        return load_inputs(file, settings)[0], None
    from decoyjax.fitting.record import Fit
    from decoyjax.fitting.uncertainty import Uncertainty
    from decoyjax.problem.free.plan import FreeSettings

    with located("--range"):
        ends = {key: _pair(value) for key, value in overrides_of(ranges).items()}
    if fit_file is None:
        problem, _ = load_inputs(file, settings)
        return problem, Uncertainty.of(problem, None, ends)
    fit = Fit.load(fit_file)
    with located(fit_file):
        fit.require_convergence()
        fit = fit.without(written := [*_keys(overrides_of(settings))])
    problem = _fitted(file, settings, fit, fit_file)
    # Only the problem knows which spellings are one key, as for a name from `model.names`.
    paths = FreeSettings.paths_among(problem, written)
    if same := [key for key in fit.estimates if FreeSettings.paths_among(problem, [key]) & paths]:
        fit = fit.without(same)
        problem = _fitted(file, settings, fit, fit_file)
    with located(fit_file):
        Uncertainty.of(problem, fit, None)
    return problem, Uncertainty.of(problem, fit, ends)


def _fitted(file: Path, settings: list[str] | None, fit: "Fit", fit_file: Path) -> "Problem":
    estimates = [f"{key}={value!r}" for key, value in fit.estimates.items()]
    try:
        return load_inputs(file, [*(settings or ()), *estimates])[0]
    except InputError as error:
        load_inputs(file, settings)  # A fault of their own comes first.
        raise InputError(f"the estimates in {fit_file} do not suit the problem. {error}") from None


def _keys(table: Mapping[str, Any], head: str = "") -> Iterator[str]:
    """The key of each value, however deep in a table it stands."""
    for name, value in table.items():
        key = f"{head}.{key_of(name)}" if head else name
        yield from _keys(value, key) if isinstance(value, Mapping) else [key]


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
