"""A layered layout for a small weighted graph, in which most of the flow runs downwards."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

_LANE = 0.14
"""The room for an edge that passes through a layer, in the unit of the nodes' widths."""
_SWEEPS = 12


class Layout(NamedTuple):
    points: np.ndarray
    """[P, 2] x and layer of each node, then of each point at which an edge passes a layer."""
    routes: dict[tuple[int, int], list[int]]
    """The points along each edge."""
    span: tuple[float, float]
    """The least and the most x that anything covers."""


def lay_out(
    weight: np.ndarray, widths: np.ndarray, first: np.ndarray, last: np.ndarray, room: float
) -> Layout:
    """Sugiyama's steps. `weight` is [N, N], and `first` and `last` mask the top and bottom nodes.

    The nodes of a layer take no more than `room`.
    """
    layer = _layers(weight, widths, first, last, room).tolist()
    routes, links = {}, []
    for a, b in np.argwhere(np.triu(weight + weight.T)).tolist():
        top, bottom = sorted((a, b), key=layer.__getitem__)
        passed = range(layer[top] + 1, layer[bottom])
        route = [top, *range(len(layer), len(layer) + len(passed)), bottom]
        layer += passed
        routes[top, bottom], routes[bottom, top] = route, route[::-1]
        links += [(*pair, weight[a, b] + weight[b, a]) for pair in pairwise(route)]
    pull = np.zeros((len(layer), len(layer)))
    for a, b, strength in links:
        pull[a, b] = pull[b, a] = 0.3 + min(strength, 1)
    widths = np.concatenate([widths, np.full(len(layer) - len(widths), _LANE)])
    x = _positions(pull, np.array(layer), widths, room)
    span = float((x - widths / 2).min()), float((x + widths / 2).max())
    return Layout(np.stack([x, layer], axis=1), routes, span)


def _order(weight: np.ndarray, first: np.ndarray, last: np.ndarray) -> list[int]:
    """Next comes the node that has received the largest share of its inflow."""
    order = np.flatnonzero(first).tolist()
    while len(order) < len(weight):
        received = weight[order].sum(axis=0) / np.maximum(weight.sum(axis=0), 1e-300)
        received[last] = -1
        received[order] = -2
        order.append(int(np.argmax(received)))
    return order


def _layers(
    weight: np.ndarray, widths: np.ndarray, first: np.ndarray, last: np.ndarray, room: float
) -> np.ndarray:
    layer, linked = np.full(len(weight), -1), weight + weight.T > 0
    for node in _order(weight, first, last):
        depth = max(layer[linked[node]].max(initial=-1) + 1, not first[node])
        if last[node] and not linked[node].any():
            depth = max(depth, layer.max())
        while (taken := widths[layer == depth].sum()) and taken + widths[node] > room:
            depth += 1
        layer[node] = depth
    return layer


def _positions(pull: np.ndarray, layer: np.ndarray, widths: np.ndarray, room: float) -> np.ndarray:
    """Sweep down and up, moving each layer towards its neighbours. Keep the best sweep."""
    x, depths = np.zeros(len(layer)), list(range(layer.max() + 1))
    tops, bottoms = np.nonzero(pull * (layer[:, None] < layer[None]))
    rivals = np.outer(*[pull[tops, bottoms]] * 2) * np.equal.outer(layer[tops], layer[tops])
    tried, span = [], max(room, np.bincount(layer, widths).max())
    for sweep in range(_SWEEPS):
        for depth in depths[:: -1 if sweep % 2 else 1]:
            here = np.flatnonzero(layer == depth)
            # At first only the layer just placed counts, which lets nodes change sides.
            ahead = layer == depth + (-1 if sweep % 2 else 1)
            near = pull[here] * np.where(ahead, sweep / (_SWEEPS - 1) + 1e-3, 1)[None]
            if here.size:
                wanted = near @ x / np.maximum(near.sum(axis=1), 1e-300)
                x[here] = _spread(wanted, widths[here], span)
        crossed = np.subtract.outer(x[tops], x[tops]) * np.subtract.outer(x[bottoms], x[bottoms])
        tried.append((rivals[crossed < 0].sum() + np.ptp(x), x.copy()))
    return min(tried, key=lambda attempt: attempt[0])[1]


def _spread(wanted: np.ndarray, widths: np.ndarray, span: float) -> np.ndarray:
    """The positions nearest to those `wanted` at which nothing overlaps or leaves the span."""
    from scipy.optimize import isotonic_regression  # Slow to load, and a grid has no need of it.

    order = np.argsort(wanted, kind="stable")
    packed = np.cumsum(widths[order]) - widths[order] / 2
    shift = isotonic_regression(wanted[order] - packed).x
    return (shift.clip(-span / 2, span / 2 - widths.sum()) + packed)[np.argsort(order)]
