"""Cuts that minimise their price, plus a weight times the breach of the starts that keep a path.

Varying the weight gives the corners of the lower convex hull of breach against price. Between two
corners there may be good cuts that no weight finds, and branching on a node's side brings them out.
"""

import heapq
import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.methods.flows.network import Network
from decoyjax.problem.allocation import Selection
from decoyjax.problem.subgraph import distance

_UNLIMITED = 2**29
"""SciPy's capacities are 32-bit integers, and a residual may be the sum of two."""
_JITTER = 0.01
"""Starts of equal weight would all change sides at once. Near a budget, this sets them apart."""
_NEW_CORNER = 1e-5
"""Of the breach between two corners. A cut that lies less far below their chord is no corner."""
_MOST_NEWTON_STEPS = 12


class Cut(NamedTuple):
    price: float
    """The sum of the capacities of its arcs."""
    breach: float
    """Of the starts that it leaves outside."""
    inside: np.ndarray
    """[V] mask of the nodes that it parts from the targets."""


class Cuts:
    def __init__(self, network: Network, prices: np.ndarray, *, shared: bool = False) -> None:
        """`prices` are [N], and infinite for what is not on offer.

        If `shared`, a measure's price is split among the causes that it ends. A cut's price is
        then at most that of any measures which make it.
        """
        self.network, self.prices, self.flows = network, prices, 0
        causes = np.maximum(network.ends.sum(axis=0), 1) if shared else 1
        self.capacity = network.capacities(prices / causes)
        permanent = np.isinf(self.capacity)
        self.lost = network.exposed(permanent)
        """[V] mask of the nodes that no cut can part from the targets."""
        unit = _UNLIMITED / (1 + self.capacity[~permanent].sum())
        self._unit = np.floor(unit) if unit >= 1 else unit
        self._whole = np.floor(np.minimum(self.capacity * self._unit + 1e-9, _UNLIMITED))
        self._weigh(0)

    def at(self, weight: float, sides: dict[int, bool] | None = None) -> Cut:
        """With these nodes held inside, or else outside."""
        network, size = self.network, len(self.lost)
        supply = (
            np.where(self.inflow > 0, weight, 0)
            * self._unit
            * np.where(self.inflow > 0, self.inflow, 1)
        )
        outside = self.lost.copy()
        for node, inside in (sides or {}).items():
            supply[node], outside[node] = np.inf if inside else 0, not inside
        if sides:  # A node with a permanent path to one that is outside is outside too.
            back = network.moves(np.isinf(self.capacity)).T
            outside = np.isfinite(distance(back, outside))
        starts, live = np.flatnonzero((supply > 0) & ~outside), ~outside[network.tail]
        head = np.where(outside[network.head], size + 1, network.head)[live]
        where = (np.append(network.tail[live], np.full(len(starts), size)), np.append(head, starts))
        graph = sparse.csr_array(
            (np.append(self._whole[live], supply[starts]), where), (size + 2, size + 2)
        )
        graph.data = np.minimum(graph.data, _UNLIMITED).astype(np.int32)
        graph.indices, graph.indptr = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
        self.flows += 1
        residual = graph - csgraph.maximum_flow(graph, size, size + 1).flow > 0
        inside = np.zeros(size + 2, bool)
        inside[csgraph.breadth_first_order(residual, size, return_predecessors=False)] = True
        inside = inside[:size]
        price = float(self.capacity[self._crossing(inside)].sum())
        return Cut(price, float(self.inflow[~inside].sum()), inside)

    def least_price(self, closing: Cut) -> float:
        """A lower bound on any cut that closes as much, despite the rounding of capacities."""
        return float(self._whole[self._crossing(closing.inside)].sum() / self._unit)

    def corners(self, most: int) -> list[Cut]:
        """The last closes all that can be closed. The widest gaps are split first."""
        self._weigh(0)
        found, order = [self._nothing, self.at(np.inf)], itertools.count()
        gaps = [(0.0, next(order), found[0], found[1])]
        for _ in range(2 * most):
            if not gaps or len(found) > most:
                break
            _, _, low, high = heapq.heappop(gaps)
            if middle := self._between(low, high):
                found.append(middle)
                for a, b in [(low, middle), (middle, high)]:
                    area = (b.price - a.price) * (a.breach - b.breach)
                    heapq.heappush(gaps, (-area, next(order), a, b))
        return sorted(found[1:], key=lambda cut: cut.price)

    def near(self, budget: float, flows: int) -> list[Cut]:
        """The cuts that branch and bound meets in about this many flows, seeking the best one
        within `budget`."""
        self._weigh(_JITTER)
        found, order, last = [self._nothing], itertools.count(), self.flows + flows
        queue: list[tuple[float, int, dict[int, bool]]] = [(0.0, next(order), {})]
        ends = np.append(self.network.tail, self.network.head)
        degree = np.bincount(ends, minlength=len(self.lost))
        while queue and self.flows < last:
            bound, _, sides = heapq.heappop(queue)
            if bound >= min(cut.breach for cut in found if cut.price <= budget):
                break
            low, high = self._around(budget, sides, found)
            open_nodes = np.setdiff1d(np.flatnonzero(high.inside & ~low.inside), [*sides])
            if low.price < budget < high.price and open_nodes.size:
                bound = np.interp(budget, [low.price, high.price], [low.breach, high.breach])
                node = int(open_nodes[degree[open_nodes].argmax()])
                for inside in (False, True):
                    heapq.heappush(queue, (float(bound), next(order), sides | {node: inside}))
        return found[1:]

    def measures(self, cut: Cut) -> Selection:
        """Measures that make the cut. Where one ends many causes, they are chosen greedily."""
        ends = self.network.ends[
            np.flatnonzero(self._crossing(cut.inside)[self.network.arc_of_cause])
        ]
        entries = np.intersect1d(ends.indices, np.flatnonzero(np.isfinite(self.prices)))
        ends, prices = sparse.csc_array(ends[:, entries]), self.prices[entries]
        # The only measure for a cause is taken at once.
        taken = ends.T @ (ends.sum(axis=1) == 1) > 0
        while (left := ends @ taken == 0).any():
            taken[np.argmax((ends.T @ left) / (prices + 1e-12))] = True
        spare = ends @ taken - 1
        for entry in np.flatnonzero(taken)[np.argsort(-prices[taken], kind="stable")]:
            own = ends.indices[ends.indptr[entry] : ends.indptr[entry + 1]]
            if spare[own].all():
                spare[own], taken[entry] = spare[own] - 1, False
        return tuple(entries[taken].tolist())

    def _weigh(self, jitter: float) -> None:
        factors = 1 + jitter * np.random.default_rng(0).random(len(self.lost))
        self.inflow = self.network.inflow * factors
        self._nothing = Cut(0.0, float(self.inflow.sum()), np.zeros_like(self.lost))

    def _around(self, budget: float, sides: dict[int, bool], found: list[Cut]) -> tuple[Cut, Cut]:
        """The two corners on either side of `budget`, by Newton's method on the weight."""
        low = self.at(0, sides) if any(sides.values()) else self._nothing
        high = self.at(np.inf, sides) if low.price <= budget else low
        found += [low, high]
        for _ in range(_MOST_NEWTON_STEPS):
            if not (
                low.price < budget < high.price and (middle := self._between(low, high, sides))
            ):
                break
            found.append(middle)
            low, high = (middle, high) if middle.price <= budget else (low, middle)
        return low, high

    def _between(self, low: Cut, high: Cut, sides: dict[int, bool] | None = None) -> Cut | None:
        if not (high.price > low.price and high.breach < low.breach):
            return None
        cut = self.at((high.price - low.price) / (low.breach - high.breach), sides)
        chord = np.interp(cut.price, [low.price, high.price], [low.breach, high.breach])
        return cut if chord - cut.breach > _NEW_CORNER * (low.breach - high.breach) else None

    def _crossing(self, inside: np.ndarray) -> np.ndarray:
        return inside[self.network.tail] & ~inside[self.network.head]
