"""`decoyjax sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from decoyjax.cli.common import leaving_on_interrupt, progress, say
from decoyjax.cli.runtime import start_jax
from decoyjax.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from decoyjax.sweeps.runner import SweepResult

_MOST_FAILURES_SHOWN = 5


def sweep(
    file: Annotated[Path, typer.Argument(help="A sweep file.", metavar="SWEEP")],
    out: Annotated[
        Path, typer.Option(help="A new folder, or this sweep's own to resume it.", metavar="DIR")
    ],
    scheduler: Annotated[
        str | None, typer.Option(help="Run on this Dask scheduler's workers.", metavar="ADDRESS")
    ] = None,
) -> None:
    """Design a defense at every point of a grid of settings."""
    with leaving_on_interrupt("Interrupted. Run the same command to resume."):
        from decoyjax.sweeps.plan import read_plan
        from decoyjax.sweeps.runner import run_plan

        with progress() as report:
            report("Checking the points", 0)
            result = run_plan(plan := read_plan(file), out, scheduler, report, start_jax)
    graphs = {x for point in plan.points if not isinstance(point, InputError) for x in point.graphs}
    for gap in sorted({gap for graph in graphs for gap in graph.blind_spots}):
        say(f"Not checked: {gap}")
    _show(result, out)


def _show(result: "SweepResult", out: Path) -> None:
    from decoyjax.sweeps.points import INVALID

    total, failures = len(result.rows), result.failures
    earlier = f" ({result.resumed} from an earlier run)" if result.resumed else ""
    lines = [f"{total} points{earlier}: {total - len(failures)} succeeded, {len(failures)} failed."]
    for row in failures[:_MOST_FAILURES_SHOWN]:
        lines.append(f"Point {row['point']}, {row['status']}: {row['error']}")
    lines.append(f"Wrote {out / 'results.csv'}, with defenses in points/ and pictures in plots/.")
    say("\n".join(lines))
    if failures:
        kind = InputError if any(row["status"] == INVALID for row in failures) else ConvergenceError
        raise kind(f"{len(failures)} of {total} points failed. The error column says why.")
