"""From [model] settings to an attack graph. Only the reader that is needed gets imported."""

import os
import unicodedata
from pathlib import Path

from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.game.graph import AttackGraph

ENUMERATED = ("mulval", "nasim")
"""The sources whose graph depends on the goals."""


def build_graph(model: ModelSettings, folder: Path, goals: Goals) -> AttackGraph:
    """Read or build the model. Its path is relative to `folder`."""
    if model.grid is not None:
        from decoyjax.formats.grid import grid_graph

        return grid_graph(model.grid)
    path = _resolve(folder, getattr(model, model.source))
    from decoyjax.formats.table import read_table

    return read_table(path, model)


def _resolve(folder: Path, written: str) -> Path:
    """A path typed on Windows or macOS finds its file on Linux too."""
    spellings = (written, written.replace("\\", "/"), unicodedata.normalize("NFD", written))
    paths = [folder / os.path.expanduser(spelling.replace("\0", "")) for spelling in spellings]
    return next(filter(os.path.exists, paths), paths[0])
