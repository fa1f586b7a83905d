"""The tree of cells behind branch and bound. docs/certificate.md has the derivation."""

import time
from typing import NamedTuple

import numpy as np

from decoyjax.game.batches import join, pick
from decoyjax.game.evaluator import Evaluator
from decoyjax.methods.bounds import control
from decoyjax.methods.bounds.cells import excess, roots
from decoyjax.methods.bounds.probes import Probe, Prober, cell_bound, probe
from decoyjax.methods.tuning import ProofTuning
from decoyjax.problem.allocation import Allocation, Selection

_INCREMENTS = 9
"""How many sizes of finite difference each corner is solved for."""
_LEAST_INCREMENT, _MOST_GAP = 1e-7, 0.01
"""Shares of the reward and value scales. A smaller increment would drown in rounding."""
_CLOSED = 0.99
"""A cell closes within this share of the gap, which leaves room for the final rescoring."""
_OTHER_TYPES = 0.01
"""Against the worst type, the one that gives the bound may be flat while another bends."""
_PAIR_SHARES = (0.2, 0.5, 0.8)
"""These mixes of each pair of types are tried as well as each type alone."""


class _Cells(NamedTuple):
    points: np.ndarray
    selection: np.ndarray
    bound: np.ndarray
    edge: np.ndarray
    """The edge to split, 0 if splitting cannot help, or -1 if the corners are not solved yet."""
    share: np.ndarray


class Certificate:
    """At all times `bound` is at least the value of every defense with one of these selections."""

    def __init__(
        self, evaluator: Evaluator, chosen: list[Selection], gap: float, tuning: ProofTuning
    ) -> None:
        self.evaluator, self.game, self.space = evaluator, evaluator.exact, evaluator.space
        self.gap, self.tuning = gap, tuning
        self.selections = selections = np.stack([Allocation(x).vector(self.space) for x in chosen])
        self.shape, points = roots(
            self.space, selections, spend_all=_spending_never_hurts(evaluator)
        )
        bounds = np.array([control.bound(evaluator, selection) for selection in selections])
        self.cells = _Cells(
            points, np.arange(len(points)), bounds, np.full(len(points), -1), 0 * bounds
        )
        self.increments = _increments(evaluator, gap)
        reach = 2 * np.abs(self.shape.corners(points)).sum(axis=-1).max()
        self.prober = Prober(self.game, self.increments, reach, evaluator.problem.spec.discount < 1)
        self.best, self.best_value = selections[0], -np.inf
        """The best feasible corner seen, and a lower bound on its value."""
        self.closed = -np.inf
        self.known: dict[bytes, int] = {}
        shapes = [[_INCREMENTS], [], [self.space.continuous], []]
        self.probes = Probe(*(np.empty((0, len(self.game.attackers), *rest)) for rest in shapes))

    @property
    def bound(self) -> float:
        return float(self.cells.bound.max(initial=self.closed))

    def refine(self, value: float, corners: float, deadline: float = np.inf) -> bool:
        """Work towards a bound within the gap of `value`, solving about this many `corners`.

        Returns whether there is more to do.
        """
        limit = len(self.known) + corners
        affordable = self.tuning.round_share * self.evaluator.effort.solves / _INCREMENTS
        # A split makes about half of a cell's corners anew.
        batch = int(np.clip(affordable * 2 / len(self.shape.incidence), 1, self.tuning.most_cells))
        first_excess = max(self.bound - value - self.gap, np.finfo(float).tiny)
        while True:
            enough = max(value, self.best_value) + _CLOSED * self.gap
            done = (self.cells.bound <= enough) | (self.cells.edge == 0)
            self.closed = self.cells.bound[done].max(initial=self.closed)
            self.cells = pick(self.cells, ~done)
            if done.all() or len(self.known) >= limit or time.monotonic() > deadline:
                return not done.all()
            stage = f"Certifying, gap {self.bound - value:.2g}"
            self.evaluator.report(stage, 1 - min(self.bound - enough, first_excess) / first_excess)
            order = np.argsort(-self.cells.bound, kind="stable")
            children = self._bounded(self._divided(pick(self.cells, order[:batch])))
            self.cells = join([pick(self.cells, order[batch:]), children])

    def suspects(self, count: int) -> list[np.ndarray]:
        """The centres of the cells with the highest bounds, where a better defense may hide."""
        top = pick(self.cells, np.argsort(-self.cells.bound, kind="stable")[:count])
        return [*self._vectors(self.shape.corners(top.points).mean(axis=1), top.selection)]

    def _vectors(self, amounts: np.ndarray, selection: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [amounts, self.selections[selection, self.space.continuous :]], axis=1
        )

    def _divided(self, cells: _Cells) -> _Cells:
        whole, ripe = pick(cells, cells.edge < 0), pick(cells, cells.edge > 0)
        halves = join([ripe, ripe])._replace(
            points=self.shape.split(ripe.points, ripe.edge, ripe.share)
        )
        cells = join([whole, halves])
        outside = excess(self.space, self.shape.corners(cells.points)).min(axis=1) > 0
        return pick(cells, ~outside.any(axis=-1))

    def _bounded(self, cells: _Cells) -> _Cells:
        if not len(cells.points):
            return cells
        corners = self.shape.corners(cells.points)
        probes = self._probed(corners, cells.selection)
        mixes = self.game.mixture.bounding_weights(_PAIR_SHARES)
        tries = [cell_bound(corners, probes, mix, self.increments) for mix in mixes]
        bounds, planes = (np.stack(parts) for parts in zip(*tries, strict=True))
        tightest = np.nan_to_num(bounds, nan=np.inf).argmin(axis=0), np.arange(len(corners))
        edge, share = self.shape.best_cut(planes[tightest] + _OTHER_TYPES * planes.mean(axis=0))
        return cells._replace(bound=np.fmin(cells.bound, bounds[tightest]), edge=edge, share=share)

    def _probed(self, corners: np.ndarray, selection: np.ndarray) -> Probe:
        """The [cells, K] probes. Neighbouring cells share corners, which are solved once."""
        tagged = np.concatenate([corners, corners[..., :1] * 0 + selection[:, None, None]], axis=-1)
        tagged, stored = tagged.reshape(-1, tagged.shape[-1]), len(self.known)
        index = np.array([self.known.setdefault(row.tobytes(), len(self.known)) for row in tagged])
        numbers, first = np.unique(index, return_index=True)
        new = tagged[first[numbers >= stored]]
        if len(new):
            vectors = self._vectors(new[:, :-1], new[:, -1].astype(int))
            # Always in float64, whatever the precision of the evaluator.
            self._remember(vectors, self.evaluator.map(probe, self.prober, vectors), stored)
        return pick(self.probes, index.reshape(corners.shape[:2]))

    def _remember(self, vectors: np.ndarray, found: Probe, stored: int) -> None:
        if len(self.known) > len(self.probes.value):
            room = 2 * len(self.known)
            self.probes = Probe(*(np.resize(x, (room, *x.shape[1:])) for x in self.probes))
        for store, new in zip(self.probes, found, strict=True):
            store[stored : len(self.known)] = new
        feasible = (excess(self.space, vectors[:, : self.space.continuous]) <= 0).all(axis=-1)
        solved = feasible & np.isfinite(found.value).all(axis=-1)
        values = np.where(solved, self.game.mixture.combine(found.defender_value), -np.inf)
        if values.max() > self.best_value:
            self.best, self.best_value = vectors[values.argmax()], float(values.max())


def _spending_never_hurts(evaluator: Evaluator) -> bool:
    """With the paper's objective, more reward on every decoy never lowers the defender's value."""
    spec = evaluator.problem.spec
    _, target, decoy, *others = evaluator.problem.ending_weights
    return spec.defense.max_reward is None and decoy >= 0 and not any([target, *others])


def _increments(evaluator: Evaluator, gap: float) -> np.ndarray:
    """From one too small to bias the bound by much of the gap, up to the rewards' own size."""
    scale, share = evaluator.space.scale, min(gap / evaluator.problem.value_scale, _MOST_GAP)
    coldest = min(one.temperature or np.inf for one in evaluator.problem.attackers)
    least = max(share * min(coldest, _MOST_GAP * scale), _LEAST_INCREMENT * scale)
    return np.geomspace(least, scale, _INCREMENTS) / evaluator.problem.value_scale
