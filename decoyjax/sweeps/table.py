"""results.csv: one row per point, and nothing that depends on how the sweep was run."""

from dataclasses import fields
from typing import Any

from decoyjax.formats.spreadsheet import spreadsheet_csv
from decoyjax.problem.records import Result
from decoyjax.sweeps.points import Record

Row = dict[str, Any]

_NOT_SCALAR = ("defense", "attackers", "baseline", "history", "starts", "explored", "notes")
_NOT_SCALAR += ("lapsed", "not_checked", "paths_seen")
_OCCASIONAL = ("tripwire_probability", "attacker_model", "objective_value")
_OCCASIONAL += ("price", "goal_met", "least_price", "not_checked")
"""These have a column only where some point has a value."""
_FIGURES = [field.name for field in fields(Result) if field.name not in _NOT_SCALAR]
_BASELINE = ("defender_value", "target_probability")


def figures_of(record: Record) -> Row:
    """The part of a row that comes from running the point."""
    baseline = record.get("baseline", {})
    return {
        **{key: record.get(key) for key in _FIGURES},
        **{f"baseline_{key}": baseline.get(key) for key in _BASELINE},
        "not_checked": " ".join(record.get("not_checked", ())) or None,
        **{key: record.get(key) for key in ("format", "status", "error")},
    }


def row_of(number: int, values: dict[str, Any], figures: Row) -> Row:
    """A swept key that is also a result key, as `method` is, makes one column."""
    return {"point": number, **values, **{k: v for k, v in figures.items() if k not in values}}


def without_unused(rows: list[Row], swept: list[str]) -> list[Row]:
    unused = {key for key in _OCCASIONAL if key not in swept and all(r[key] is None for r in rows)}
    return [{key: value for key, value in row.items() if key not in unused} for row in rows]


def csv_of(rows: list[Row]) -> bytes:
    return spreadsheet_csv([list(rows[0]), *(row.values() for row in rows)])
