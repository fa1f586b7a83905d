"""Whole figures, and their bytes.

Margins are fixed. Fitting them to the text would take longer than all the drawing.
"""

import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from decoyjax.analysis.plan import Plan
from decoyjax.report.curves import draw_curve, draw_frontier, draw_nothing, plot_convergence
from decoyjax.report.plots import AttackMap
from decoyjax.report.style import Frame, wrapped

CHART = Frame(4.6, 2.6, left=0.95, right=0.3, top=0.15, bottom=1.3)
# Publishers refuse Type 3 fonts. The salt and the missing dates make the bytes repeat.
_SETTINGS = {"pdf.fonttype": 42, "svg.hashsalt": "decoyjax"}
_OPTIONS: dict[str, dict[str, Any]] = {
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None, "Creator": None}},
    "png": {"dpi": 150, "pil_kwargs": {"compress_level": 3}},
}


def house_style() -> AbstractContextManager:
    """While it lasts, the caller's matplotlib settings have no effect."""
    return style.context(["default", _SETTINGS])


def panel(frame: Frame, draw: Callable[[Axes], None]) -> Figure:
    figure, ((ax,),) = framed([frame], 1)
    draw(ax)
    return figure


def attack_figure(plan: Plan, maps: Mapping[tuple[str, ...], AttackMap]) -> Figure:
    """A row of before and after for each attacker."""
    figure, rows = framed([each.frame for each in maps.values()], 2)
    for axes, (names, attack) in zip(rows, maps.items(), strict=True):
        who = wrapped(", ".join(names), 20, 1)
        attack.draw(axes, (0, 1), f"{who}. " if plan.result.attackers else "")
    return figure


def convergence_figure(plan: Plan) -> Figure:
    return panel(CHART, lambda ax: plot_convergence(ax, plan.result))


def frontier_figure(plan: Plan) -> Figure:
    return panel(CHART, lambda ax: draw_frontier(ax, plan))


def robustness_figure(plan: Plan) -> Figure:
    figure, ((left, right),) = framed([CHART], 2)
    draw_curve(left, plan.curves.get("temperature"), logarithmic=True)
    levers = [step.measure.lever for step in plan.steps]
    if "strength" in plan.curves or any(lever.lures or lever.catches for lever in levers):
        draw_curve(right, plan.curves.get("strength"), logarithmic=False)
    else:
        draw_nothing(right, "There is no decoy reward or tripwire,\nso there is none to misjudge.")
    return figure


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, **_OPTIONS[kind])
    return buffer.getvalue()


def framed(frames: Sequence[Frame], columns: int) -> tuple[Figure, list[list[Axes]]]:
    """A row of `columns` axes for each frame."""
    widths, heights = zip(*(frame.size for frame in frames), strict=True)
    width, height = columns * max(widths), sum(heights)
    figure, rows = Figure((width, height)), []
    for row, frame in enumerate(frames):
        left = frame.left + (max(widths) - widths[row]) / 2
        bottom = (frame.bottom + sum(heights[row + 1 :])) / height
        size = (frame.width / width, frame.height / height)
        lefts = [left / width + column / columns for column in range(columns)]
        rows.append([figure.add_axes((x, bottom, *size)) for x in lefts])
    return figure, rows
