"""From [model] settings to an attack graph. A reader of heavy imports is loaded when needed."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

from decoyjax.formats.bloodhound import Directory, directory_graph, read_directory
from decoyjax.formats.chances import with_attempts
from decoyjax.formats.facts.expand import expand
from decoyjax.formats.facts.model import FactModel
from decoyjax.formats.readable import in_own_names
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.text import resolve
from decoyjax.problem.graph import AttackGraph

Model = AttackGraph | FactModel | Directory
"""What a file holds. The graph of the last two depends on the goals."""
ENUMERATED = ("mulval", "nasim")
GOAL_DEPENDENT = (*ENUMERATED, "bloodhound")


def build_graph(
    model: ModelSettings, folder: Path, goals: Goals, cache: dict[Hashable, Any] | None = None
) -> AttackGraph:
    """Under the model's own names. A directory is kept in `cache`, since no setting changes it."""
    model, goals = in_own_names(model, goals)
    if cache is None or model.bloodhound is None:
        return graph_of(read_model(model, folder), model, goals)
    if (key := (folder, *model.bloodhound)) not in cache:
        cache[key] = read_model(model, folder)
    return graph_of(cache[key], model, goals)


def graph_of(model: Model, settings: ModelSettings, goals: Goals) -> AttackGraph:
    if isinstance(model, Directory):
        return with_attempts(directory_graph(model, settings, goals), settings)
    return expand(model, settings, goals) if isinstance(model, FactModel) else model


def read_model(model: ModelSettings, folder: Path) -> Model:
    """The model as its file gives it. The path is relative to `folder`."""
    if model.grid is not None:
        from decoyjax.formats.grid import grid_graph

        return grid_graph(model.grid)
    if model.bloodhound is not None:
        return read_directory([resolve(folder, path) for path in model.bloodhound])
    path = resolve(folder, getattr(model, model.source))
    match model.source:
        case "mulval":
            from decoyjax.formats.facts.mulval import read_mulval

            return read_mulval(path, model)
        case "nasim":
            from decoyjax.formats.facts.nasim import read_nasim

            return read_nasim(path, model)
        case "prism":
            from decoyjax.formats.checkers.prism import read_prism

            return read_prism(path, model, folder)
        case "drn":
            from decoyjax.formats.checkers.drn import read_drn

            return read_drn(path, model)
        case _:
            from decoyjax.formats.table import read_table

            return read_table(path, model)
