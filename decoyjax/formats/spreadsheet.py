"""CSV files in which text stays text when a spreadsheet opens them."""

import csv
import io
import json
import re
from collections.abc import Iterable
from typing import Any

_MONTH = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    "|(nov|dec)(ember)?"
)
# Spreadsheets convert these although they begin with a letter.
_CONVERTED = re.compile(rf"true|false|nan|inf(inity)?|({_MONTH})\W*\d[\W\d]*", re.IGNORECASE)


def spreadsheet_csv(lines: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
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
