"""Names and numbers, fit to show. Nothing heavy loads here, so that errors stay instant."""

import math
from collections.abc import Sequence

from decoyjax.analysis import NOISE


def printable(name: str) -> str:
    """With line ends, escape codes and invisible characters spelt out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)


def percent(share: float) -> str:
    """Two or three digits, which never round a possibility to 0% or 100%."""
    if math.isnan(share):
        return "unknown"
    if 0 < share < 1e-5:
        return "<0.001%"
    if 0.9995 <= share < 1 - 1e-12:
        return ">99.9%"
    return f"{100 * share:.{3 if share >= 0.01 else 2}g}%"


def points(change: float) -> str:
    """A change of a probability, in percentage points."""
    if abs(change) < 5e-5:
        return "0"
    return f"{100 * change:+.{1 if abs(change) >= 1e-3 else 2}f}"


def number(value: float, digits: int = 5, scale: float = 0.0) -> str:
    """Without an exponent, and without what is only noise beside `scale`."""
    if not math.isfinite(value):
        return "unknown"
    if scale:
        value = round(value, -math.ceil(math.log10(NOISE * scale)))
    if not value:
        return "0"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def some(names: Sequence[str], most: int = 8) -> str:
    return "; ".join(names[:most]) + f"; and {len(names) - most:,} more" * (len(names) > most)


def lapsed_note(steps: Sequence[str] | None) -> str:
    if not steps:
        return ""
    return f"Lapsed and left out, since the model no longer has what they name: {some(steps)}."
