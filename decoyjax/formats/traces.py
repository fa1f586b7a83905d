"""Tables of observed steps: who did what where, and where it led."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from decoyjax.errors import InputError, located
from decoyjax.files import write_atomically
from decoyjax.formats import notices
from decoyjax.formats.table.header import TRANSITIONS, Header, Layout, Row
from decoyjax.formats.table.reader import split_file
from decoyjax.formats.text import read_bytes

log = notices.logger(__name__)

QUIT, END, CAUGHT = "(quit)", "(end)", "(caught)"
"""The action of giving up, where that leads, and where a tripwire's catch leads."""


class Step(NamedTuple):
    episode: str
    state: str
    action: str
    next_state: str


_LAYOUT = Layout(
    Step._fields,
    {
        "episode": ("episode", "episodes", "episodeid", "trace", "attack", "session", "run"),
        **{name: TRANSITIONS.spellings[name] for name in Step._fields[1:]},
    },
    "Start the table with the header episode,state,action,next_state.",
    "Keep one, or save it as CSV.",
)


@dataclass(frozen=True, repr=False)
class Traces:
    """Observed attacks. Iterating gives their steps: `episode`, `state`, `action`, `next_state`.

    Attributes:
        steps: In the order of the table.
        rows: Each step's row number, for errors.
        source: The file that they came from, or "".
    """

    steps: Sequence[Step]
    rows: Sequence[int]
    source: str = ""

    def __iter__(self) -> Iterator[Step]:
        return iter(self.steps)

    def __len__(self) -> int:
        return len(self.steps)

    def __repr__(self) -> str:
        return f"Traces({len({step.episode for step in self})} episodes, {len(self)} steps)"

    @classmethod
    def of(cls, table: Any) -> Self:
        """Read traces.

        Args:
            table: A CSV or Excel file, a dict or data frame of columns, or rows as dicts or tuples.

        Returns:
            The steps, whose names are not yet checked against a problem.

        Raises:
            InputError: If a column or a cell is missing.
        """
        if isinstance(table, cls):
            return table
        if not isinstance(table, str | os.PathLike):
            return cls(*_steps(enumerate(_python_rows(table), 1), ""))
        data = read_bytes(path := Path(table))
        with located(path):
            header, rows, separator = split_file(data, path, _LAYOUT)
            return cls(*_steps(_picked(header, rows, separator), f"{path}: "), str(path))

    def to_csv(self) -> str:
        """An apostrophe marks a name that a spreadsheet would run as a formula."""
        text = io.StringIO()
        rows = (["'" * x.startswith(("=", "+", "-", "@")) + x for x in step] for step in self)
        csv.writer(text, lineterminator="\n").writerows([Step._fields, *rows])
        return text.getvalue()

    def write(self, path: str | Path) -> None:
        """Save the traces as a CSV file that `fit` reads.

        Args:
            path: The file to write or replace.

        Raises:
            InputError: If it cannot be written.
        """
        if Path(path).suffix.lower() in (".xlsx", ".xls"):
            raise InputError(
                f"cannot write {path}: traces are written as CSV. End its name in .csv."
            )
        write_atomically({Path(path): self.to_csv()})


def _picked(header: Header, rows: Iterable[Row], separator: str) -> Iterator[Row]:
    positions, width = [header.columns[name] for name in Step._fields], len(header.cells)
    headings = [header.cells[position] for position in positions]
    for number, cells in rows:
        picked = [cells[i] if i < len(cells) else "" for i in positions]
        comment = not all(picked) and re.match(r"#(?![\dA-Z])", next(filter(None, cells), ""))
        if comment or picked == headings:
            continue
        if any(cells[width:]):
            raise InputError(
                f"row {number} has {len(cells)} cells, but the header has {width}. Put quotes "
                f'around each name that contains {separator!r}, like "0,5".'
            )
        yield number, picked


def _steps(rows: Iterable[Row], place: str) -> tuple[list[Step], list[int]]:
    """An ending needs no action, and quitting no next state, so those cells may be empty."""
    steps, numbers, notes = [], [], []
    for number, cells in rows:
        if cells[0] and cells[1]:
            steps.append(Step(*cells))
            numbers.append(number)
        elif sum(map(bool, cells)) > 1:
            gap = "state" if cells[0] else "episode"
            raise InputError(f"row {number} has no {gap}. Fill it in, even if it repeats.")
        elif any(cells):
            notes.append(f"{place}row {number} ({max(cells)[:40]!r}) is no step; skipped it.")
    if not steps:
        raise InputError("the traces have no steps. Add a row for each step that was seen.")
    for note in notes[:1]:
        log.warning(note)
    return steps, numbers


def _python_rows(table: Any) -> Iterator[Sequence[str]]:
    try:
        if isinstance(table, Mapping) or hasattr(table, "columns"):
            table = zip(*(table[name] for name in Step._fields), strict=True)
        for row in table:
            cells = [row[name] for name in Step._fields] if isinstance(row, Mapping) else row
            # A data frame has NaN in an empty cell.
            yield Step(*("" if x is None or x != x else str(x).strip() for x in cells))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "traces must be a file, or a table with the columns episode, state, action and "
            "next_state."
        ) from None
