"""Cells that cover the feasible defenses. Each is a product of simplices.

A cell is stored as the [M, N] points of all its factors, and a corner is the sum of one point from
each factor. Splitting halves one edge of one factor.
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
        return cls(incidence, edges, np.concatenate(ends), np.cumsum([0, *map(len, ends)])[:-1])

    def corners(self, points: np.ndarray) -> np.ndarray:
        """[cells, K, N]. The factors move different levers, so the sums are exact."""
        return self.incidence @ points

    def most_curved(self, corners: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Each cell's edge along which `slopes` change most, or 0 if they change along none."""
        a, b = self.ends.T
        bend = np.sum((slopes[:, a] - slopes[:, b]) * (corners[:, a] - corners[:, b]), axis=-1)
        return np.maximum.reduceat(bend, self.first_end, axis=1).argmax(axis=1)

    def split(self, points: np.ndarray, edge: np.ndarray) -> np.ndarray:
        """Both halves of each cell: all the first halves, then all the second."""
        cell, (a, b) = np.arange(len(points)), self.edges[edge].T
        first, second = points.copy(), points.copy()
        first[cell, a] = second[cell, b] = (points[cell, a] + points[cell, b]) / 2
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
