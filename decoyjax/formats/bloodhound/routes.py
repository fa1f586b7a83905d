"""The busiest routes: where the likeliest paths of many starts run together."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.scope import Scope

_STEP = 1e-3
"""Added to each edge's length, so that of two paths that are as likely the shorter wins."""


class Route(NamedTuple):
    starts: int
    """How many starts take all of it."""
    edges: list[int]


def busiest_routes(directory: Directory, scope: Scope, most: int) -> list[Route]:
    """The most used last steps, each traced back while most of its traffic stays together."""
    step, order = _likeliest_steps(directory, scope)
    following = directory.target[step].tolist()
    traffic = scope.entrants.astype(int).tolist()
    feeder: dict[int, int] = {}
    for node in order:
        ahead = following[node]
        traffic[ahead] += traffic[node]
        if traffic[node] > traffic[feeder.setdefault(ahead, node)]:
            feeder[ahead] = node
    last = [node for node in order if traffic[node] and scope.targets[following[node]]]
    routes = []
    for end in sorted(last, key=lambda node: (-traffic[node], node))[:most]:
        nodes = [end]
        while nodes[-1] in feeder and 2 * traffic[feeder[nodes[-1]]] > traffic[end]:
            nodes.append(feeder[nodes[-1]])
        routes.append(Route(traffic[nodes[-1]], step[nodes[::-1]].tolist()))
    return sorted(routes, key=lambda route: -route.starts)


def _likeliest_steps(directory: Directory, scope: Scope) -> tuple[np.ndarray, list[int]]:
    """Each object's first edge on its likeliest path, and those that have one, farthest first."""
    size = len(directory.ids)
    chance = np.array([scope.chances.get(kind, 0.0) for kind in directory.edge_kinds])
    edges = np.flatnonzero(scope.edges & scope.with_path[directory.target])
    length = _STEP - np.log(np.maximum(chance, np.finfo(float).tiny))[directory.kind[edges]]
    # A sparse matrix would add up parallel edges, so only the likeliest of each pair goes in.
    by_length = np.argsort(length, kind="stable")
    pair = directory.source[edges].astype(np.int64) * size + directory.target[edges]
    pairs, first = np.unique(pair[by_length], return_index=True)
    edges, length = edges[by_length[first]], length[by_length[first]]
    arcs = directory.target[edges], directory.source[edges]
    distance, following, _ = csgraph.dijkstra(
        sparse.csr_array((length, arcs), shape=(size, size)),
        indices=np.flatnonzero(scope.targets),
        min_only=True,
        return_predecessors=True,
    )
    moving = np.flatnonzero(following >= 0)
    step = np.zeros(size, int)
    step[moving] = edges[np.searchsorted(pairs, moving * size + following[moving])]
    return step, moving[np.argsort(-distance[moving], kind="stable")].tolist()
