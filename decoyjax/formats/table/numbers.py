"""Numbers as people type them: 0.7, 0,7, 70%, 7/10 and 1 250,50."""

import re
from collections.abc import Iterable

from decoyjax.errors import InputError

_GROUPING = " '\u2019\xa0\u2009\u202f"
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eE]([+-]?\d{1,4}))?")
_FRACTION = re.compile(r"(\d{1,18}) ?/ ?([1-9]\d{0,17})")
_GROUPED = re.compile(rf"([1-9]\d{{0,2}}([.,{_GROUPING}])\d{{3}}(?:\2\d{{3}})*)((?!\2)[.,]\d*)?")
_MAX_LENGTH = 100


def parse_probability(cell: str, percent: bool) -> float:
    """`percent` says that the column's heading has a % sign."""
    digits = cell.removesuffix("%").rstrip(_GROUPING)
    value = _parse(digits.replace(",", "."), -2 if percent or digits != cell else 0)
    if value is None or not 0 <= value <= 1 + 1e-9:
        raise InputError(
            f"the probability is {cell[:40]!r}. Write a number from 0 to 1, like 0.25, 25% or 1/4."
        )
    return value


def parse_cost(cell: str, decimal: str | None) -> float:
    """`decimal` is the file's decimal mark, if known. It decides what 1,250 means."""
    digits = _without_currency(cell)
    either_way = _EITHER_WAY.fullmatch(digits)
    if either_way and not decimal:
        raise InputError(
            f"the cost {cell!r} is ambiguous: its mark may be decimal or may group thousands. "
            'Set decimal = "." or decimal = "," in [model].'
        )
    grouped = _GROUPED.fullmatch(digits)
    if grouped and not (either_way and grouped[2] == decimal):
        digits = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    percent = digits.endswith("%")
    value = _parse(digits.removesuffix("%").rstrip(_GROUPING).replace(",", "."), -2 * percent)
    if value is None or not 0 <= value <= 1e15:
        raise InputError(
            f"the cost is {cell[:40]!r}. Write a number from 0 to 1e15, or leave the cell empty."
        )
    return value


def decimal_mark(probabilities: Iterable[str], costs: Iterable[str], separator: str) -> str | None:
    """The decimal mark, if all the numbers that can be read only one way agree on it."""
    clear = [cell for cell in map(_without_currency, costs) if not _EITHER_WAY.fullmatch(cell)]
    found = (re.findall("[.,]", cell) for cell in [*probabilities, *clear])
    marks = {each[-1] for each in found if each and each.count(each[-1]) == 1}
    if not marks and separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def _without_currency(cell: str) -> str:
    return cell.strip("$€£¥" + _GROUPING)


def _parse(digits: str, shift: int) -> float | None:
    if len(digits) > _MAX_LENGTH:
        return None
    if plain := _PLAIN.fullmatch(digits):
        # Shifting the exponent makes 7% the very same float as 0.07.
        return float(f"{plain[1]}e{int(plain[2] or 0) + shift}")
    fraction = _FRACTION.fullmatch(digits)
    return int(fraction[1]) / int(fraction[2]) * 10.0**shift if fraction else None
