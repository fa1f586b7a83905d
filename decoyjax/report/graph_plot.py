"""An attack on a graph: its busiest places in layers, joined by lines as wide as their flow."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from decoyjax.analysis.trail import Trail
from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.report.layers import Layout, lay_out
from decoyjax.report.marks import Mark
from decoyjax.report.style import (
    COLOURS,
    FAINT,
    INK,
    MARKS,
    MUTED,
    TRAFFIC,
    inches,
    literal,
    wrapped,
    write,
)
from decoyjax.report.text import percent
from decoyjax.report.traffic import Traffic, busiest

# Lengths are in inches, at the drawing's natural size.
_ROOM, _WIDE_ROOM, _CHARACTER, _LINE, _GAP = 4.8, 6.0, 0.072, 0.14, 0.42
_MOST_IN_ROOM = 10
_FONT_SIZE = 8.5
# The default head is nearly equilateral, so on a slope it seems to point three ways.
_DART = "-|>,head_length=0.65,head_width=0.18"
_LEAST_FLOW, _FAINTEST = 0.01, 0.001
_MOST_EDGES, _MOST_INTO_SENSOR = 30, 3
_MARK_WORDS = {"tripwire": "tripwire", "fix": "fix", "hardening": "dearer"}


@dataclass(frozen=True, eq=False)
class Drawing:
    """One layout for all the defenses, so that a place stands in the same spot in each.

    The marks belong to the last defense.
    """

    traffic: Traffic
    names: list[str]
    domain: str
    """What was cut from the end of a directory's names."""
    shown: np.ndarray
    """[T, N, N] the flows that get a line."""
    layout: Layout
    pitch: float
    """From one layer to the next."""
    numbered: bool

    @classmethod
    def of(cls, trails: Sequence[Trail], *, numbered: bool = False) -> Self:
        traffic = busiest(trails)
        roles, names, domain = traffic.roles[-1], traffic.names, ""
        if isinstance(trails[0].attacker.graph, DirectoryGraph):
            names, domain = _without_domain(names)
        names = [wrapped(name, 20, 3) for name in names]
        shown = traffic.flows * _worth_a_line(traffic.flows.max(axis=0), roles)[None]
        links = shown.max(axis=0)
        for _, _, source, end in traffic.marks:
            if source is not None and source != end:
                shown[:, source, end] = traffic.flows[:, source, end]
                links[source, end] = max(shown[:, source, end].max(), _LEAST_FLOW)
        ends = np.isin(roles, list(COLOURS))
        for node in np.flatnonzero((roles == "sensor") & ~shown.any(axis=(0, 1))):
            names[node] += "\n(from many places)" * bool(traffic.flows[:, :, node].any())
        lines = [literal(name)["text"].split("\n") for name in names]
        longest = np.array([max(sum(1 + (c >= "\u2e80") for c in x) for x in xs) for xs in lines])
        watched = traffic.caught.max(axis=0) >= _FAINTEST
        badges = np.bincount([x.end for x in traffic.marks if x.source is None], None, len(names))
        least = np.maximum(np.where(ends, 14, 11), 9 * badges)
        widths = _CHARACTER * np.maximum(longest, least) + 0.26
        room = _ROOM if len(names) <= _MOST_IN_ROOM else _WIDE_ROOM
        layout = lay_out(links, widths, roles == "start", ends, room)
        pitch = _GAP + _LINE * (max(watched + np.array([*map(len, lines)])) + 1)
        return cls(traffic, names, domain, shown, layout, pitch, numbered)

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
            flows = self.shown[number]
            marks = self.traffic.marks if number == len(self.shown) - 1 else []
            for a, b in sorted(np.argwhere(flows >= _FAINTEST), key=lambda e: flows[*e]):
                self._edge(ax, number, a, b, scale)
            for node in range(len(flows)):
                self._node(ax, number, node, scale, [x for x in marks if _on_box(x, node)])
            for ends in dict.fromkeys((x.source, x.end) for x in marks if not _on_box(x, x.end)):
                self._marked_edge(ax, [x for x in marks if (x.source, x.end) == ends], scale)

    def _route(self, a: int, b: int) -> np.ndarray:
        points = self.layout.points[self.layout.routes[a, b]]
        if self.shown[:, b, a].any():
            points[:, 0] += 0.06 * np.sign(points[-1, 1] - points[0, 1])
        return _curve(points)

    def _edge(self, ax: Axes, number: int, a: int, b: int, scale: float) -> None:
        """Dashed if most of its flow passes places that are not shown."""
        curve, flow = self._route(a, b), self.shown[number, a, b]
        colour = COLOURS.get(self.traffic.roles[number, b], TRAFFIC)
        width = scale * (0.6 + 9 * min(flow, 1))
        direct = self.traffic.direct[number, a, b] >= flow / 2
        line = "-" if direct else (0, (4 / width**0.7, 1.6 / width**0.7))
        style = {"color": colour, "lw": width, "ls": line, "alpha": 0.75}
        ax.plot(*curve.T, solid_capstyle="butt", zorder=1, **style)
        head = {"arrowstyle": _DART, "mutation_scale": scale * 7 + 0.6 * width, "lw": 0}
        tail, tip = map(tuple, curve[[-12, -9]])
        ax.add_artist(FancyArrowPatch(tail, tip, shrinkA=0, shrinkB=0, fc=INK, zorder=2, **head))

    def _marked_edge(self, ax: Axes, marks: list[Mark], scale: float) -> None:
        kind, _, source, end = marks[0]
        curve = self._route(source or 0, end)
        ax.plot(*curve.T, color=MARKS[kind], lw=1.3 * scale, ls=":", zorder=2)
        self._badge(ax, tuple(curve[10]), marks, scale)

    def _badge(self, ax: Axes, at: tuple[float, ...], marks: list[Mark], scale: float) -> None:
        words = []
        for kind in dict.fromkeys(mark.kind for mark in marks):
            steps = ", ".join(str(mark.step) for mark in marks if mark.kind == kind)
            words.append(f"{steps}: " * self.numbered + _MARK_WORDS[kind])
        box = {"boxstyle": "round,pad=0.2", "fc": MARKS[marks[0].kind], "ec": "white", "lw": 0.6}
        style = {"color": "white", "fontsize": 0.9 * _FONT_SIZE * scale, "fontweight": "bold"}
        write(ax, at[0], at[1], "  ".join(words), bbox=box, zorder=4, **style).set_in_layout(False)

    def _node(self, ax: Axes, number: int, node: int, scale: float, marks: list[Mark]) -> None:
        role, arrivals = self.traffic.roles[number, node], self.traffic.arrivals[number, node]
        busy, caught = arrivals >= _FAINTEST, self.traffic.caught[number, node]
        arrivals = max(arrivals - caught, 0) if role in COLOURS else arrivals
        note = percent(min(arrivals, 1)) if arrivals < 1.005 else f"{arrivals:.3g} times"
        note = note if arrivals >= _FAINTEST / 100 or role else "not reached"
        if role in COLOURS:
            colour, note = COLOURS[role], f"{role} {note}"
            ink, face = ("white", colour) if busy else (colour, "white")
        elif role == "start":
            note = "start " * (not self.names[node].endswith(("start", "starts"))) + note
            ink, face, colour = "white", INK, INK
        else:
            face, (ink, colour) = "white", (INK, MUTED) if busy else ("#77828d", FAINT)
        if caught >= _FAINTEST:
            note += f"\n{percent(caught)} caught"
        edge = MARKS[marks[0].kind] if marks else MARKS["tripwire"] if caught >= _FAINTEST else ""
        lw = 1.8 if edge else 0.8
        box = {"boxstyle": "round,pad=0.35", "fc": face, "ec": edge or colour, "lw": lw}
        x, y = self.layout.points[node]
        text, size = f"{self.names[node]}\n{note}", _FONT_SIZE * scale
        write(ax, x, y, text, color=ink, fontsize=size, bbox=box, zorder=3).set_in_layout(False)
        if marks:
            above = (_LINE * (text.count("\n") + 1) / 2 + 0.09) / self.pitch
            self._badge(ax, (x, y - above), marks, scale)


def _on_box(mark: Mark, node: int) -> bool:
    return mark.end == node and mark.source in (None, node)


def _without_domain(names: list[str]) -> tuple[list[str], str]:
    """Without the commonest domain, unless two names would then be the same."""
    domains = Counter(name.rpartition("@")[2] for name in names if "@" in name)
    domain = max(domains, key=domains.__getitem__, default="")
    short = [name.removesuffix(f"@{domain}").removesuffix(f".{domain}") for name in names]
    return (short, domain) if domain and len(set(short)) == len(short) else (names, "")


def _curve(points: np.ndarray) -> np.ndarray:
    """Twenty steps a layer. It passes each layer steeply, to stay clear of the boxes there."""
    from scipy.interpolate import CubicHermiteSpline, PchipInterpolator  # Slow to load.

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
