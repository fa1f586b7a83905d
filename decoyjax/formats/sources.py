"""From [model] settings to an attack graph. Only the reader that is needed gets imported."""

from pathlib import Path

from decoyjax.formats.facts.expand import expand
from decoyjax.formats.facts.model import FactModel
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.text import resolve
from decoyjax.game.graph import AttackGraph

ENUMERATED = ("mulval", "nasim")
"""The sources whose graph depends on the goals."""


def build_graph(model: ModelSettings, folder: Path, goals: Goals) -> AttackGraph:
    found = read_model(model, folder)
    return expand(found, model, goals) if isinstance(found, FactModel) else found


def read_model(model: ModelSettings, folder: Path) -> AttackGraph | FactModel:
    """The model as its file gives it. The path is relative to `folder`."""
    if model.grid is not None:
        from decoyjax.formats.grid import grid_graph

        return grid_graph(model.grid)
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
