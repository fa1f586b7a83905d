"""An attack on a graph: its busiest places in layers, joined by lines as wide as their flow."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from decoyjax.report.layers import Layout, lay_out
from decoyjax.report.style import (
    COLOURS,
    FAINT,
    INK,
    MUTED,
    TRAFFIC,
    inches,
    literal,
    percent,
    wrapped,
    write,
)
from decoyjax.report.traffic import Traffic, busiest
from decoyjax.report.trail import Trail

# Lengths are in inches, at the drawing's natural size.
_ROOM, _CHARACTER, _LINE, _GAP = 4.8, 0.072, 0.14, 0.42
_FONT_SIZE = 8.5
# The default head is nearly equilateral, so on a slope it seems to point three ways.
_DART = "-|>,head_length=0.65,head_width=0.18"
_LEAST_FLOW, _FAINTEST = 0.01, 0.001
_MOST_EDGES, _MOST_INTO_SENSOR = 36, 4


@dataclass(frozen=True, eq=False)
class Drawing:
    """One layout for all the defenses, so that a place stands in the same spot in each."""

    traffic: Traffic
    names: list[str]
    shown: np.ndarray
    """[T, N, N] the flows that get a line."""
    layout: Layout
    pitch: float
    """From one layer to the next."""

    @classmethod
    def of(cls, trails: Sequence[Trail]) -> Self:
        traffic = busiest(trails)
        roles = traffic.roles[-1]
        names = [wrapped(name, 22, 3) for name in traffic.names]
        shown = traffic.flows * _worth_a_line(traffic.flows.max(axis=0), roles)[None]
        ends = np.isin(roles, list(COLOURS))
        for node in np.flatnonzero((roles == "sensor") & ~shown.any(axis=(0, 1))):
            names[node] += "\n(from many places)" * bool(traffic.flows[:, :, node].any())
        lines = [literal(name)["text"].split("\n") for name in names]
        longest = np.array([max(sum(1 + (c >= "\u2e80") for c in x) for x in xs) for xs in lines])
        widths = _CHARACTER * np.maximum(longest, np.where(ends, 13, 6)) + 0.26
        layout = lay_out(shown.max(axis=0), widths, roles == "start", ends, _ROOM)
        return cls(traffic, names, shown, layout, _GAP + _LINE * (max(map(len, lines)) + 1))

    @property
    def size(self) -> tuple[float, float]:
        left, right = self.layout.span
        return max(right - left, 0.85 * _ROOM), self.pitch * (self.layout.points[:, 1].max() + 0.85)

    def draw(self, axes: Sequence[Axes], which: Sequence[int]) -> None:
        middle, (width, height) = sum(self.layout.span) / 2, self.size
        for ax, number in zip(axes, which, strict=True):
            scale = min(*(inches(ax) / self.size), 1.2)
            ax.set_xlim(middle - width / 2, middle + width / 2)
            ax.set_ylim(height / self.pitch - 0.425, -0.425)
            ax.set_axis_off()
            flows, roles = self.shown[number], self.traffic.roles[number]
            for a, b in sorted(np.argwhere(flows >= _FAINTEST), key=lambda e: flows[*e]):
                self._edge(ax, a, b, flows[a, b], COLOURS.get(roles[b], TRAFFIC), scale)
            for node, arrivals in enumerate(self.traffic.arrivals[number]):
                self._node(ax, node, roles[node], arrivals, scale)

    def _edge(self, ax: Axes, a: int, b: int, flow: float, colour: str, scale: float) -> None:
        points = self.layout.points[self.layout.routes[a, b]]
        if self.shown[:, b, a].any():
            points[:, 0] += 0.06 * np.sign(points[-1, 1] - points[0, 1])
        curve = _curve(points)
        width = scale * (0.6 + 9 * min(flow, 1))
        ax.plot(*curve.T, color=colour, lw=width, alpha=0.75, solid_capstyle="butt", zorder=1)
        head = {"arrowstyle": _DART, "mutation_scale": scale * 7 + 0.6 * width, "lw": 0}
        tail, tip = map(tuple, curve[[-12, -9]])
        ax.add_patch(FancyArrowPatch(tail, tip, shrinkA=0, shrinkB=0, fc=INK, zorder=2, **head))

    def _node(self, ax: Axes, node: int, role: str, arrivals: float, scale: float) -> None:
        busy = arrivals >= _FAINTEST
        amount = percent(min(arrivals, 1)) if arrivals < 1.005 else f"{arrivals:.3g} times"
        if role in COLOURS:
            colour = COLOURS[role]
            note, ink, face = (
                f"{role} {amount}",
                *(("white", colour) if busy else (colour, "white")),
            )
        elif role == "start":
            note = "start " * (self.names[node] != "start") + percent(self.traffic.starts[node])
            ink, face, colour = "white", INK, INK
        else:
            note, face = amount, "white"
            ink, colour = (INK, MUTED) if busy else ("#8d97a1", FAINT)
        line = "--" if role == "rest" else "-"
        box = {"boxstyle": "round,pad=0.35", "fc": face, "ec": colour, "lw": 0.8, "ls": line}
        x, y = self.layout.points[node]
        text = f"{self.names[node]}\n{note}"
        label = write(ax, x, y, text, color=ink, fontsize=_FONT_SIZE * scale, bbox=box, zorder=3)
        label.set_in_layout(False)


def _curve(points: np.ndarray) -> np.ndarray:
    """Twenty steps a layer. It passes each layer steeply, to stay clear of the boxes there."""
    knots, t = np.arange(len(points)), np.linspace(0, len(points) - 1, 20 * len(points) - 19)
    slopes = 0.6 * PchipInterpolator(knots, points[:, 0])(knots, 1)
    slopes[[0, -1]] = 0
    x = CubicHermiteSpline(knots, points[:, 0], slopes)(t)
    return np.stack([x, np.interp(t, knots, points[:, 1])], axis=1)


def _worth_a_line(flow: np.ndarray, roles: np.ndarray) -> np.ndarray:
    """The largest flows, and each place's main way in and out.

    A sensor that catches attacks from everywhere gets none, as its lines would cross all others.
    """
    everywhere = (roles == "sensor") & ((flow >= _FAINTEST).sum(axis=0) > _MOST_INTO_SENSOR)
    flow = flow * ~everywhere[None]
    least = max(np.sort(flow, axis=None)[-_MOST_EDGES:][0], _LEAST_FLOW)
    keep, nodes = flow >= least, np.arange(len(flow))
    keep[nodes, flow.argmax(axis=1)] = keep[flow.argmax(axis=0), nodes] = True
    return keep & (flow >= _FAINTEST)
