"""Cells that cover the feasible defenses. Each is a product of simplices.

A cell is stored as the [M, N] points of all its factors, and a corner is the sum of one point from
each factor. Splitting cuts one edge of one factor.
"""

from dataclasses import dataclass
from itertools import combinations, product
from math import prod
from typing import Self

import numpy as np

from decoyjax.game.levers import Group, Levers

_MOST_CORNERS = 640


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
        noise = 1e-14 * np.abs(planes).max(axis=(1, 2))[:, None]
        bend = np.where(at_a + at_b > noise, at_a + at_b, 0)
        crossing = at_a / np.where(bend > 0, bend, np.inf)
        # The small term ranks the edges whose kink sits right on a corner.
        sag = crossing * at_b + 1e-3 * bend
        edge = np.maximum.reduceat(sag, self.first_end, axis=1).argmax(axis=1)
        # A cost stops mattering once nobody pays it, often early. Then cut just past the last
        # crossing. Other uneven cuts leave slivers.
        crossing *= bend > 0.1 * bend.max(axis=1, keepdims=True)
        last = np.maximum.reduceat(crossing, self.first_end, axis=1)[np.arange(len(edge)), edge]
        share = 2 ** np.ceil(np.log2(np.clip(1.5 * last, 1 / 16, 1 / 2)))
        return edge, np.where(self.interval[edge], share, 0.5)

    def split(self, points: np.ndarray, edge: np.ndarray, share: np.ndarray) -> np.ndarray:
        """Both parts of each cell: all the first parts, then all the second."""
        cell, (a, b) = np.arange(len(points)), self.edges[edge].T
        first, second = points.copy(), points.copy()
        cut = (1 - share[:, None]) * points[cell, a] + share[:, None] * points[cell, b]
        first[cell, a] = second[cell, b] = cut
        return np.concatenate([first, second])


def roots(levers: Levers, placements: np.ndarray, *, spend_all: bool) -> tuple[Shape, np.ndarray]:
    """One cell for each placement. With `spend_all`, only the defenses that use the budget."""
    width = max(int(placements.sum(axis=1).max()) + (not spend_all), 1)
    lures = np.stack([_lure_simplex(levers, placed, width, spend_all) for placed in placements])
    factors: list[np.ndarray] = []
    for group in (levers.concealment, levers.costs):
        factors += _cover(levers, group, _MOST_CORNERS / width / prod(map(len, factors)))
    shared = [np.broadcast_to(points, (len(lures), *points.shape)) for points in factors]
    return Shape.of([width, *map(len, factors)]), np.concatenate([lures, *shared], axis=1)


def excess(levers: Levers, corners: np.ndarray) -> np.ndarray:
    """[..., constraints] by how much each point breaks each cap and budget."""
    over = [corners[..., group.span] - group.caps for group in levers.groups]
    over += [corners[..., g.span].sum(axis=-1, keepdims=True) - g.budget for g in levers.groups]
    return np.concatenate(over, axis=-1) - 1e-9 * levers.scale


def _lure_simplex(levers: Levers, placed: np.ndarray, width: int, spend_all: bool) -> np.ndarray:
    lower = levers.bounds(placed)[0]
    lures = np.flatnonzero(placed)
    points = [lower + (levers.decoys.budget - lower.sum()) * np.eye(len(lower))[i] for i in lures]
    points += [lower] if not (spend_all and points) else []
    return np.stack(points + points[-1:] * (width - len(points)))


def _cover(levers: Levers, group: Group, most_corners: float) -> list[np.ndarray]:
    """A box where its corners are few enough, and otherwise a simplex around the group."""
    caps = np.minimum(group.caps, group.budget)
    axes, caps = np.eye(levers.size)[group.span][caps > 0], caps[caps > 0]
    origin = np.zeros((1, levers.size))
    if len(caps) < np.log2(max(most_corners, 1)) and not (caps == group.budget).all():
        return [np.vstack([origin, cap * axis]) for cap, axis in zip(caps, axes, strict=True)]
    return [np.vstack([origin, min(group.budget, caps.sum()) * axes])]
