"""Problem files: TOML settings around one model."""

import logging
import os
from collections.abc import Hashable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError, located
from decoyjax.formats.facts.mulval_files import content_of
from decoyjax.formats.layout import check_layout
from decoyjax.formats.lookalikes import report_stray_ends
from decoyjax.formats.overrides import apply_overrides
from decoyjax.formats.settings import Goals, ModelSettings, merge_models
from decoyjax.formats.sources import ENUMERATED, build_graph
from decoyjax.formats.text import read_toml
from decoyjax.game.graph import AttackGraph
from decoyjax.game.problem import Problem
from decoyjax.game.spec import AttackerType, Spec

log = logging.getLogger(__name__)

GraphCache = dict[Hashable, AttackGraph | str]
"""Each model's graph, or the reason why it was refused."""
_MODEL_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xml", ".yaml", ".yml", ".tra", ".drn")


def load_problem(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file and the model that it names.

    `overrides` replaces settings by dotted key: `{"defense.budget": 2, "model.grid.slip": 0.2}`.
    `attackers.NAME.temperature` addresses one of the [[attackers]].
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
    with located(path):
        settings = apply_overrides(settings, overrides or {})
        check_layout(settings)
        shared = settings.pop("model", {})
        spec = Spec.parse(settings)
        found = []
        for kind in spec.attacker_types():
            with located(f"attacker {kind.name!r}" if kind.model is not None else ""):
                found.append(_graph(spec, kind, shared, Path(path).parent, graphs))
        return Problem._from_spec(spec, found, str(path))


def _graph(
    spec: Spec, kind: AttackerType, shared: Mapping[str, Any], folder: Path, graphs: GraphCache
) -> AttackGraph:
    if not isinstance(kind.model, Mapping | None):
        raise InputError("model should be a table, such as model = { detection = 0.2 }.")
    model = ModelSettings.parse(merge_models(shared, kind.model or {}), "model")
    goals = _goals(spec, kind)
    key = (str(folder), model.model_dump_json(), goals if model.source in ENUMERATED else None)
    if key not in graphs:
        graphs[key] = _build(model, folder, goals)
    if isinstance(graph := graphs[key], str):
        raise InputError(graph)
    if model.source in ENUMERATED and set(kind.start or ()) - {"start"}:
        log.warning(
            "start spreads the attacker evenly over every state with that label. To start him "
            "with just that access, remove start and set foothold in [model]."
        )
    return graph


def _build(model: ModelSettings, folder: Path, goals: Goals) -> AttackGraph | str:
    try:
        graph = build_graph(model, folder, goals)
    except InputError as error:
        return str(error)  # Its traceback would keep a refused enumeration's arrays alive.
    if model.source in ENUMERATED:
        _report_unreached(graph, goals)
    elif model.transitions is not None:
        report_stray_ends(graph, model.transitions, goals.labels)
    return graph


def _report_unreached(graph: AttackGraph, goals: Goals) -> None:
    named = [*(graph.targets if goals.targets is None else goals.targets), *goals.decoys]
    unreached = [label for label in named if label in graph.labels and not graph.labels[label].size]
    if unreached:
        log.warning(
            f"No attack reaches {' or '.join(unreached)}: no action leads there, or another "
            "target, decoy or sensor always comes first."
        )


def _goals(spec: Spec, kind: AttackerType) -> Goals:
    return Goals(
        targets=None if kind.targets is None else tuple(sorted(kind.targets)),
        decoys=tuple(sorted(spec.defense.decoys)),
        sensors=tuple(sorted(spec.sensors)),
        candidates=tuple(sorted(spec.defense.candidates)),
        levers_at=tuple(sorted((x.at, x.action) for x in spec.defense.hardening if x.at)),
        hardening=bool(spec.defense.hardening),
    )
