"""Find a table's header row, however it is spelt and whatever stands above it."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from decoyjax.errors import InputError

Row = tuple[int, Sequence[str]]
"""A row's number in the file, and its cells."""

REQUIRED = ("state", "action", "next_state", "probability")
MAX_TITLE_ROWS = 100
# Earlier spellings win, so that an extra column named "source" does not displace "state".
_SPELLINGS = {
    "state": ("state", "states", "fromstate", "currentstate", "from", "source"),
    "action": ("action", "actions"),
    "next_state": ("nextstate", "nextstates", "tostate", "successor", "next", "to", "target"),
    "probability": ("probability", "probabilities", "prob", "p"),
    "cost": ("cost", "costs", "actioncost"),
}


class Layout(NamedTuple):
    """The columns of one kind of table."""

    required: Sequence[str]
    spellings: Mapping[str, Sequence[str]]
    remedy: str
    """For a table that lacks one."""
    sheet_remedy: str
    """For a workbook with several such tables. {} is the name of the first sheet."""


TRANSITIONS = Layout(
    REQUIRED,
    _SPELLINGS,
    "Start the table with the header state,action,next_state,probability, and optionally cost. "
    "An edge list has source,target,probability.",
    'Choose one in [model]: sheet = "{}".',
)


class Header(NamedTuple):
    number: int
    cells: Sequence[str]
    columns: dict[str, int]
    """The position of each column that was found."""
    above: Sequence[Row] = ()
    layout: Layout = TRANSITIONS

    @property
    def missing(self) -> list[str]:
        return [name for name in self.layout.required if name not in self.columns]

    @property
    def unnamed_edges(self) -> bool:
        """Whether it lists edges with no actions. Each is then named by its target's column."""
        return self.columns.get("action", -1) == self.columns.get("next_state")

    @property
    def lists_edges(self) -> bool:
        return self.unnamed_edges or plain(self.cells[self.columns["next_state"]]) == "target"

    def check(self) -> None:
        if self.missing:
            seen = f" Row {self.number} has {list(self.cells[:8])}." if self.columns else ""
            raise InputError(f"there is no column {self.missing[0]!r}.{seen} {self.layout.remedy}")
        keys = [plain(cell) for cell in self.cells]
        for name, position in self.columns.items():
            if keys.count(keys[position]) > 1:
                raise InputError(f"row {self.number} has two columns for {name}. Remove one.")


def plain(cell: str) -> str:
    """A heading without its case, spacing and unit: "Cost (EUR)" gives "cost"."""
    return re.sub(r"[(\[].*|[\W_]", "", cell.casefold())


def find_header(rows: Iterator[Row], layout: Layout) -> Header:
    """Consume `rows` up to the header. If there is none, return the nearest miss."""
    best, above = Header(0, (), {}, layout=layout), []
    for number, cells in islice((row for row in rows if any(row[1])), MAX_TITLE_ROWS):
        columns = _with_edges(cells, dict(_columns(cells, layout)))
        header = Header(number, cells, columns, layout=layout)
        if not header.missing:
            return header._replace(above=above)
        above.append((number, cells))
        if len(header.missing) < len(best.missing):
            best = header
    return best


def _with_edges(cells: Sequence[str], columns: dict[str, int]) -> dict[str, int]:
    """Under `state` and `next_state`, or beside a mistyped `action`, the actions are missing."""
    keys = [plain(cell) for cell in cells]
    ends = [keys[columns[name]] for name in ("state", "next_state") if name in columns]
    if ends not in (["source", "target"], ["from", "to"]) or "action" in columns:
        return columns
    mistyped = difflib.get_close_matches("action", keys, cutoff=0.8)
    return columns if mistyped else columns | {"action": columns["next_state"]}


def _columns(cells: Sequence[str], layout: Layout) -> Iterable[tuple[str, int]]:
    keys = [plain(cell) for cell in cells]
    for name, spellings in layout.spellings.items():
        for spelling in spellings:
            if spelling in keys:
                yield name, keys.index(spelling)
                break
