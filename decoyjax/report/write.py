"""A result, its figures and its page, written as one."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from decoyjax.analysis.plan import Plan
from decoyjax.files import write_atomically
from decoyjax.fitting.record import Fit
from decoyjax.fitting.uncertainty import Ranges
from decoyjax.formats.results import result_json
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result
from decoyjax.report import figures
from decoyjax.report.folder import (
    FIGURES,
    FORMATS,
    FRONTIER,
    OCCASIONAL,
    OPENGRAPH,
    PAGE,
    PLAN,
    RESULT,
    check_folder,
)
from decoyjax.report.opengraph import is_directory, opengraph
from decoyjax.report.page import page
from decoyjax.report.plan_csv import frontier_csv, plan_csv
from decoyjax.report.plots import AttackMap


def write_report(
    problem: Problem,
    result: Result,
    folder: str | Path,
    *,
    fit: Fit | None = None,
    ranges: Ranges | None = None,
) -> Path:
    """Write a result as JSON, with its plan, its figures and a page that works offline.

    Args:
        problem: The problem.
        result: From `design` or `evaluate` on that problem.
        folder: Where to write. If writing fails, an earlier report there stays whole.
        fit: A fit whose uncertainty is shown as an interval around the breach.
        ranges: The lowest and highest value of some settings, by dotted key, to the same end.

    Returns:
        The path of `report.html`.

    Raises:
        InputError: If the folder cannot be written, or `Plan.of` refuses the arguments.
    """
    check_folder(Path(folder))
    return write_plan(Plan.of(problem, result, fit=fit, ranges=ranges), Path(folder))


def write_plan(plan: Plan, folder: Path) -> Path:
    maps = {names: AttackMap(trails, numbered=True) for names, trails in plan.trails.items()}
    files: dict[Path, str | bytes] = {folder / PLAN: plan_csv(plan)}
    if is_directory(plan.problem):
        files[folder / OPENGRAPH] = opengraph(plan)
    makers = (
        partial(figures.attack_figure, maps=maps),
        figures.convergence_figure,
        figures.robustness_figure,
    )
    drawn: dict[str, Callable[[Plan], Any]] = dict(zip(FIGURES, makers, strict=True))
    if plan.frontier:
        files[folder / f"{FRONTIER}.csv"], drawn[FRONTIER] = (
            frontier_csv(plan),
            figures.frontier_figure,
        )
    with figures.house_style():
        for name, make in drawn.items():
            figure = make(plan)
            files |= {folder / f"{name}.{kind}": figures.render(figure, kind) for kind in FORMATS}
        files[folder / PAGE] = page(plan, maps)
    write_atomically(
        files | {folder / RESULT: result_json(plan.problem, plan.result, plan.interval, plan.since)}
    )
    for stale in {folder / name for name in OCCASIONAL} - files.keys():
        with suppress(OSError):
            stale.unlink()
    return folder / PAGE
