"""`decoyjax inspect`: what a model holds, and a first problem file for it."""

import os
import shlex
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from decoyjax.cli.common import Settings, overrides_of, say
from decoyjax.cli.runtime import start_jax
from decoyjax.errors import InputError, located
from decoyjax.files import write_atomically
from decoyjax.report.text import printable

if TYPE_CHECKING:
    from decoyjax.formats.starter.draft import Draft

_SHOWN = 12


def inspect(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="A table, a MulVAL, NASim, PRISM or DRN model, a problem file, or one or more "
            "BloodHound collections.",
            metavar="FILE...",
        ),
    ],
    starter: Annotated[
        Path | None, typer.Option(help="Write a problem file for the model here.", metavar="FILE")
    ] = None,
    everything: Annotated[bool, typer.Option("--all", help="List every name.")] = False,
    settings: Settings = None,
) -> None:
    """Show a model's size, labels, actions and likely goals."""
    overrides, limit = overrides_of(settings), None if everything else _SHOWN
    if starter is not None and os.path.lexists(starter):
        raise InputError(f"{starter} already exists. Remove it, or give --starter another name.")
    file = files[0]
    if file.suffix.lower() != ".toml" or len(files) > 1:
        _inspect_model(files, overrides, limit, starter)
    elif starter is None:
        _inspect_problem(file, overrides, limit)
    else:
        raise InputError(f"{file} is already a problem file. Use --starter with a model.")


def _inspect_model(
    files: list[Path], overrides: dict[str, Any], limit: int | None, starter: Path | None
) -> None:
    from decoyjax.formats.sources import read_model
    from decoyjax.formats.starter import draft_for, starter_text
    from decoyjax.formats.survey import settings_for, survey, targets_in

    settings, file = settings_for(files, overrides), " + ".join(map(str, files))
    model = read_model(settings, Path())
    targets = targets_in(overrides)
    found = survey(model, settings, targets)
    # The starter comes first, so that a closed pipe cannot cost it. If it fails, the names help.
    try:
        if starter is not None:
            with located(file):
                draft = draft_for(model, settings, found, targets)
            write_atomically({starter: starter_text(draft, starter.parent, _changes_for(draft))})
    finally:
        _show_size(f"{file} ({settings.source})", found.size)
        for title, sentences in found.notes.items():
            _show(title, sentences, None, counted=False)
        _show("Likely goals", found.goals, limit)
        _show("Labels", found.labels, limit)
        _show("Actions", found.actions, limit)
        _show("Groups of actions, for fixes and hardening", found.groups, limit)
    if starter is not None:
        say(f"\nWrote {starter}. Check its guesses, then run:")
        say(f"  decoyjax solve {shlex.quote(str(starter))}")


def _changes_for(draft: "Draft") -> int:
    if draft.graph.changes is None or not draft.count_fixes():
        return 0
    start_jax()
    from decoyjax.analysis.sizing import fitting_count

    return fitting_count(draft.problem(draft.graph, fixes={"on": "changes", "count": 1}))


def _inspect_problem(file: Path, overrides: dict[str, Any], limit: int | None) -> None:
    from decoyjax.formats.bloodhound import DirectoryGraph
    from decoyjax.formats.problem_file import load_problem
    from decoyjax.formats.survey import graph_size

    problem = load_problem(file, overrides)
    for attacker in problem.attackers:
        graph = attacker.graph
        whose = f", attacker {attacker.name}" if problem.spec.attackers else ""
        _show_size(f"{file}{whose}", graph_size(graph))
        if isinstance(graph, DirectoryGraph):
            _show("Not checked", graph.blind_spots, None, counted=False)
        _show("Targets", list(map(graph.readable, attacker.targets)), limit)
        _show("Labels", list(map(graph.readable, graph.labels)) or graph.states, limit)
        _show("Actions", list(map(graph.readable, graph.actions)), limit)


def _show_size(title: str, size: dict[str, int]) -> None:
    say(f"{title}: " + ", ".join(f"{count:,} {what}" for what, count in size.items()), "bold")


def _show(title: str, names: Sequence[str], limit: int | None, *, counted: bool = True) -> None:
    if not names:
        return
    say(f"\n{title} ({len(names):,})" if counted else f"\n{title}", "bold")
    for name in islice(names, limit):
        say(f"  {printable(name)}")
    if limit is not None and len(names) > limit:
        say(f"  ... and {len(names) - limit:,} more, which --all lists", "dim")
