"""The folder of a report. Nothing heavy loads here, so that it can be checked before a solve."""

import os
import tempfile
from pathlib import Path

from decoyjax.errors import InputError

FIGURES, FORMATS = ("attack", "convergence", "robustness"), ("png", "pdf")
PAGE, PLAN, RESULT = "report.html", "plan.csv", "result.json"
FILES = (*(f"{figure}.{kind}" for figure in FIGURES for kind in FORMATS), PAGE, PLAN, RESULT)
"""Every report has all of these, so a new one leaves nothing of an old one behind."""
OPENGRAPH, FRONTIER = "plan.opengraph.json", "frontier"
OCCASIONAL = (OPENGRAPH, *(f"{FRONTIER}.{kind}" for kind in ("csv", *FORMATS)))
"""For a directory, and for tripwires or fixes. Any other report removes them."""


def check_folder(folder: Path) -> None:
    """Refuse a place where the report could not be written, and leave it as it was."""
    try:
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"cannot write to {folder}: {nearest} is not a folder. Name another.")
        for name in (*FILES, *OCCASIONAL):
            if (folder / name).is_dir():
                raise InputError(f"cannot write {folder / name}: it is a folder. Move it away.")
        with tempfile.TemporaryDirectory(prefix=".", dir=nearest) as trial:
            for part in set(folder.relative_to(nearest).parts) - {".."}:
                Path(trial, part).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Name another.") from None
