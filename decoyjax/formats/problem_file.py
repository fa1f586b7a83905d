"""Problem files: TOML settings around one model."""

import logging
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from decoyjax.errors import InputError, located
from decoyjax.formats.overrides import apply_overrides, parse_override
from decoyjax.formats.settings import OPTIONS, Goals, ModelSettings, merge_models
from decoyjax.formats.sources import ENUMERATED, build_graph
from decoyjax.formats.text import read_toml
from decoyjax.game.graph import AttackGraph
from decoyjax.game.problem import Problem
from decoyjax.game.spec import AttackerType, Spec

__all__ = ["GraphCache", "load_problem", "parse_override", "problem_from_settings"]

log = logging.getLogger(__name__)

GraphCache = dict[Hashable, AttackGraph]
_MODEL_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xml", ".yaml", ".yml", ".tra", ".drn")


def load_problem(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file and the model that it names.

    `overrides` replaces settings by dotted key: `{"defense.budget": 2, "model.grid.slip": 0.2}`.
    `attackers.NAME.temperature` addresses one of the [[attackers]].
    """
    try:
        settings = read_toml(path)
    except InputError as error:
        if Path(path).suffix.lower() not in _MODEL_SUFFIXES or not Path(path).is_file():
            raise
        raise InputError(
            f"{path} looks like a model, not a problem file. Write one for it with "
            f"`decoyjax inspect {path} --starter problem.toml`."
        ) from error
    return problem_from_settings(settings, path, overrides)


def problem_from_settings(
    settings: Mapping[str, Any],
    path: str | Path,
    overrides: Mapping[str, Any] | None = None,
    graphs: GraphCache | None = None,
) -> Problem:
    """The problem that a file at `path` with these `settings` describes.

    Pass the same `graphs` dict to several calls, and each distinct model is built once.
    """
    graphs = {} if graphs is None else graphs
    with located(path):
        settings = apply_overrides(settings, overrides or {})
        _check_model_keys(settings)
        shared = settings.pop("model", {})
        spec = Spec.parse(settings)
        found = []
        for kind in spec.attacker_types():
            with located(f"attacker {kind.name!r}" if kind.model is not None else ""):
                found.append(_graph(spec, kind, shared, Path(path).parent, graphs))
        return Problem._from_spec(spec, found, str(path))


def _check_model_keys(settings: Mapping[str, Any]) -> None:
    """In TOML a key belongs to the last header above it, which is easy to miss."""
    for key in settings.keys() & ModelSettings.model_fields:
        raise InputError(f"unknown key {key!r}. Move it under [model].")
    model = settings.get("model", {})
    if not isinstance(model, Mapping):
        raise InputError(f"model should be a table. Write [model], and one of {list(OPTIONS)}.")
    for key in model.keys() & Spec.model_fields:
        raise InputError(f"unknown key 'model.{key}'. Move {key!r} up, above the first [table].")


def _graph(
    spec: Spec, kind: AttackerType, shared: Mapping[str, Any], folder: Path, graphs: GraphCache
) -> AttackGraph:
    if not isinstance(kind.model, Mapping | None):
        raise InputError("model should be a table, such as model = { detection = 0.2 }.")
    model = ModelSettings.parse(merge_models(shared, kind.model or {}), "model")
    goals = _goals(spec, kind) if model.source in ENUMERATED else Goals()
    if model.source in ENUMERATED and set(kind.start or ()) - {"start"}:
        log.warning(
            "start spreads the attacker evenly over every state with that label. To start him "
            "with just that access, remove start and set foothold in [model]."
        )
    key = (str(folder), model.model_dump_json(), goals)
    if key not in graphs:
        graphs[key] = build_graph(model, folder, goals)
        _report_unreached(graphs[key], goals)
    return graphs[key]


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
    )
