"""A whole sweep: run the points that its folder lacks, then write the table and the plots."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError
from decoyjax.files import write_atomically
from decoyjax.methods.common import Progress
from decoyjax.problem.problem import Problem
from decoyjax.sweeps.cluster import connected, run_there
from decoyjax.sweeps.folder import Folder, claimed
from decoyjax.sweeps.plan import SweepPlan, plan_of, read_plan
from decoyjax.sweeps.points import OK, Point, Record, failed
from decoyjax.sweeps.processes import cores_of_processes, run_in_processes
from decoyjax.sweeps.table import Row, csv_of, figures_of, row_of, without_unused

_Engine = Callable[[Sequence[Point]], Iterator[dict[str, Record]]]


@dataclass(frozen=True)
class SweepResult:
    """What `sweep` returns.

    Attributes:
        rows: One dict for each row of results.csv, with None for an empty cell.
        files: Each point's JSON file, which `load_defense` reads.
        resumed: How many points an earlier run had finished.
        failures: The rows whose `status` is not "ok".
    """

    rows: list[Row] = field(repr=False)
    files: list[Path] = field(repr=False)
    resumed: int

    @property
    def failures(self) -> list[Row]:
        return [row for row in self.rows if row["status"] != OK]


def sweep(
    source: Problem | str | Path,
    out: str | Path,
    *,
    grid: Mapping[str, Any] | None = None,
    solve: Mapping[str, Any] | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Design a defense at every point of a grid, resuming whatever `out` already holds.

    Args:
        source: A sweep file. With `grid`, a problem file or a Problem.
        out: The folder for the table, the plots and each point's result.
        grid: The values to cross, by key: `{"defense.budget": [1, 2], "seed": range(3)}`.
        solve: Fixed settings of the method, named as for `design`.
        scheduler: The address of a Dask scheduler whose workers are to run the points.
        progress: Called with the name of a stage and the share of it that is done.

    Returns:
        A row for each point. A point that fails raises nothing, so check `failures`.

    Raises:
        InputError: If the grid is not valid, `out` is in use or holds something else, or the
            cluster cannot be used.

    Examples:
        >>> import decoyjax as dj
        >>> grid = {"defense.budget": [2.0, 3.0]}
        >>> result = dj.sweep("configs/paper/attack_graph.toml", "out/budgets", grid=grid)
        >>> [(row["defense.budget"], row["status"]) for row in result.rows]
        [(2.0, 'ok'), (3.0, 'ok')]
    """
    if grid is not None:
        plan = plan_of(source, grid, solve or {})
    elif isinstance(source, Problem) or solve is not None:
        raise InputError("grid is missing. Pass a problem with a grid, or a sweep file alone.")
    else:
        plan = read_plan(source)
    return run_plan(plan, Path(out), scheduler, progress or (lambda stage, done: None))


def run_plan(
    plan: SweepPlan,
    out: Path,
    scheduler: str | None,
    progress: Progress,
    start_jax: Callable[[], None] | None = None,
) -> SweepResult:
    """`start_jax` is called in each process of this machine that computes something."""
    with ExitStack() as stack:
        engine: _Engine = partial(_run_locally, start_jax=start_jax)
        if scheduler is not None:
            client = stack.enter_context(connected(scheduler))
            engine = partial(run_there, client, waiting=lambda: progress("Waiting for a worker", 0))
        folder = stack.enter_context(claimed(out, plan))
        numbers = range(len(plan.points))
        figures = {n: figures_of(record) for n in numbers if (record := folder.load(n))}
        resumed = len(figures)
        _fill(folder, figures, engine, progress)
        rows = [row_of(n, plan.values[n], figures[n]) for n in numbers]
        rows = without_unused(rows, [axis.key for axis in plan.axes])
        progress("Plotting", 0)
        _publish(folder, rows)
    return SweepResult(rows, [folder.file_of(n) for n in numbers], resumed)


def _run_locally(
    points: Sequence[Point], start_jax: Callable[[], None] | None
) -> Iterator[dict[str, Record]]:
    if cores := cores_of_processes(points):
        return run_in_processes(points, cores, start_jax)
    if start_jax:
        start_jax()
    from decoyjax.sweeps.local import run_here

    return run_here(points)


def _fill(folder: Folder, figures: dict[int, Row], engine: _Engine, progress: Progress) -> None:
    """Run and save the points that are not in `figures`. Equal points run once."""
    total, twins, work = len(folder.plan.points), dict[str, list[int]](), dict[str, Point]()

    def keep(number: int, record: Record) -> None:
        folder.save(number, record)
        figures[number] = figures_of(record)

    for number, point in enumerate(folder.plan.points):
        if isinstance(point, InputError):
            keep(number, failed(point))
        elif number not in figures:
            twins.setdefault(point.digest, []).append(number)
            work[point.digest] = point
    for records in engine(list(work.values())) if work else ():
        for digest, record in records.items():
            for number in twins[digest]:
                keep(number, record)
        progress(f"{len(figures)} of {total} points", len(figures) / total)


def _publish(folder: Folder, rows: list[Row]) -> None:
    write_atomically({folder.path / "results.csv": csv_of(rows)})
    from decoyjax.sweeps.plots import plots_of

    images = plots_of(folder.plan.axes, rows)
    write_atomically({folder.path / "plots" / name: image for name, image in images.items()})
