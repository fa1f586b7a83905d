"""What the commands share: options, inputs, output and the progress line."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoyjax.errors import located
from decoyjax.report.text import lapsed_note, printable

if TYPE_CHECKING:
    from rich.console import Console

    from decoyjax.game.levers import Defense
    from decoyjax.problem.earlier import Carried
    from decoyjax.problem.problem import Problem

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


def load_inputs(
    file: Path, settings: list[str] | None, defense_file: Path | None = None
) -> tuple["Problem", "Defense | None"]:
    """Both are checked here, so that an error does not wait for JAX."""
    from decoyjax.formats.problem_file import load_problem

    problem = load_problem(file, overrides_of(settings))
    if defense_file is None:
        return problem, None
    problem, defense, lapsed = load_carried(problem, defense_file)
    if lapsed:
        say(f"Warning: {lapsed_note(lapsed)}", stderr=True)
    return problem, defense


def load_carried(problem: "Problem", defense_file: Path | None) -> "Carried":
    from decoyjax.formats.results import load_stored
    from decoyjax.problem.earlier import carried

    stored = defense_file and load_stored(defense_file)
    with located(defense_file):
        return carried(problem, stored)


@cache
def console(*, stderr: bool = False) -> "Console":
    """A console on which `[bold]` or `:smile:` in a user's name is only text."""
    from rich.console import Console

    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, style: str | None = None, *, stderr: bool = False) -> None:
    """Print without wrapping, so that a name or a command can be copied."""
    safe = "\n".join(map(printable, text.split("\n")))
    console(stderr=stderr).print(safe, style=style, soft_wrap=True)


@contextmanager
def leaving_on_interrupt(farewell: str = "Interrupted.") -> Iterator[None]:
    """Ctrl-C exits at once, with code 130.

    A KeyboardInterrupt can be swallowed by a garbage collector's callback, or end the interpreter
    while XLA's threads still run.
    """
    cursor = b"\x1b[?25h\n" if os.isatty(2) else b""

    def leave(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # A wrapper may pass the same Ctrl-C on.
        with suppress(OSError):
            os.write(2, cursor + f"{farewell}\n".encode())
        os._exit(130)

    before = signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def without_native_output() -> Iterator[None]:
    """Discard what C libraries print to standard output. HiGHS does, which would spoil --json."""
    import ctypes

    sys.stdout.flush()
    saved = os.dup(1)
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """Report a stage and its share done on standard error: a live bar, or a line now and then."""
    if not console(stderr=True).is_terminal:
        last = time.monotonic()

        def log(stage: str, done: float) -> None:
            nonlocal last
            if time.monotonic() - last > _QUIET_SECONDS:
                last = time.monotonic()
                say(f"{stage}: {done:.0%}" if done else stage, stderr=True)

        yield log
        return
    from rich import progress as bars

    name = bars.TextColumn("{task.description}", markup=False)
    columns = [bars.SpinnerColumn(), name, bars.BarColumn(), bars.TimeElapsedColumn()]
    live = bars.Progress(*columns, console=console(stderr=True), transient=True)
    with live:
        task = live.add_task("Starting", total=1)
        yield lambda stage, done: live.update(task, description=stage, completed=min(done, 0.999))
