"""A minimum cut and a rounded linear relaxation in plain SciPy, for fixes alone.

They serve graphs in which each action is one attempt at one edge, as `directories.py` makes them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

import decoyjax as dj

UNIT, UNLIMITED = 1000, 10**9
WEIGHTS = np.geomspace(1, 1e6, 61)


@dataclass
class Interdictor:
    problem: dj.Problem

    def __post_init__(self) -> None:
        base = dj.best_response(self.problem)
        steps, owner = base.transitions.tocoo(), base.state_of_choice
        retry = np.bincount(steps.row, steps.data * (owner[steps.row] == steps.col), len(owner))
        onward = (owner[steps.row] != steps.col) & ~base.sensors[steps.col]
        choices, self.heads = steps.row[onward], steps.col[onward]
        self.tails, self.chance = owner[choices], steps.data[onward] / (1 - retry[choices])
        self.initial, self.target = base.initial, int(np.flatnonzero(base.targets)[0])
        actions = [base.graph.actions[action] for action in base.action_of_choice[choices]]
        self.names = np.array(
            [f"{base.name_of(s)}:{a}" for s, a in zip(self.tails, actions, strict=True)]
        )
        self.removable = np.isin(self.names, dj.Game.from_problem(self.problem).names["fixes"])
        self.breach = 1.0 * base.targets
        while True:
            before = self.breach.copy()
            np.maximum.at(self.breach, self.tails, self.chance * before[self.heads])
            if np.array_equal(before, self.breach):
                break

    def cut(self, count: int) -> dj.Defense:
        """The largest cut within `count`, by bisection on what a start's breach is worth."""
        best, low, high = np.zeros(len(self.tails), bool), 0, len(WEIGHTS)
        while low < high:
            edges = self._cut_at(WEIGHTS[middle := (low + high) // 2])
            best, low, high = (
                (edges, middle + 1, high) if edges.sum() <= count else (best, low, middle)
            )
        return dj.Defense(fixes=self.names[best].tolist())

    def relaxation(self, count: int) -> dj.Defense:
        """The `count` largest x, where b(s) >= chance * (b(t) - M(t) x) along each edge."""
        size, edges = len(self.initial), np.arange(len(self.tails))
        rows = np.concatenate([edges, edges, edges, np.full(len(edges), len(edges))])
        columns = np.concatenate([self.tails, self.heads, size + edges, size + edges])
        ones = np.ones(len(edges))
        entries = np.concatenate([-ones, self.chance, -self.chance * self.breach[self.heads], ones])
        lower = np.arange(size + len(edges)) == self.target
        found = optimize.linprog(
            np.append(self.initial, 0 * ones),
            sparse.csr_array((entries, (rows, columns))),
            np.append(0 * ones, count),
            bounds=np.c_[lower, np.append(np.ones(size), self.removable)],
        )
        x = found.x[size:]
        return dj.Defense(fixes=self.names[np.argsort(-x)[: min(count, np.sum(x > 1e-6))]].tolist())

    def _cut_at(self, weight: float) -> np.ndarray:
        source, starts = len(self.initial), np.flatnonzero(self.initial)
        supply = UNIT * weight * (self.initial * self.breach)[starts]
        capacity = np.append(np.where(self.removable, UNIT, UNLIMITED), supply).astype(np.int32)
        where = (np.append(self.tails, np.full(len(starts), source)), np.append(self.heads, starts))
        graph = sparse.csr_array((capacity, np.array(where, np.int32)), (source + 1, source + 1))
        residual = graph - csgraph.maximum_flow(graph, source, self.target).flow > 0
        inside = np.isfinite(csgraph.dijkstra(residual, indices=source))
        return inside[self.tails] & ~inside[self.heads]
