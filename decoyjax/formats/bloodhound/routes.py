"""The busiest routes: where the likeliest paths of many starts run together."""

from typing import NamedTuple

import numpy as np

from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.scope import Scope
from decoyjax.problem.paths import STEP, shortest_tree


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
    length = STEP - np.log(np.maximum(chance, np.finfo(float).tiny))[directory.kind[edges]]
    tree = shortest_tree(directory.target[edges], directory.source[edges], length, scope.targets)
    moving, step = np.flatnonzero(tree.step >= 0), np.zeros(size, int)
    step[moving] = edges[tree.step[moving]]
    return step, moving[np.argsort(-tree.length[moving], kind="stable")].tolist()
