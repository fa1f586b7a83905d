"""Problem files: TOML settings around one model."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError, located
from decoyjax.formats import notices
from decoyjax.formats.bloodhound import is_collection
from decoyjax.formats.facts.mulval_files import content_of
from decoyjax.formats.layout import check_layout
from decoyjax.formats.lookalikes import report_stray_ends
from decoyjax.formats.overrides import apply_overrides
from decoyjax.formats.reach import check_start, report_gaps, report_unreached_endings
from decoyjax.formats.readable import check_names, in_own_names, renamed, renamed_spec
from decoyjax.formats.settings import Goals, ModelSettings, merge_models
from decoyjax.formats.sources import ENUMERATED, GOAL_DEPENDENT, build_graph
from decoyjax.formats.text import read_toml
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem
from decoyjax.problem.spec import AttackerType, Spec

log = notices.logger(__name__)

GraphCache = dict[Hashable, Any]
"""What was read for each model, or the reason why it was refused."""
_MODEL_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xml", ".yaml", ".yml", ".tra", ".pexp", ".drn")


def load_problem(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file and the model that it names. This does not import JAX.

    Args:
        path: A TOML problem file. Paths inside it are relative to it.
        overrides: Settings to replace, by dotted key, as with `--set`. For example,
            `{"defense.budget": 2}`. A key such as `attackers.NAME.temperature` addresses one of the
            attacker types.

    Returns:
        The checked problem. Warnings are logged, and also kept in its `warnings`.

    Raises:
        InputError: If a file cannot be read, or a key, label or value is wrong.

    Examples:
        >>> import decoyjax as dj
        >>> problem = dj.load_problem("configs/paper/attack_graph.toml", {"defense.budget": 2})
        >>> problem.source
        'configs/paper/attack_graph.toml'
    """
    try:
        settings = read_toml(path)
    except InputError as error:
        if not _is_model(Path(path)):
            raise
        raise InputError(
            f"{path} looks like a model, not a problem file. Write one for it with "
            f"`decoyjax inspect {path} --starter problem.toml`."
        ) from error
    return problem_from_settings(settings, path, overrides)


def _is_model(path: Path) -> bool:
    if is_collection(path):
        return True
    if os.path.isdir(path):
        return any(map(content_of, islice(path.glob("*"), 100)))
    return os.path.isfile(path) and (
        path.suffix.lower() in _MODEL_SUFFIXES or bool(content_of(path))
    )


def problem_from_settings(
    settings: Mapping[str, Any],
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    graphs: GraphCache | None = None,
) -> Problem:
    """The problem that a file at `path` with these `settings` describes.

    Pass the same `graphs` dict to several calls, and each distinct model is read once.
    """
    graphs = {} if graphs is None else graphs
    with located(path), notices.collected() as warnings:
        settings = apply_overrides(settings, overrides or {})
        check_layout(settings)
        shared = settings.pop("model", {})
        spec = Spec.parse(settings)
        kinds, found = spec.attacker_types(), []
        for kind in kinds:
            with located(f"attacker {kind.name!r}" if kind.model is not None else ""):
                found.append(_source(spec, kind, shared, Path(path).parent, graphs))
        named = [source.named for source in found]
        if names := found[0].settings.names:
            check_names(names, [source.graph for source in found])
        if names or any(graph.names for graph in named):
            spec = renamed_spec(spec, named, names)
        problem = Problem.from_spec(spec, named, str(path))
        _report_reach(problem, found)
        problem.warnings = warnings
        return problem


@dataclass(eq=False)
class _Source:
    """A model as it was read, and under the problem's names."""

    settings: ModelSettings
    graph: AttackGraph
    named: AttackGraph
    checked: set[Hashable] = field(default_factory=set)
    """The roles under which its reach was looked at, so that a sweep warns once."""


def _source(
    spec: Spec, kind: AttackerType, shared: Mapping[str, Any], folder: Path, graphs: GraphCache
) -> _Source:
    if not isinstance(kind.model, Mapping | None):
        raise InputError("model should be a table, such as model = { detection = 0.2 }.")
    if "names" in (kind.model or {}):
        raise InputError("all attackers share their names. Move model.names up, under [model].")
    model = ModelSettings.parse(merge_models(shared, kind.model or {}), "model")
    goals = _goals(spec, kind)
    if model.bloodhound:
        goals = goals._replace(starts=tuple(sorted(kind.start or ())))
    key = (str(folder), model.model_dump_json(exclude_unset=True))
    key += (goals,) if model.source in GOAL_DEPENDENT else ()
    if key not in graphs:
        graphs[key] = _build(model, folder, goals, graphs)
    if isinstance(source := graphs[key], str):
        raise InputError(source)
    if model.source in ENUMERATED and set(kind.start or ()) - {"start"}:
        log.warning(
            "start spreads the attacker evenly over every state with that label. To start him "
            "with just that access, remove start and set foothold in [model]."
        )
    return source


def _build(model: ModelSettings, folder: Path, goals: Goals, graphs: GraphCache) -> _Source | str:
    try:
        graph = build_graph(model, folder, goals, graphs)
    except InputError as error:
        return str(error)  # Its traceback would keep a refused enumeration's arrays alive.
    if model.transitions is not None:
        report_stray_ends(graph, model.transitions, in_own_names(model, goals)[1].labels)
    return _Source(model, graph, renamed(graph, model.names) if model.names else graph)


def _report_reach(problem: Problem, sources: Sequence[_Source]) -> None:
    spec, defense = problem.spec, problem.spec.defense
    kinds = [(kind.name, kind.start, list(kind.targets or ())) for kind in spec.attacker_types()]
    roles = repr((kinds, spec.sensors, defense.decoys, defense.candidates))
    for source in dict.fromkeys(each for each in sources if roles not in each.checked):
        attackers = [x for x in problem.attackers if x.graph is source.named]
        table = source.settings.transitions
        for attacker in attackers:
            with located(f"attacker {attacker.name!r}" if spec.attackers else ""), located(table):
                check_start(attacker, table=bool(table))
        if table:
            report_gaps(attackers, defense.candidates, table)
        for attacker in attackers:
            whose = f" by {attacker.name}" if spec.attackers else ""
            # A decoy may be meant for another type of attacker.
            report_unreached_endings(attacker, [] if whose else defense.decoys, whose)
        source.checked.add(roles)


def _goals(spec: Spec, kind: AttackerType) -> Goals:
    fixes = spec.defense.fixes
    levers = [*spec.defense.hardening, *([*fixes.listed, *fixes.existing] if fixes else ())]
    return Goals(
        targets=None if kind.targets is None else tuple(sorted(kind.targets)),
        decoys=tuple(sorted(spec.defense.decoys)),
        sensors=tuple(sorted(spec.sensors)),
        candidates=tuple(sorted(spec.defense.candidates)),
        levers_at=tuple(sorted((x.at, x.action) for x in levers if x.at)),
        hardening=bool(spec.defense.hardening),
    )
