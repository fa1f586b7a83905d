"""`decoyjax demo` and `decoyjax examples`: the problems that come with the package."""

from pathlib import Path
from typing import Annotated

import typer

from decoyjax.cli.common import AsJson, say
from decoyjax.cli.solve import ReportFolder, solve
from decoyjax.errors import InputError
from decoyjax.files import write_atomically


def demo(out: ReportFolder = None, as_json: AsJson = False) -> None:
    """Design the paper's defense, by its method, on its 6 x 6 grid."""
    solve(_bundled() / "paper" / "grid6_a.toml", method="irl", out=out, as_json=as_json)


def examples(
    folder: Annotated[Path, typer.Argument(help="Where to put them.")] = Path("configs"),
) -> None:
    """Copy the example problem and sweep files that the manual uses."""
    source = _bundled()
    files = {
        folder / path.relative_to(source): path.read_bytes()
        for path in sorted(source.rglob("*"))
        if path.is_file()
    }
    for path, content in files.items():
        if path.is_file() and path.read_bytes() != content:
            raise InputError(f"{path} exists and differs from the example. Name another folder.")
    write_atomically(files)
    say(f"Wrote {len(files)} files under {folder}.")


def _bundled() -> Path:
    """A wheel holds them inside the package, and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
