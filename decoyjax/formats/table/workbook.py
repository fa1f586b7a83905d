"""Rows of an Excel workbook, with each name as Excel shows it."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl

from decoyjax.errors import InputError, suggestion
from decoyjax.formats.limits import MAX_FILE_BYTES, check_count
from decoyjax.formats.table.delimited import trim
from decoyjax.formats.table.header import Header, Layout, Row, find_header

_MAX_ROWS = 1_048_576  # Excel's own limit


def split_workbook(data: bytes, sheet: str | None, layout: Layout) -> tuple[Header, Iterator[Row]]:
    """The header and the rows of `sheet`, or of the only sheet that has a table."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _split(data, sheet, layout)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise InputError(
            f"this is not a readable xlsx workbook ({type(error).__name__}). "
            "Save it again as xlsx or CSV."
        ) from None


def _split(data: bytes, sheet: str | None, layout: Layout) -> tuple[Header, Iterator[Row]]:
    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
    check_count(unpacked, MAX_FILE_BYTES, "unpacked bytes", "Save the table as CSV.")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=cached)
        for cached in (True, False)
    )
    names = [each.title for each in values.worksheets]
    if sheet is not None and sheet not in names:
        raise InputError(f"there is no sheet {sheet!r}. {suggestion(sheet, names)}")
    headers = {
        name: find_header(((n, [*map(_shown, cells)]) for n, cells in _cells(values[name])), layout)
        for name in (names if sheet is None else [sheet])
    }
    tables = [name for name, header in headers.items() if not header.missing]
    if len(tables) > 1:
        raise InputError(
            f"the sheets {tables[0]!r} and {tables[1]!r} both hold a table. "
            + layout.sheet_remedy.format(tables[0])
        )
    name = min(headers, key=lambda name: len(headers[name].missing))
    headers[name].check()
    return headers[name], iter(list(_rows(values[name], formulas[name], headers[name])))


def _cells(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    # Some writers state a wrong size, and rows beyond it would be dropped.
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        check_count(number, _MAX_ROWS, "rows", "Save the table as CSV.")
        yield number, cells


def _rows(values: Any, formulas: Any, header: Header) -> Iterator[Row]:
    for (number, cells), (_, written) in zip(_cells(values), _cells(formulas), strict=True):
        if number <= header.number or not cells:
            continue
        row = [""] * len(header.cells)
        for column, position in header.columns.items():
            if position < len(cells):
                cell = cells[position]
                _check(cell, written[position], f"row {number}: the {column}")
                row[position] = _exact(cell) if column in ("probability", "cost") else _shown(cell)
        yield number, row


def _check(cell: Any, written: Any, place: str) -> None:
    if cell.value is None and written.data_type == "f" and cell.data_type != "str":
        raise InputError(f"{place} is a formula with no saved value. Save the file from Excel.")
    if cell.data_type == "e":
        raise InputError(f"{place} is the error {cell.value}. Mend its formula.")
    if cell.data_type == "d":
        raise InputError(
            f"{place} has been turned into the date {cell.value}. "
            "Format the column as text and type it again."
        )


def _is_number(cell: Any) -> bool:
    return type(cell.value) in (int, float)


def _exact(cell: Any) -> str:
    """A number in full, with an exponent so that its point cannot be taken to group thousands."""
    if not _is_number(cell):
        return _shown(cell)
    digits, exponent = f"{cell.value:.16e}".split("e")
    percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return f"{digits}e{int(exponent) + 2}%" if percent else f"{digits}e{exponent}"


def _shown(cell: Any) -> str:
    """The number 7 in the format 000 is the name 007, and 1.1 in 0.00 is 1.10."""
    if not _is_number(cell):
        text = "" if cell.value is None else trim(str(cell.value))
        return text.upper() if isinstance(cell.value, bool) else text
    padded = re.fullmatch(r"0+(?:\.(0+))?", cell.number_format)
    decimals = len(padded[1] or "") if padded else 0
    if padded and round(cell.value, decimals) == cell.value:
        return f"{cell.value:0{len(padded[0])}.{decimals}f}"
    return f"{cell.value:.15g}"
