"""What the commands share: options, consoles and the progress line."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rich.console import Console

ProblemFile = Annotated[Path, typer.Argument(help="A problem file.", metavar="PROBLEM")]
DefenseFile = Annotated[
    Path | None, typer.Option("--defense", help="A defense or a whole result.", metavar="FILE")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", help="Replace a setting of the problem.", metavar="dotted.key=VALUE"),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]

_QUIET_SECONDS = 5


def overrides_of(settings: list[str] | None) -> dict[str, Any]:
    from decoyjax.formats.overrides import parse_override

    return dict(map(parse_override, settings or []))


@cache
def console(*, stderr: bool = False) -> "Console":
    """A console on which `[bold]` or `:smile:` in a user's name is only text."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Report a stage and its share done on standard error: a live bar, or a line now and then."""
    if not console(stderr=True).is_terminal:
        last = time.monotonic()

        def log(stage: str, done: float) -> None:
            nonlocal last
            if time.monotonic() - last > _QUIET_SECONDS:
                last = time.monotonic()
                console(stderr=True).print(f"{stage}: {done:.0%}" if done else stage)

        yield log
        return
    from rich import progress as bars

    name = bars.TextColumn("{task.description}", markup=False)
    columns = [bars.SpinnerColumn(), name, bars.BarColumn(), bars.TimeElapsedColumn()]
    live = bars.Progress(*columns, console=console(stderr=True), transient=True)
    with live:
        task = live.add_task("Starting", total=1)
        yield lambda stage, done: live.update(task, description=stage, completed=min(done, 0.999))
