"""From a sweep file to its checked points. Nothing is written, and JAX is not loaded."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from decoyjax.errors import InputError, located
from decoyjax.formats.bloodhound.graph import DirectoryGraph
from decoyjax.formats.facts.bits import FactLabels
from decoyjax.formats.overrides import apply_overrides
from decoyjax.formats.problem_file import problem_from_settings
from decoyjax.formats.text import read_toml, resolve
from decoyjax.methods.options import Options, method_class
from decoyjax.problem.problem import Problem
from decoyjax.problem.spec import Spec
from decoyjax.schema import Schema
from decoyjax.sweeps.grid import Axis, axes_of, crossed, storable
from decoyjax.sweeps.points import Point, digest_of, point_of, without_models

_Loader = Callable[[Mapping[str, Any]], Problem]
"""The problem with these overrides."""
_GOALS = {"targets", "sensors", "decoys", "candidates", "hardening", "on", "existing"}
_TABLES_WITH_GOALS = [("defense",), ("defense", "fixes")]


class _Tables(Schema):
    grid: dict[str, Any]
    solve: dict[str, Any] = Field(default_factory=dict)


class _SweepFile(_Tables):
    format: Literal[1] = 1
    problem: str


@dataclass(frozen=True)
class SweepPlan:
    settings: Mapping[str, Any]
    """The problem's, before any key is swept."""
    fixed: Mapping[str, Any]
    axes: list[Axis]
    points: list[Point | InputError]
    """In grid order."""

    @cached_property
    def values(self) -> list[dict[str, Any]]:
        """Each point's swept values, by key."""
        keys = [axis.key for axis in self.axes]
        return [dict(zip(keys, storable(each), strict=True)) for each in crossed(self.axes)]

    @cached_property
    def digest(self) -> str:
        """Of the work, in order. How the files spell it, and where they lie, play no part."""
        work = [point.digest if isinstance(point, Point) else None for point in self.points]
        return digest_of([[axis.path for axis in self.axes], work])


def read_plan(path: str | Path) -> SweepPlan:
    content = read_toml(path)
    with located(path):
        if "model" in content and "problem" not in content:
            raise InputError(
                'this is a problem, not a sweep. A sweep file has problem = "FILE" and a [grid].'
            )
        file = _SweepFile.parse(content)
        return plan_of(resolve(Path(path).parent, file.problem), file.grid, file.solve)


def plan_of(
    problem: Problem | str | Path, grid: Mapping[str, Any], solve: Mapping[str, Any]
) -> SweepPlan:
    tables = _Tables.parse({"grid": grid, "solve": solve})
    axes = axes_of(tables.grid, tables.solve)
    if hasattr(solve.get("optimizer"), "update"):
        raise InputError(
            'a sweep cannot record an optimizer object. Name it, as in optimizer = "adam", and set '
            "its arguments in optimizer_args."
        )
    if not any(axis.of_method for axis in axes):
        Options.parse(tables.solve, "solve")
    if isinstance(problem, Problem):
        settings, load = _from_problem(problem, axes)
    else:
        settings, load = _from_file(Path(problem).absolute())
    with located(problem.source if isinstance(problem, Problem) else problem), _warning_once():
        points = [_point(load, axes, values, tables.solve) for values in crossed(axes)]
        if not any(isinstance(point, Point) for point in points):
            raise InputError(f"no point can run. The first: {points[0]}")
    return SweepPlan(settings, tables.solve, axes, points)


@contextmanager
def _warning_once() -> Iterator[None]:
    """The problem is loaded for every point, and would repeat its warnings as often."""
    log, seen = logging.getLogger(problem_from_settings.__module__), Counter[str]()

    def is_new(record: logging.LogRecord) -> bool:
        seen[record.getMessage()] += 1
        return seen[record.getMessage()] == 1

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)


def _point(
    load: _Loader, axes: list[Axis], values: tuple[Any, ...], fixed: Mapping[str, Any]
) -> Point | InputError:
    # A whole table is set before the keys inside it.
    chosen = sorted(zip(axes, values, strict=True), key=lambda pair: len(pair[0].path))
    try:
        problem = load({axis.key: value for axis, value in chosen if not axis.of_method})
        return point_of(problem, Options.parse(_solve_settings(chosen, fixed)))
    except InputError as error:
        if "unknown key " in str(error):
            raise
        return InputError(str(error))  # Its traceback would keep the problem's arrays alive.


def _solve_settings(chosen: list[tuple[Axis, Any]], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """Where methods are compared, a setting that only some of them have applies to those."""
    solve, compared = dict(fixed), []
    for axis, value in chosen:
        if axis.of_method:
            _, name, *inner = axis.path
            solve[name] = {**solve.get(name, {}), ".".join(inner): value} if inner else value
            compared += axis.values if name == "method" else []
    if not compared:
        return solve
    own = method_class(solve["method"]).model_fields
    others = set()
    for choice in compared:
        with suppress(InputError):  # That point is refused in its turn.
            others |= method_class(choice).model_fields.keys()
    return {name: value for name, value in solve.items() if name in own or name not in others}


def _from_file(path: Path) -> tuple[Mapping[str, Any], _Loader]:
    settings = read_toml(path)
    build = partial(problem_from_settings, settings, path, graphs={})

    def load(overrides: Mapping[str, Any]) -> Problem:
        """A reason goes into the table, which must not depend on where the files lie."""
        try:
            problem = build(overrides)
        except InputError as error:
            reason = str(error).removeprefix(f"{path}: ")
            raise InputError(reason.replace(f"{path.parent}{os.sep}", "")) from None
        problem.source = ""
        return problem

    return settings, load


def _from_problem(problem: Problem, axes: list[Axis]) -> tuple[Mapping[str, Any], _Loader]:
    graphs = [attacker.graph for attacker in problem.attackers]
    # MulVAL, NASim and BloodHound graphs stop at the endings that they were enumerated for.
    enumerated = any(
        isinstance(g.labels, FactLabels) or isinstance(g, DirectoryGraph) for g in graphs
    )
    for key, path, _ in axes:
        rebuilds = "model" in path or path == ("attackers",)
        if rebuilds or (enumerated and (_GOALS & set(path) or path in _TABLES_WITH_GOALS)):
            raise InputError(f"{key} changes the model. To sweep it, pass the problem's file.")
    settings = without_models(problem.spec).model_dump(exclude_defaults=True)

    def load(overrides: Mapping[str, Any]) -> Problem:
        return Problem.from_spec(Spec.parse(apply_overrides(settings, overrides)), graphs, "")

    return settings, load
