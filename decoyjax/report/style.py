"""Colours and users' names, as every figure and the page show them."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.text import Text

from decoyjax.report.text import printable

INK, MUTED, FAINT = "#1d2733", "#5d6975", "#d9dee4"
COLOURS = {"target": "#c5362c", "decoy": "#1c6bb0", "sensor": "#66717d"}
MARKS = {"tripwire": "#0b8585", "fix": "#3d7d1f", "hardening": "#7b3fa8"}
TRAFFIC = "#eda63a"
_FONT = "DejaVu Sans"


class Frame(NamedTuple):
    """The inches of an axes, and of the margins around it."""

    width: float
    height: float
    left: float
    right: float
    top: float
    bottom: float

    @property
    def size(self) -> tuple[float, float]:
        return self.left + self.width + self.right, self.bottom + self.height + self.top


def wrapped(name: str, width: int, lines: int) -> str:
    """Broken after punctuation where it can be. A name that is too long loses its middle."""
    rest, done = printable(name), []
    while len(rest) > width and len(done) < lines - 1:
        breaks = [i + 1 for i in range(width // 3, width) if rest[i] in " (,_-/:@."]
        roomy = [i for i in breaks if len(rest) - i <= width * (lines - len(done) - 1)]
        cut = max(roomy, key=lambda i: (rest[i - 1] in " (@", i), default=width)
        done.append(rest[:cut].rstrip())
        rest = rest[cut:]
    return "\n".join([*done, rest if len(rest) <= width else "…" + rest[1 - width :]])


def literal(text: str) -> dict[str, Any]:
    """The properties of a matplotlib Text that shows `text` as it stands.

    Other installed fonts fill in for missing glyphs. A character that none has is shown as its
    escape, since empty boxes would make different names look the same.
    """
    fonts = {c: _font_with(c) for c in text}
    return {
        "text": "".join(c if fonts[c] else ascii(c)[1:-1] for c in text),
        "fontfamily": list(dict.fromkeys([_FONT, *filter(None, fonts.values())])),
        "parse_math": False,
        "usetex": False,
    }


def write(ax: Axes, x: float, y: float, text: str, **style: Any) -> Text:
    """Centred, literal text."""
    label = ax.text(x, y, "", ha="center", va="center", **style)
    label.update(literal(text))
    return label


def inches(ax: Axes) -> np.ndarray:
    """The width and height of `ax`, which set the size of the text on it."""
    return np.array(ax.bbox.size) / ax.figure.dpi


@cache
def _font_with(character: str) -> str | None:
    if character.isascii():
        return _FONT
    upright = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    for font in sorted(upright, key=lambda font: (font.name != _FONT, font.weight != 400)):
        try:
            known = font_manager.get_font(font.fname).get_char_index(ord(character))
        except (OSError, RuntimeError):  # Matplotlib's list of fonts may be out of date.
            continue
        # These have a placeholder for everything, or bitmaps that cannot be scaled.
        if known and not any(word in font.name for word in ("Last", "Emoji")):
            return font.name
    return None
