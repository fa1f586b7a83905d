"""The defender's value and the breach probability against each swept key."""

import io
import re
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from decoyjax.formats.spreadsheet import label_of
from decoyjax.report.style import literal, wrapped
from decoyjax.sweeps.grid import Axis, crossed, storable
from decoyjax.sweeps.points import OK
from decoyjax.sweeps.table import Row

_PANELS = {"defender_value": "Defender's value", "target_probability": "Breach probability"}
_MOST_LINES, _MOST_TICKS = 8, 16
_TICK_CHARACTERS = 48
"""How many fit side by side under a panel, with a gap of two after each label."""
_VISIBLE = 0.01
"""Of a probability, the least change that a plot shows."""
_AGAINST_VALUE = (
    "Breach rises in places where the defender's value does not fall. Each design maximises that "
    "value, and not every\nobjective counts breaches alone. To minimise breach, set decoy = 0, "
    "target = -1 and discount = 1 under [objective]."
)
_MARKERS = "os^Dv<>P"
# Names are plain text, whatever dollar signs or underscores they hold.
_STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def plots_of(axes: list[Axis], rows: list[Row]) -> dict[str, bytes]:
    """A PNG for each key that varies, by file name. Points that failed leave gaps."""
    varied = [axis for axis in axes if len(axis.values) > 1] or axes[:1]
    shape = [len(axis.values) for axis in varied]
    cubes = {
        key: np.array([r[key] if r["status"] == OK else None for r in rows], float).reshape(shape)
        for key in _PANELS
    }
    images = {}
    style: Any = _STYLE | {"font.family": literal(label_of(storable(varied)))["fontfamily"]}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty")
        for number, axis in enumerate(varied):
            image = io.BytesIO()
            _figure(varied, number, cubes).savefig(image, format="png", dpi=110)
            stem = re.sub(r"[^\w.]+", "_", axis.key, flags=re.ASCII)[:80]
            images[f"{number + 1}-{stem}.png"] = image.getvalue()
    return images


def _figure(axes: list[Axis], number: int, cubes: dict[str, np.ndarray]) -> Figure:
    axis, others = axes[number], axes[:number] + axes[number + 1 :]
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    for panel, (key, title) in zip((left, right), _PANELS.items(), strict=True):
        series = np.moveaxis(cubes[key], number, -1).reshape(-1, len(axis.values))
        x, joined = _place(panel, storable(axis.values))
        order = np.argsort(x)
        labels = _draw(panel, x[order], series[:, order], others, "-" if joined else "")
        panel.set(xlabel=_short(axis.key, 60), ylabel=title)
        panel.grid(alpha=0.25)
        if others and panel is left:
            handles = [*panel.lines, *panel.collections]
            columns = 2 if max(map(len, labels)) > 32 else 4
            figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False)
    if _breach_defies_value(cubes, number):
        figure.suptitle(_AGAINST_VALUE, fontsize=10)
    right.yaxis.set_major_formatter(PercentFormatter(1))
    right.set_ylim(0, 1.05 * max(np.nanmax(cubes["target_probability"], initial=0), 0.01))
    return figure


def _breach_defies_value(cubes: dict[str, np.ndarray], axis: int) -> bool:
    """Whether of two neighbouring points, one has more breaches and no less value."""
    value, breach = (np.diff(cubes[key], axis=axis) for key in _PANELS)
    return bool(((np.abs(breach) > _VISIBLE) & (breach * value >= 0)).any())


def _place(panel: Axes, values: list[Any]) -> tuple[np.ndarray, bool]:
    """Where each value goes on the x axis, and whether they are numbers."""
    if not all(type(value) in (int, float) and abs(value) < 1e300 for value in values):
        step = -(-len(values) // _MOST_TICKS)
        x, names = np.arange(len(values)), [_short(value, 24) for value in values[::step]]
        slanted = sum(map(len, names)) > 40
        panel.set_xticks(
            x[::step], names, rotation=30 * slanted, ha="right" if slanted else "center"
        )
        panel.set_xlim(-0.5, len(values) - 0.5)
        return x, False
    x = np.array(values, float)
    if x.min() > 0 and x.max() >= 10 * x.min() and np.median(x) < 0.35 * x.max():
        panel.set_xscale("log")
        panel.minorticks_off()
        _tick_at(panel, np.unique(x), np.log(np.unique(x)))
    elif len(np.unique(x)) <= 4:
        _tick_at(panel, np.unique(x), np.unique(x))
    else:
        longest = max(len(f"{value:g}") for value in (x.min(), x.max(), np.ptp(x) / 4))
        whole = all(type(value) is int for value in values)
        bins = max(_TICK_CHARACTERS // (longest + 3), 2)
        panel.locator_params(axis="x", nbins=bins, integer=whole, steps=[1, 2, 5, 10])
    return x, True


def _tick_at(panel: Axes, values: np.ndarray, positions: np.ndarray) -> None:
    """At as many of the ascending `values` as have room for their labels."""
    labels, kept = [f"{value:.4g}" for value in values], [0]
    room = np.ptp(positions) * (max(map(len, labels)) + 2) / _TICK_CHARACTERS
    for number, position in enumerate(positions[1:], 1):
        if position - positions[kept[-1]] >= room:
            kept.append(number)
    panel.set_xticks(values[kept], [labels[number] for number in kept])


def _draw(
    panel: Axes, x: np.ndarray, series: np.ndarray, others: list[Axis], line: str
) -> list[str]:
    """A line for each setting of the other keys, or their mean and range. Returns the legend."""
    if len(series) > _MOST_LINES:
        low, high = np.nanmin(series, axis=0), np.nanmax(series, axis=0)
        panel.plot(x, np.nanmean(series, axis=0), f"o{line}")
        if line:
            panel.fill_between(x, low, high, alpha=0.2, linewidth=0)
        else:
            panel.vlines(x, low, high, alpha=0.3, linewidth=6)
        return [f"mean over {len(series)} settings of the other keys", "lowest to highest"]
    for y, marker in zip(series, _MARKERS, strict=False):
        panel.plot(x, y, f"{marker}{line}", markersize=5, fillstyle="none")
    return [
        _short(", ".join(f"{a.key} = {_short(value, 24)}" for a, value in pairs), 70)
        for pairs in (zip(others, storable(values), strict=True) for values in crossed(others))
    ]


def _short(value: Any, width: int) -> str:
    return literal(wrapped(label_of(value), width, 1))["text"]
