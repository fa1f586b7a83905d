"""results.csv: one row per point, and nothing that depends on how the sweep was run."""

import csv
import io
import json
import re
from dataclasses import fields
from typing import Any

from decoyjax.game.records import Result
from decoyjax.sweeps.points import Record

Row = dict[str, Any]

_NOT_SCALAR = ("defense", "attackers", "baseline", "history", "starts", "notes")
_OCCASIONAL = ("tripwire_probability", "attacker_model", "objective_value")
"""These have a column only where some point has a value."""
_FIGURES = [field.name for field in fields(Result) if field.name not in _NOT_SCALAR]
_BASELINE = ("defender_value", "target_probability")
_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|(nov|dec)(ember)?"
)
# Spreadsheets convert these although they begin with a letter.
_CONVERTED = re.compile(rf"true|false|nan|inf(inity)?|({_MONTH})\W*\d[\W\d]*", re.IGNORECASE)


def figures_of(record: Record) -> Row:
    """The part of a row that comes from running the point."""
    baseline = record.get("baseline", {})
    return {
        **{key: record.get(key) for key in _FIGURES},
        **{f"baseline_{key}": baseline.get(key) for key in _BASELINE},
        **{key: record.get(key) for key in ("format", "status", "error")},
    }


def row_of(number: int, values: dict[str, Any], figures: Row) -> Row:
    """A swept key that is also a result key, as `method` is, makes one column."""
    return {"point": number, **values, **{k: v for k, v in figures.items() if k not in values}}


def without_unused(rows: list[Row], swept: list[str]) -> list[Row]:
    unused = {key for key in _OCCASIONAL if key not in swept and all(r[key] is None for r in rows)}
    return [{key: value for key, value in row.items() if key not in unused} for row in rows]


def csv_of(rows: list[Row]) -> bytes:
    text = io.StringIO()
    lines = [list(rows[0]), *(row.values() for row in rows)]
    csv.writer(text).writerows(map(_cell, line) for line in lines)
    # Excel reads UTF-8 only after a byte-order mark, which other readers would rather not meet.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def label_of(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _cell(value: Any) -> Any:
    """An apostrophe marks text that a spreadsheet could take for a formula, number or date."""
    if value is None or isinstance(value, int | float):
        return value
    text = label_of(value)
    safe = (text[:1].isalpha() or text.startswith(("[", "{"))) and not _CONVERTED.fullmatch(text)
    return text if safe else f"'{text}"
