"""A table's rows as columns, in which each distinct cell is stored and parsed once."""

import difflib
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats import notices
from decoyjax.formats.table.delimited import looks_like_row
from decoyjax.formats.table.header import REQUIRED, Header, Row, plain

log = notices.logger(__name__)


class Column:
    def __init__(self) -> None:
        self.distinct: dict[str, int] = {}
        self.codes = array("i")

    def append(self, cell: str) -> None:
        self.codes.append(self.distinct.setdefault(cell, len(self.distinct)))


class Entries:
    """One entry for each row that describes a transition."""

    def __init__(self, header: Header, rows: Iterable[Row], separator: str, path: Path) -> None:
        self.header = header
        self.columns = {name: Column() for name in (*REQUIRED, "cost")}
        self.rows = array("i")
        """Each entry's row number in the file."""
        notes: list[Row] = []
        marked: dict[str, int] = {}
        positions = [header.columns.get(name, -1) for name in self.columns]
        headings = [header.cells[position] for position in positions[:4]]
        for number, cells in rows:
            picked = _pick(cells, positions)
            if not all(picked[:4]):
                if any(picked) and _is_note(number, cells, picked):
                    notes.append((number, cells))
            elif picked[:4] != headings:
                if len(cells) > len(header.cells):
                    _check_overflow(header, number, cells, separator)
                if cells[0].startswith("#") and not cells[0][1:].isdigit():
                    marked.setdefault(cells[0], number)
                self._append(number, picked)
        if not self.rows:
            raise InputError("the table has no rows under its header. Add the transitions.")
        self._check_titles(header)
        self._report_skipped(header, notes, path)
        self._report_marked(marked, path)

    def _append(self, number: int, picked: list[str]) -> None:
        self.rows.append(number)
        for column, cell in zip(self.columns.values(), picked, strict=True):
            column.append(cell)

    def _check_titles(self, header: Header) -> None:
        """Sorting a sheet can move its header down, and the rows above would pass for titles."""
        known = self.columns["state"].distinct.keys() | self.columns["next_state"].distinct
        positions = [header.columns[name] for name in REQUIRED]
        for number, cells in header.above:
            state, action, successor, chance = _pick(cells, positions)
            if action and {state, successor} & known and re.fullmatch(r"[\d.,/% eE+-]+", chance):
                raise InputError(
                    f"row {number} is a transition, but stands above the header in row "
                    f"{header.number}. Move the header up."
                )

    def _report_marked(self, marked: dict[str, int], path: Path) -> None:
        """A name may start with #, so a whole row that does is no comment."""
        for cell, number in marked.items():
            if not all(cell in self.columns[name].distinct for name in ("state", "next_state")):
                log.warning(
                    f"{path}: row {number} starts with #, but was read as a transition. "
                    "To leave it out, delete it."
                )
                return

    def _report_skipped(self, header: Header, notes: list[Row], path: Path) -> None:
        states = self.columns["next_state"].distinct
        for number, cells in notes:
            note = next(filter(None, cells))
            if not note.startswith("#") and note not in states:
                log.warning(f"{path}: row {number} ({note[:40]!r}) is no transition; skipped it.")
                break
        for heading in header.cells if "cost" not in header.columns else ():
            if _resembles_cost(plain(heading)):
                log.warning(f"{path}: ignored the column {heading!r}. For costs, name it 'cost'.")

    def names(self, column: str) -> list[str]:
        """The distinct cells. Those of a workbook have not been normalised yet."""
        return [unicodedata.normalize("NFC", cell) for cell in self.columns[column].distinct]

    def convert(self, column: str, parse: Callable[[str], float]) -> np.ndarray:
        """`parse` of each entry's cell. An error names the first row that has that cell."""
        codes, values = self.columns[column].codes, []
        try:
            for cell in self.names(column):
                values.append(parse(cell))
        except InputError as error:
            raise InputError(f"row {self.rows[codes.index(len(values))]}: {error}") from None
        return np.array(values)[np.asarray(codes)]


def _pick(cells: Sequence[str], positions: Sequence[int]) -> list[str]:
    return [cells[i] if 0 <= i < len(cells) else "" for i in positions]


def _resembles_cost(heading: str) -> bool:
    mistyped = heading.startswith("c") and difflib.get_close_matches(heading, ["cost"], cutoff=0.75)
    return bool(mistyped or re.search("cost|kost|co[uû]t$|price|reward", heading))


def _is_note(number: int, cells: Sequence[str], picked: list[str]) -> bool:
    """Accept a comment, a footer or a total. Any other row with a gap is an error."""
    filled = [cell for cell in cells if cell]
    if re.match(r"#(?![\dA-Z])", filled[0]):
        return True
    if len(filled) == 1 and looks_like_row(filled[0], ",;\t|"):
        raise InputError(f"row {number} has another separator than the header. Use the same one.")
    if sum(map(bool, picked)) == 1 and not picked[3]:
        return True
    if plain(filled[0]) in ("total", "sum") and sum(map(bool, picked[:3])) <= 1:
        return True
    gap = "next_state" if picked[0] and not picked[2] else REQUIRED[picked.index("")]
    raise InputError(f"row {number} has no {gap}. Fill it in, even if it repeats the row above.")


def _check_overflow(header: Header, number: int, cells: Sequence[str], separator: str) -> None:
    """An unquoted separator inside a cell shifts every cell after it."""
    split_number = separator == "," and any(
        cells[i].isdigit() and cells[i + 1].isdigit() and i + 1 not in header.columns.values()
        for i in (header.columns.get("cost"), header.columns["probability"])
        if i is not None
    )
    if split_number or any(cells[len(header.cells) :]):
        raise InputError(
            f"row {number} has {len(cells)} cells, but the header has {len(header.cells)}. Put "
            f'quotes around each name or number that contains {separator!r}, like "0,5".'
        )
