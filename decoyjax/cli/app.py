"""The `decoyjax` command, and its exit codes."""

import atexit
import errno
import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from decoyjax.cli.common import say
from decoyjax.cli.examples import demo, examples
from decoyjax.cli.export import export
from decoyjax.cli.fit import fit, sample
from decoyjax.cli.inspect import inspect
from decoyjax.cli.memory import is_out_of_memory, memory_advice
from decoyjax.cli.solve import evaluate, solve
from decoyjax.cli.sweep import sweep
from decoyjax.errors import ConvergenceError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (solve, evaluate, sweep, fit, sample, inspect, export, demo, examples):
    app.command()(command)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"decoyjax {version('decoyjax')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Design deception on attack graphs."""


class _Warnings(logging.Handler):
    """Through the console, so that a warning stands above the progress bar and not across it."""

    def emit(self, record: logging.LogRecord) -> None:
        say(f"Warning: {record.getMessage()}", stderr=True)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 2 for bad input or too little memory, and 3 for no convergence."""
    # Our matrices are small, and idle BLAS threads would spin on the cores that XLA needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make many lasting objects, which the collector would keep scanning,
    # and again on the way out.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is spelt out, as on standard error.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(handlers=[_Warnings()])
    try:
        app(arguments, prog_name="decoyjax")
    except (InputError, ConvergenceError) as error:
        say(f"Error: {error}", stderr=True)
        sys.exit(2 if isinstance(error, InputError) else 3)
    except Exception as error:
        # Our own files raise InputError, so a full disk here is the one under standard output.
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            say(f"Error: cannot write the output: {error.strerror}. Free some space.", stderr=True)
            os._exit(2)  # Python would try to flush it again.
        if not is_out_of_memory(error):
            raise
        # Not through the console, which may have yet to be imported.
        print(f"Error: {memory_advice(error)}", file=sys.stderr)
        sys.exit(2)
