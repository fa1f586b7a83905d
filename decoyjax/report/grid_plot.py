"""An attack on a grid: a heat map of visits, with arrows for the net flow between cells."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrow, Rectangle
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from decoyjax.analysis.trail import Trail
from decoyjax.formats.grid import CellNames
from decoyjax.report.marks import marked_states
from decoyjax.report.style import COLOURS, FAINT, INK, MARKS, MUTED, TRAFFIC, inches, write
from decoyjax.report.text import number, percent

_HEAT = LinearSegmentedColormap.from_list("visits", ["white", "#fbe3b0", TRAFFIC])
_MARKERS = {"target": "*", "decoy": "D", "sensor": "X"}
_MARK_MARKERS = {"tripwire": "^", "fix": "P", "hardening": "s"}
_CAPTIONS = {"tripwire": "tripwire", "fix": "fixed", "hardening": "dearer"}
# Along one side of the view.
_MOST_LABELLED, _MOST_UNCROPPED, _MOST_PIXELS = 12, 40, 250
_FEWEST_ARROWS, _MOST_ARROWS = 6, 20
_LEAST_FLOW = 0.02


class Window(NamedTuple):
    """The cells in view, as (row, col) pairs."""

    corner: np.ndarray
    shape: np.ndarray

    @property
    def labelled(self) -> bool:
        return bool(self.shape.max() <= _MOST_LABELLED)

    @property
    def block(self) -> np.ndarray:
        """The cells that share an arrow. Blocks are drawn square, which widens a thin strip."""
        return np.minimum(-(-self.shape.max() // _MOST_ARROWS), -(-self.shape // _FEWEST_ARROWS))


def is_grid(trail: Trail) -> bool:
    return isinstance(trail.attacker.graph.states, CellNames)


def draw_grids(axes: Sequence[Axes], trails: Sequence[Trail], which: Sequence[int]) -> None:
    """The trails numbered `which`, in a window and on a scale that suit all the trails."""
    window = window_of(trails)
    visits = np.concatenate([trail.visits for trail in trails])
    # On a large grid, a few bottlenecks would make all the rest look pale.
    top = np.quantile(visits[visits >= 0.01 * visits.max()], 1 if window.labelled else 0.97)
    norm = PowerNorm(0.6, 0, float(top) or 1)
    images = []
    for ax, trail in zip(axes, (trails[index] for index in which), strict=True):
        images.append(_heat(ax, trail, window, norm))
        _arrows(ax, trail, window)
        (_tiles if window.labelled else _markers)(ax, trail, window)
        _frame(ax, window)
    beside, beyond = axes[-1].inset_axes((1.03, 0, 0.035, 1)), visits.max() > top
    bar = axes[-1].figure.colorbar(images[-1], cax=beside, extend="max" if beyond else "neither")
    bar.set_label("Expected visits", fontsize=9, color=MUTED)
    bar.ax.tick_params(labelsize=8, length=2, colors=MUTED)
    bar.ax.spines[:].set_color(FAINT)


def window_of(trails: Sequence[Trail]) -> Window:
    """The whole of a small grid. Of a large one, the part with the sites and the traffic."""
    first = trails[0]
    shape = np.array(first.attacker.graph.grid_shape)
    if shape.max() <= _MOST_UNCROPPED:
        return Window(np.zeros(2, int), shape)
    busy = [t.response.states[t.visits > 0.01 * t.visits.max()] for t in trails]
    lures = [site.states for site in first.sites if site.role != "sensor"]
    cells = _cells(first, np.concatenate([*busy, *lures, np.flatnonzero(first.attacker.initial)]))
    margin = max(int(np.ptp(cells, axis=0).max()) // 10, 3)
    corner = np.maximum(cells.min(axis=0) - margin, 0)
    return Window(corner, np.minimum(cells.max(axis=0) + margin + 1, shape) - corner)


def _cells(trail: Trail, states: np.ndarray | slice) -> np.ndarray:
    """[N, 2] the rows and columns of the graph's `states`."""
    names = trail.attacker.graph.states
    assert isinstance(names, CellNames)
    return np.stack(np.divmod(names.cells[states], names.cols), axis=-1)


def _gathered(
    window: Window, block: int | np.ndarray, cells: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The sum of `values` over each block of the window."""
    at, shape = (cells - window.corner) // block, -(-window.shape // block)
    inside = ((cells >= window.corner) & (cells < window.corner + window.shape)).all(axis=1)
    flat = np.ravel_multi_index(tuple(at[inside].T), tuple(shape))
    return np.bincount(flat, values[inside], shape.prod()).reshape(shape).astype(float)


def _heat(ax: Axes, trail: Trail, window: Window, norm: PowerNorm) -> AxesImage:
    """A pixel shows the most of its block, so that thin paths and walls survive on large grids."""
    free = _cells(trail, slice(None))
    visits = _gathered(window, 1, _cells(trail, trail.response.states), trail.visits)
    visits[_gathered(window, 1, free, np.ones(len(free))) == 0] = np.nan
    block = -(-window.shape // _MOST_PIXELS)
    for axis in (0, 1):
        visits = np.maximum.reduceat(visits, np.arange(0, window.shape[axis], block[axis]), axis)
    low = window.corner - 0.5
    high = low + block * np.array(visits.shape)
    return ax.imshow(
        visits,
        _HEAT.with_extremes(bad=INK),
        norm,
        origin="lower",
        extent=(low[1], high[1], low[0], high[0]),
        interpolation="none",
        aspect=window.block[1] / window.block[0],
    )


def _arrows(ax: Axes, trail: Trail, window: Window) -> None:
    """The net flow over each border between blocks, drawn in units of a block."""
    block, cells = window.block, _cells(trail, trail.response.states)
    side = (cells - window.corner) // block
    tiles = _gathered(window, block, cells, trail.response.ending * window.labelled) > 0
    blocks = Affine2D().scale(*block[::-1]).translate(*window.corner[::-1] - 0.5) + ax.transData
    for axis, unit in enumerate(np.eye(2, dtype=int)):
        step = side[trail.moves.indices, axis] - side[trail.sources, axis]
        over = np.flatnonzero(step)
        lower = np.where(step[over] > 0, trail.sources[over], trail.moves.indices[over])
        net = _gathered(window, block, cells[lower], step[over] * trail.flows[over])
        for at in np.argwhere(np.abs(net) >= _LEAST_FLOW):
            flow, scale = float(net[*at]), 1 if window.labelled else 2
            into = np.minimum(at + unit * (flow > 0), np.array(tiles.shape) - 1)
            arrow = _arrow(at + 0.5 + unit / 2, unit * flow, scale, short=bool(tiles[*into]))
            ax.add_artist(arrow).set_transform(blocks)


def _arrow(border: np.ndarray, flow: np.ndarray, scale: float, *, short: bool) -> FancyArrow:
    """Thicker is more. A `short` arrow stops at the border, clear of the caption beyond."""
    way, size = np.sign(flow), min(np.abs(flow).max(), 1) ** 0.5
    length, width = scale * (0.18 + 0.2 * size), scale * (0.015 + 0.075 * size)
    (y, x), (dy, dx) = border - way * (length - 0.04 if short else length / 2), way * length
    head = {"head_width": 2 * width + 0.05 * scale, "head_length": 0.45 * length}
    style = {"fc": INK, "ec": "white", "lw": 0.4, "zorder": 4, **head}
    return FancyArrow(x, y, dx, dy, width=width, length_includes_head=True, **style)


def _tiles(ax: Axes, trail: Trail, window: Window) -> None:
    """Endings, starts and cells with a measure, each with a caption."""
    size = min(0.18 * 72 * inches(ax).min() / window.shape.max(), 9.5)
    starts = set(np.flatnonzero(trail.attacker.initial).tolist())
    for place, site in enumerate(trail.sites, len(trail.visits)):
        if role := trail.role(place):
            starts -= set(site.states.tolist())
            for state, (y, x) in zip(site.states, _cells(trail, site.states), strict=True):
                ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, fc=COLOURS[role], ec="white"))
                write(ax, x, y, _caption(trail, role, state), color="white", size=size, zorder=5)
    for y, x in _cells(trail, np.array([*starts], int)):
        write(ax, x, y, "start", color=INK, size=size, fontweight="bold", zorder=5)
    lines = Counter(starts)
    for kind, colour in MARKS.items():
        states = marked_states(trail, kind)
        for state, (y, x) in zip(states.tolist(), _cells(trail, states), strict=True):
            ax.add_patch(Rectangle((x - 0.46, y - 0.46), 0.92, 0.92, fill=False, ec=colour, lw=1.6))
            offset = (0, 0.24, -0.24, 0.4)[lines[state]]
            back = {"fc": "white", "ec": "none", "pad": 0.6, "alpha": 0.8}
            write(ax, x, y + offset, _CAPTIONS[kind], color=colour, size=size, bbox=back, zorder=5)
            lines[state] += 1


def _caption(trail: Trail, role: str, state: int) -> str:
    """An ending's role, what it seems to pay, and the chance of ending there."""
    response, lines = trail.response, [role]
    for at in np.flatnonzero(response.states == state):
        if role != "sensor":
            payoff = response.payoff[response.state_of_choice == at][0]
            lines.append(f"pays {number(abs(round(payoff, 6)), 3)}")
        if trail.visits[at] >= 0.001:
            lines.append(percent(min(trail.visits[at], 1)))
    return "\n".join(lines)


def _markers(ax: Axes, trail: Trail, window: Window) -> None:
    groups = {"start": [np.flatnonzero(trail.attacker.initial)]}
    groups |= {kind: [marked_states(trail, kind)] for kind in MARKS}
    for place, site in enumerate(trail.sites, len(trail.visits)):
        groups.setdefault(trail.role(place), []).append(site.states)
    colours, keys = {"start": INK, **MARKS, **COLOURS}, []
    for role, marker in {"start": "o", **_MARK_MARKERS, **_MARKERS}.items():
        cells = _cells(trail, np.concatenate([np.zeros(0, int), *groups.get(role, [])]))
        if len(cells):
            size = (14 if marker == "*" else 8) * (1 if len(cells) < 30 else 0.5)
            style = {
                "marker": marker,
                "ms": size,
                "c": colours[role],
                "mec": "white",
                "mew": 0.6,
                "ls": "",
            }
            ax.plot(cells[:, 1], cells[:, 0], zorder=5 - 0.1 * len(keys), **style)
            keys.append(Line2D([], [], label=role, **style))
    spacing: dict[str, Any] = {"handletextpad": 0.1, "columnspacing": 0.8, "borderaxespad": 3.6}
    where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0)}
    ax.legend(handles=keys, ncols=min(len(keys), 4), frameon=False, fontsize=9, **where, **spacing)


def _frame(ax: Axes, window: Window) -> None:
    low, high = window.corner - 0.5, window.corner + window.shape - 0.5
    ax.set(xlim=(low[1], high[1]), ylim=(low[0], high[0]))
    for index, (axis, title) in enumerate([(ax.yaxis, "Row"), (ax.xaxis, "Column")]):
        bins = _MOST_LABELLED + 1 if window.labelled else 6
        axis.set_major_locator(MaxNLocator(bins, integer=True, min_n_ticks=1))
        axis.set_label_text(title, fontsize=9, color=MUTED)
        if window.shape.max() <= _MOST_UNCROPPED:
            lines, across = ax.vlines if index else ax.hlines, (low[1 - index], high[1 - index])
            lines(np.arange(low[index] + 1, high[index]), *across, FAINT, lw=0.6, zorder=0.5)
    ax.tick_params(length=0, labelsize=8, colors=MUTED)
    ax.spines[:].set_color(FAINT)
