"""Rows of a text table, with the separator that its header shows."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress

from decoyjax.errors import InputError
from decoyjax.formats.table.header import Header, Layout, Row, find_header
from decoyjax.formats.text import lines_of

_SEPARATORS = ",;\t| "
_PADDING = " \t\n\xa0\u2009\u200b\u200e\u200f\u202f\u2060\u3000"


def trim(cell: str) -> str:
    return cell.strip(_PADDING)


def split_table(text: str, layout: Layout) -> tuple[Header, Iterator[Row], str]:
    """The header, the rows below it, and the separator."""
    declared = re.match(r'\s*"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE)
    best = Header(0, (), {}, layout=layout)
    for separator in declared[1] if declared else _SEPARATORS:
        rows = _rows(text, separator)
        with suppress(InputError):
            header = find_header(rows, layout)
            if not header.missing:
                return header, rows, separator
            best = min(best, header, key=lambda header: len(header.missing))
    return best, iter(()), ","


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(lines_of(text), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number:
                _check_closed(cells, separator)
            yield number, [trim(cell) for cell in cells]
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'row {number} has a quote (") that is not closed, or an overlong cell. Mend it.'
        ) from None


def _check_closed(cells: list[str], separator: str) -> None:
    """A note may span lines, but a stray quote would swallow whole rows without a trace."""
    swallowed = (line for cell in cells for line in cell.split("\n")[1:])
    if any(looks_like_row(line, separator.strip(" ")) for line in swallowed):
        raise csv.Error


def looks_like_row(line: str, separators: str) -> bool:
    """Whether one of `separators` splits it into four or more cells, one of them a number."""
    return any(
        len(cells) >= 4 and any(re.sub('[ "%.,]', "", cell).isdigit() for cell in cells)
        for cells in map(line.split, separators)
    )
