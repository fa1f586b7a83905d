"""Cells that cover the feasible defenses. Each is a product of simplices.

A cell is stored as the [M, N] points of all its factors, and a corner is the sum of one point from
each factor. Splitting cuts one edge of one factor.
"""

from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Self

import numpy as np

from decoyjax.problem.space import DefenseSpace, Group

_MOST_CORNERS = 640
"""Beyond this, a simplex stands in for a box."""
_ROUNDING, _SLACK = 1e-14, 1e-9
"""Shares of a plane's height and of the reward scale that are taken for rounding error."""
_KINK_AT_A_CORNER = 1e-3
"""The weight that ranks the edges whose kink sits right on a corner."""
_STRONG_BEND, _PAST_THE_KINK, _SHARES = 0.1, 1.5, (1 / 16, 1 / 2)
"""A cost stops mattering once nobody pays it, often early. So an interval is cut a little past its
last strong kink, at a power of two within these shares. Other uneven cuts leave slivers."""


@dataclass(frozen=True)
class Shape:
    incidence: np.ndarray
    """[K, M] which points each corner sums."""
    edges: np.ndarray
    """[E, 2] the pairs of points within a factor."""
    ends: np.ndarray
    """[P, 2] the pairs of corners that an edge joins, in order of edge."""
    first_end: np.ndarray
    """[E] where each edge's pairs begin."""
    interval: np.ndarray
    """[E] whether the edge is a whole factor."""

    @classmethod
    def of(cls, sizes: list[int]) -> Self:
        offsets = np.cumsum([0, *sizes])
        factors = [range(start, start + size) for start, size in zip(offsets, sizes, strict=False)]
        incidence = np.zeros((prod(sizes), offsets[-1]))
        for corner, points in enumerate(product(*factors)):
            incidence[corner, list(points)] = 1
        # The loop on point 0 has no curvature, and keeps the arrays from being empty.
        edges = np.array([(0, 0)] + [edge for f in factors for edge in combinations(f, 2)])
        ends = [np.nonzero(incidence.T[edge])[1].reshape(2, -1).T for edge in edges]
        first_end = np.cumsum([0, *map(len, ends)])[:-1]
        interval = np.repeat(sizes, sizes)[edges[:, 0]] == 2
        return cls(incidence, edges, np.concatenate(ends), first_end, interval)

    def corners(self, points: np.ndarray) -> np.ndarray:
        """[cells, K, N]. The factors move different levers, so the sums are exact."""
        return self.incidence @ points

    def best_cut(self, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where to split each cell: an edge, 0 if none is curved, and a share of its length.

        `planes` [cells, K, K] holds each corner's tangent plane at each corner. The edge is the
        one on which the planes of two neighbours cross furthest below their chord.
        """
        a, b = self.ends.T
        at_a = np.fmax(planes[:, a, a] - planes[:, b, a], 0)
        at_b = np.fmax(planes[:, b, b] - planes[:, a, b], 0)
        noise = _ROUNDING * np.abs(planes).max(axis=(1, 2))[:, None]
        bend = np.where(at_a + at_b > noise, at_a + at_b, 0)
        crossing = at_a / np.where(bend > 0, bend, np.inf)
        sag = crossing * at_b + _KINK_AT_A_CORNER * bend
        edge = np.maximum.reduceat(sag, self.first_end, axis=1).argmax(axis=1)
        crossing *= bend > _STRONG_BEND * bend.max(axis=1, keepdims=True)
        last = np.maximum.reduceat(crossing, self.first_end, axis=1)[np.arange(len(edge)), edge]
        share = 2 ** np.ceil(np.log2(np.clip(_PAST_THE_KINK * last, *_SHARES)))
        return edge, np.where(self.interval[edge], share, 0.5)

    def split(self, points: np.ndarray, edge: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Both parts of each cell: all the first parts, then all the second."""
        cell, (a, b) = np.arange(len(points)), self.edges[edge].T
        first, second = points.copy(), points.copy()
        cut = (1 - share[:, None]) * points[cell, a] + share[:, None] * points[cell, b]
        first[cell, a] = second[cell, b] = cut
        return np.concatenate([first, second])


def roots(
    space: DefenseSpace, selections: np.ndarray, *, spend_all: bool
) -> tuple[Shape, np.ndarray]:
    """One cell for each selection. With `spend_all`, only the defenses that use the budget."""
    simplices = [_decoy_simplex(space, selection, spend_all) for selection in selections]
    width = max(map(len, simplices))
    decoys = np.stack([points + points[-1:] * (width - len(points)) for points in simplices])
    factors: list[np.ndarray] = []
    for group in reversed(space.groups):
        if not group.binary and group.span != space.lures:
            factors += _cover(space, group, _MOST_CORNERS / width / prod(map(len, factors)))
    shared = [np.broadcast_to(points, (len(decoys), *points.shape)) for points in factors]
    return Shape.of([width, *map(len, factors)]), np.concatenate([decoys, *shared], axis=1)


def excess(space: DefenseSpace, corners: np.ndarray) -> np.ndarray:
    """[..., constraints] by how much each point breaks each cap and budget."""
    groups = [group for group in space.groups if not group.binary]
    over = [corners[..., g.span].sum(axis=-1, keepdims=True) - g.budget for g in groups]
    over.append(corners - space.cap[: space.continuous])
    return np.concatenate(over, axis=-1) - _SLACK * space.scale


def _decoy_simplex(space: DefenseSpace, selection: np.ndarray, spend_all: bool) -> list[np.ndarray]:
    lower, upper = (side[: space.continuous] for side in space.bounds(selection))
    decoys = np.flatnonzero(upper[space.lures] > 0)
    room = min(space.budgets[0], upper[decoys].sum()) - lower.sum()
    points = [lower + room * axis for axis in np.eye(len(lower))[decoys]]
    return points if spend_all and points else [*points, lower]


def _cover(space: DefenseSpace, group: Group, most_corners: float) -> list[np.ndarray]:
    """A box where its corners are few enough, and otherwise a simplex around the group."""
    caps = space.upper[group.span]
    axes, caps = np.eye(space.continuous)[group.span][caps > 0], caps[caps > 0]
    origin = np.zeros((1, space.continuous))
    if len(caps) < np.log2(max(most_corners, 1)) and not (caps == group.budget).all():
        return [np.vstack([origin, cap * axis]) for cap, axis in zip(caps, axes, strict=True)]
    return [np.vstack([origin, min(group.budget, caps.sum()) * axes])]
