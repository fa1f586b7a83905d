"""The likeliest paths of an attack. Retries of a step are folded into it."""

import heapq
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.analysis.trail import Trail
from decoyjax.problem.endings import Ending

_LEAST_SURPRISE = 1e-12
"""A certain move still needs a length, since a sparse graph has no edges of length 0."""


class Route(NamedTuple):
    probability: float
    states: list[int]


class Step(NamedTuple):
    action: str
    place: str


def likeliest_routes(trail: Trail, ending: Ending, count: int) -> list[Route]:
    """The `count` likeliest sequences of states that stop at such an `ending`, best first.

    One search from the endings gives each state's best way on. Every other route follows an
    earlier one, leaves it once, and then takes that best way (Eppstein's sidetracks).
    """
    goals = np.flatnonzero(trail.response.ending == ending)
    if not goals.size:
        return []
    with np.errstate(divide="ignore"):
        surprise = np.maximum(-np.log(trail.chances * trail.passing), _LEAST_SURPRISE)
    moves = sparse.csr_array((surprise, trail.moves.indices, trail.moves.indptr), trail.moves.shape)
    left, onward, _ = csgraph.dijkstra(
        moves.T, indices=goals, min_only=True, return_predecessors=True
    )
    with np.errstate(divide="ignore"):
        whole = left - np.log(trail.response.initial)
    queue = [(float(whole[state]), [int(state)]) for state in _least(whole, count)]
    routes = []
    while queue and len(routes) < count:
        length, states = heapq.heappop(queue)
        shared = len(states) - 1
        while onward[states[-1]] >= 0:
            states.append(int(onward[states[-1]]))
        routes.append(Route(float(np.exp(-length)), states))
        tail = np.array(states[shared:])
        turns = moves[tail].tocoo()
        detour = turns.data + left[turns.col] - left[tail[turns.row]]
        detour[turns.col == onward[tail[turns.row]]] = np.inf
        for turn in _least(detour, count):
            prefix = [*states[: shared + turns.row[turn] + 1], int(turns.col[turn])]
            heapq.heappush(queue, (length + float(detour[turn]), prefix))
    return routes


def _least(lengths: np.ndarray, count: int) -> np.ndarray:
    finite = np.flatnonzero(np.isfinite(lengths))
    return finite[np.argsort(lengths[finite], kind="stable")[:count]]


def steps_along(trail: Trail, states: list[int]) -> list[Step]:
    """The first place, then each move with the action that most often makes it."""
    places = trail.arrivals(np.array(states[:-1], int), np.array(states[1:], int))
    actions = [_usual_action(trail, *move) for move in pairwise(states)]
    first = Step("", trail.name(trail.place_of_state[states[0]]))
    return [first, *map(Step, actions, map(trail.name, places))]


def _usual_action(trail: Trail, source: int, end: int) -> str:
    response, owner = trail.response, trail.response.state_of_choice
    first, last = owner.searchsorted(np.array([source, source + 1], owner.dtype))
    rows = trail.attempts[first:last].tocoo()
    weight = rows.data * (rows.col == end) * response.policy[first + rows.row]
    choice = first + rows.row[np.argmax(weight)]
    return response.graph.actions[int(response.action_of_choice[choice])]
