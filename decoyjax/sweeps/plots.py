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
    right.yaxis.set_major_formatter(PercentFormatter(1))
    right.set_ylim(0, 1.05 * max(np.nanmax(cubes["target_probability"], initial=0), 0.01))
    return figure


def _place(panel: Axes, values: list[Any]) -> tuple[np.ndarray, bool]:
    """Where each value goes on the x axis, and whether they are numbers."""
    step = -(-len(values) // _MOST_TICKS)
    if not all(type(value) in (int, float) and abs(value) < 1e300 for value in values):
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
        ticks = np.unique(x)[:: 2 * step - 1]
        panel.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
        panel.minorticks_off()
    elif all(type(value) is int for value in values):
        panel.locator_params(axis="x", integer=True)
    return x, True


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
