"""Branch and bound over the feasible defenses. docs/certificate.md has the derivation."""

import time
from itertools import combinations
from typing import NamedTuple

import numpy as np

from decoyjax.game.game import Game
from decoyjax.game.levers import Plan
from decoyjax.methods.bound import control_bound
from decoyjax.methods.cells import excess, roots
from decoyjax.methods.jobs import Call, join, pick, run
from decoyjax.methods.probes import Probe, Prober, cell_bound, probe
from decoyjax.methods.search import Search

_LOANS = 9
_ROUND_SECONDS = 0.3
"""About this much estimated work is batched between two looks at the clock."""


class _Cells(NamedTuple):
    points: np.ndarray
    placement: np.ndarray
    bound: np.ndarray
    edge: np.ndarray
    """The edge to split, 0 if splitting cannot help, or -1 if the corners are not solved yet."""
    share: np.ndarray


class Certificate:
    """At all times `bound` is at least the value of every defense with one of `placements`."""

    def __init__(self, search: Search, placements: np.ndarray, gap: float) -> None:
        game, objective = search.game, search.game.spec.objective
        self.search, self.game, self.placements, self.gap = search, game, placements, gap
        # With the paper's objective, more reward on every decoy never hurts.
        spend_all = objective.target == objective.sensor == 0 <= objective.decoy
        self.shape, points = roots(game.levers, placements, spend_all=spend_all)
        bounds = np.array([control_bound(game, placed) for placed in placements])
        self.cells = _Cells(
            points, np.arange(len(points)), bounds, np.full(len(points), -1), 0 * bounds
        )
        self.loans = _loans(game, gap)
        reach = np.abs(self.shape.corners(points)).sum(axis=-1).max()
        self.prober = Prober(game.views, self.loans, 2 * reach, game.spec.discount < 1)
        self.best: Plan | None = None
        self.best_value = -np.inf
        """The best feasible corner seen, and a lower bound on its value."""
        self.closed = -np.inf
        self.known: dict[bytes, int] = {}
        types, size = len(game.views), game.levers.size
        self.probes = Probe(*(np.empty((0, types, *rest)) for rest in [[_LOANS], [], [size], []]))

    @property
    def bound(self) -> float:
        return float(self.cells.bound.max(initial=self.closed))

    def refine(self, value: float, corners: float, deadline: float = np.inf) -> bool:
        """Work towards a bound within the gap of `value`, solving about this many `corners`.

        Returns whether there is more to do.
        """
        limit = len(self.known) + corners
        work = _ROUND_SECONDS / (self.search.cost * _LOANS / 2)
        batch = int(np.clip(work * 2 / len(self.shape.incidence), 1, 256))
        first_excess = max(self.bound - value - self.gap, 1e-300)
        while True:
            enough = max(value, self.best_value) + 0.99 * self.gap
            done = (self.cells.bound <= enough) | (self.cells.edge == 0)
            self.closed = self.cells.bound[done].max(initial=self.closed)
            self.cells = pick(self.cells, ~done)
            if done.all() or len(self.known) >= limit or time.monotonic() > deadline:
                return not done.all()
            stage = f"Certifying, gap {self.bound - value:.2g}"
            self.search.report(stage, max(1 - (self.bound - enough) / first_excess, 0))
            order = np.argsort(-self.cells.bound, kind="stable")
            children = self._bounded(self._divided(pick(self.cells, order[:batch])))
            self.cells = join([pick(self.cells, order[batch:]), children])

    def suspects(self, count: int) -> list[Plan]:
        """The centres of the cells with the highest bounds, where a better defense may hide."""
        top = pick(self.cells, np.argsort(-self.cells.bound, kind="stable")[:count])
        centres = self.shape.corners(top.points).mean(axis=1)
        return [Plan(*pair) for pair in zip(centres, self.placements[top.placement], strict=True)]

    def _divided(self, cells: _Cells) -> _Cells:
        whole, ripe = pick(cells, cells.edge < 0), pick(cells, cells.edge > 0)
        halves = join([ripe, ripe])._replace(
            points=self.shape.split(ripe.points, ripe.edge, ripe.share)
        )
        cells = join([whole, halves])
        outside = excess(self.game.levers, self.shape.corners(cells.points)).min(axis=1) > 0
        return pick(cells, ~outside.any(axis=-1))

    def _bounded(self, cells: _Cells) -> _Cells:
        if not len(cells.points):
            return cells
        corners = self.shape.corners(cells.points)
        probes = self._probed(corners, cells.placement)
        tries = [cell_bound(corners, probes, mix, self.loans) for mix in _mixes(self.game)]
        bounds, planes = (np.stack(parts) for parts in zip(*tries, strict=True))
        tightest = np.nan_to_num(bounds, nan=np.inf).argmin(axis=0), np.arange(len(corners))
        # Against the worst type, the one that now gives the bound may be flat while another bends.
        edge, share = self.shape.best_cut(planes[tightest] + 0.01 * planes.mean(axis=0))
        return cells._replace(bound=np.fmin(cells.bound, bounds[tightest]), edge=edge, share=share)

    def _probed(self, corners: np.ndarray, placement: np.ndarray) -> Probe:
        """The [cells, K] probes. Neighbouring cells share corners, which are solved once."""
        tagged = np.concatenate([corners, corners[..., :1] * 0 + placement[:, None, None]], axis=-1)
        tagged, stored = tagged.reshape(-1, tagged.shape[-1]), len(self.known)
        index = np.array([self.known.setdefault(row.tobytes(), len(self.known)) for row in tagged])
        numbers, first = np.unique(index, return_index=True)
        new = tagged[first[numbers >= stored]]
        if len(new):
            plans = Plan(new[:, :-1], self.placements[new[:, -1].astype(int)])
            found = run(self.search.map("", Call(probe, self.prober, plans)))
            self._remember(plans, found, stored)
        return pick(self.probes, index.reshape(corners.shape[:2]))

    def _remember(self, plans: Plan, found: Probe, stored: int) -> None:
        if len(self.known) > len(self.probes.value):
            room = 2 * len(self.known)
            self.probes = Probe(*(np.resize(x, (room, *x.shape[1:])) for x in self.probes))
        for store, new in zip(self.probes, found, strict=True):
            store[stored : len(self.known)] = new
        feasible = (excess(self.game.levers, plans.amounts) <= 0).all(axis=-1)
        solved = feasible & np.isfinite(found.value).all(axis=-1)
        values = np.where(solved, self.game.combine(found.defender_value), -np.inf)
        if values.max() > self.best_value:
            self.best, self.best_value = pick(plans, values.argmax()), float(values.max())


def _loans(game: Game, gap: float) -> np.ndarray:
    """From a loan too small to bias the bound by much of the gap, up to the rewards' own size."""
    scale, share = game.levers.scale, min(gap / game.stakes, 0.01)
    coldest = min(float(view.temperature) or np.inf for view in game.views)
    least = np.clip(share * min(coldest, scale / 100), 1e-7 * scale, None)
    return np.geomspace(least, scale, _LOANS) / game.stakes


def _mixes(game: Game) -> list[np.ndarray]:
    """Weights on the types under which the mean is at least the defender's value."""
    if not game.worst_case:
        return [game.weights]
    alone = list(np.eye(len(game.views)))
    pairs = combinations(alone, 2) if len(alone) <= 4 else ()
    return alone + [a + share * (b - a) for a, b in pairs for share in (0.2, 0.5, 0.8)]
