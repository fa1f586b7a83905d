"""Steps that pay only together, as the fixes do that close parallel paths."""

from collections.abc import Sequence
from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.methods.flows.network import Network

_MOST_SETS = 3000
"""Comparing the sets of more starts with one another would take too much memory."""
_LAST_SHARE = 0.9
"""Of a package's gain, what comes only with its last step."""


def closing_groups(
    network: Network, entries: Sequence[int], in_place: np.ndarray, prices: np.ndarray
) -> list[list[int]]:
    """Groups of `entries` that each close the last paths of some starts, the best buy first.

    `in_place` is an [N] mask of further measures. Entries that close nothing are left out.
    """
    on = in_place.copy()
    on[[*entries]] = True
    cut = np.isfinite(network.capacities(np.where(on, 0, np.inf)))
    closed = np.flatnonzero((network.inflow > 0) & ~network.exposed(~cut))
    weights: dict[int, float] = {}
    needs = _needs(network, cut, entries)
    for start in closed.tolist():
        weights[needs[start]] = weights.get(needs[start], 0) + network.inflow[start]
    sets = sorted(filter(None, weights), key=lambda bits: -weights[bits])[:_MOST_SETS]
    if not sets:
        return []
    bits = [np.frombuffer(x.to_bytes(len(entries) // 8 + 1, "little"), np.uint8) for x in sets]
    members = np.unpackbits(np.array(bits), axis=1, count=len(entries), bitorder="little")
    members = sparse.csr_array(members, dtype=float)
    holds = sparse.csr_array(
        (members @ members.T).toarray() == members.sum(axis=1)[None], dtype=float
    )
    weight, left, groups = np.array([weights[x] for x in sets]), np.ones(len(entries)), []
    while (unfinished := members @ left > 0).any():
        worth = holds @ (weight * unfinished) / (members @ (left * prices) + 1e-12)
        inner = holds[[np.argmax(np.where(unfinished, worth, -1))]].indices
        # Whatever part of the best buy closes a start by itself is a group of its own.
        while (lacking := members[inner] @ left).any():
            smallest = members[[inner[np.where(lacking, lacking, np.inf).argmin()]]].indices
            groups.append([entries[number] for number in sorted(smallest.tolist()) if left[number]])
            left[smallest] = 0
    return groups


def _needs(network: Network, cut: np.ndarray, entries: Sequence[int]) -> list[int]:
    """For each node, the entries on the first cut arcs of its paths, as bits."""
    moves = network.moves(~cut).tocoo()
    count, component = csgraph.connected_components(moves, True, "strong")
    needs, ends = [0] * count, sparse.coo_array(network.ends[:, [*entries]])
    arcs = network.arc_of_cause[ends.row]
    for own, bit in zip(
        component[network.tail[arcs[cut[arcs]]]].tolist(), ends.col[cut[arcs]].tolist(), strict=True
    ):
        needs[own] |= 1 << bit
    onward: dict[int, set[int]] = {}
    for tail, head in zip(
        component[moves.row].tolist(), component[moves.col].tolist(), strict=True
    ):
        if tail != head:
            onward.setdefault(tail, set()).add(head)
    for own in TopologicalSorter(onward).static_order():
        for head in onward.get(own, ()):
            needs[own] |= needs[head]
    return [needs[own] for own in component.tolist()]


def runs_that_pay_together(gains: Sequence[float], least: float) -> list[range]:
    """From what each step gains in its turn: those that gain little until the last of them."""
    runs, stop = [], len(gains)
    while stop:
        start, total = stop - 1, gains[stop - 1]
        while start and total > least and gains[start - 1] < total / (stop - start + 1) / 2:
            if (total := total + gains[start - 1]) * _LAST_SHARE > gains[stop - 1]:
                break
            start -= 1
        runs.append(range(start, stop))
        stop = start
    return runs[::-1]
