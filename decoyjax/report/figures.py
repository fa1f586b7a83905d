"""Whole figures, and their bytes."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from decoyjax.report.curves import draw_curve, plot_convergence
from decoyjax.report.findings import Findings
from decoyjax.report.style import wrapped

CHART = (5.2, 3.9)
# Publishers refuse Type 3 fonts. The salt and the missing dates make the bytes repeat.
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "decoyjax"}
_METADATA = {"pdf": {"CreationDate": None}, "svg": {"Date": None, "Creator": None}, "png": {}}


def house_style() -> AbstractContextManager:
    """While it lasts, the caller's matplotlib settings have no effect."""
    return style.context(["default", _SETTINGS])


def panel(size: tuple[float, float], draw: Callable[[Axes], None]) -> Figure:
    figure = _figure(*size)
    draw(figure.subplots())
    return figure


def attack_figure(findings: Findings) -> Figure:
    """A row of before and after for each attacker."""
    widths, heights = zip(*(each.size for each in findings.maps.values()), strict=True)
    figure = _figure(2 * max(widths), sum(heights))
    rows = figure.subplots(len(heights), 2, squeeze=False, height_ratios=heights)
    for axes, (name, attack) in zip(rows, findings.maps.items(), strict=True):
        attack.draw(axes, (0, 1), f"{wrapped(name, 20, 1)}. " if findings.result.attackers else "")
    return figure


def convergence_figure(findings: Findings) -> Figure:
    return panel(CHART, lambda ax: plot_convergence(ax, findings.result))


def robustness_figure(findings: Findings) -> Figure:
    figure = _figure(2 * CHART[0], CHART[1])
    left, right = figure.subplots(1, 2)
    draw_curve(left, findings.temperature, logarithmic=True)
    draw_curve(right, findings.belief, logarithmic=False)
    return figure


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=200, bbox_inches="tight", metadata=_METADATA[kind])
    # The next format reuses this layout, which takes as long as the drawing.
    figure.set_layout_engine("none")
    return buffer.getvalue()


def _figure(width: float, height: float) -> Figure:
    """With no margins at first, since text is sized by the axes before the layout is made."""
    figure = Figure((width, height), layout="constrained")
    figure.subplotpars.update(left=0.02, right=0.98, bottom=0.02, top=0.96, wspace=0, hspace=0.05)
    return figure
