"""`decoyjax fit` and `decoyjax sample`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoyjax.cli.common import (
    AsJson,
    DefenseFile,
    ProblemFile,
    Settings,
    leaving_on_interrupt,
    load_inputs,
    progress,
    say,
)
from decoyjax.cli.runtime import start_jax
from decoyjax.errors import ConvergenceError, InputError
from decoyjax.files import write_atomically

if TYPE_CHECKING:
    from decoyjax.fitting.record import Fit

Seed = Annotated[int, typer.Option(help="Seeds the random numbers.", metavar="N")]


def fit(
    file: ProblemFile,
    traces_file: Annotated[
        Path, typer.Argument(help="Columns: episode, state, action, next_state.", metavar="TRACES")
    ],
    free: Annotated[list[str], typer.Option(help="A setting to estimate.", metavar="KEY")],
    defense_file: DefenseFile = None,
    starts: Annotated[int, typer.Option(help="How many starts.", metavar="N")] = 4,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="Save the fit, for solve --fit.", metavar="FILE")
    ] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Estimate settings of a problem from observed attacks."""
    from decoyjax.formats.traces import Traces
    from decoyjax.problem.free.plan import FreeSettings

    problem, defense = load_inputs(file, settings, defense_file)
    FreeSettings.of(problem, free)
    traces = Traces.of(traces_file)
    _check_out(out, file, traces_file, defense_file)
    with leaving_on_interrupt(), progress() as report:
        report("Compiling", 0)
        start_jax()
        from decoyjax.fitting import fitter

        found = fitter.fit(
            problem, traces, free, defense=defense, starts=starts, seed=seed, progress=report
        )
    try:
        _show(found, as_json, out)
    finally:
        if out is not None:
            write_atomically({out: found.to_json()})
    if not found.converged:
        raise ConvergenceError(
            "the fit did not converge, so these estimates cannot be trusted. Try more --starts, "
            "fewer keys, or other values to start from."
        )


def _check_out(out: Path | None, *inputs: Path | None) -> None:
    """Before the work. Logs that a slip of the hand has replaced may be gone for good."""
    if out is None or not os.path.exists(out):
        return
    if out.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file in it.")
    if any(out.samefile(one) for one in inputs if one is not None):
        raise InputError(f"--out would replace {out}, which this command reads. Name another file.")


def _show(found: "Fit", as_json: bool, out: Path | None) -> None:
    if as_json:
        typer.echo(found.to_json(), nl=False)
    else:
        from decoyjax.report.estimates import fit_summary

        say(fit_summary(found, out))


def sample(
    file: ProblemFile,
    episodes: Annotated[int, typer.Option(help="How many attacks.", metavar="N")] = 100,
    defense_file: DefenseFile = None,
    seed: Seed = 0,
    max_steps: Annotated[int, typer.Option(help="Cut an attack off here.", metavar="N")] = 1000,
    out: Annotated[
        Path | None, typer.Option(help="By default, standard output.", metavar="FILE")
    ] = None,
    settings: Settings = None,
) -> None:
    """Simulate attacks on a problem, as traces that `fit` reads."""
    problem, defense = load_inputs(file, settings, defense_file)
    _check_out(out, file, defense_file)
    with leaving_on_interrupt():
        start_jax()
        from decoyjax.fitting.sampling import sample_traces

        traces = sample_traces(problem, episodes, defense=defense, seed=seed, max_steps=max_steps)
    if out is None:
        typer.echo(traces.to_csv(), nl=False)
    else:
        traces.write(out)
        say(f"Wrote {len(traces):,} steps to {out}", stderr=True)
