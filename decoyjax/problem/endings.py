"""Where an attack can end, and the rule that it ends in one way only."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from decoyjax.errors import InputError
from decoyjax.problem.graph import AttackGraph


class Ending(IntEnum):
    NONE = 0
    TARGET = 1
    DECOY = 2
    SENSOR = 3
    TRIPWIRE = 4


class Site(NamedTuple):
    """A label in the role of a target, decoy, candidate or sensor."""

    role: str
    label: str
    states: np.ndarray

    def __str__(self) -> str:
        return f"{self.role} {self.label!r}"


def mark_endings(graph: AttackGraph, sites: list[Site]) -> np.ndarray:
    """The [S] Ending of each state. Two sensors may share a state, as they mean the same."""
    owner = np.full(len(graph.states), -1, np.int32)
    for number, site in enumerate(sites):
        for state in site.states[owner[site.states] >= 0]:
            other = sites[owner[state]]
            if not other.role == site.role == "sensor":
                raise _two_endings(graph, state, other, site)
        owner[site.states] = number
    kinds = [Ending[site.role.upper()] for site in sites] + [Ending.NONE]
    return np.array(kinds, np.int8)[owner]


def check_candidates(
    graph: AttackGraph, candidates: list[Site], endings: list[Site], initial: np.ndarray
) -> None:
    """Refuse a candidate that an attack can enter in the same step as another ending.

    Mere overlap is fine: a set of facts may hold two candidates, but not if the first ends it.
    """
    ended = np.zeros(len(initial), bool)
    for site in endings:
        ended[site.states] = True
    taken = ended.copy()
    for number, candidate in enumerate(candidates):
        overlaps, taken[candidate.states] = taken[candidate.states].any(), True
        if not overlaps:
            continue
        inside = np.zeros(len(initial), bool)
        inside[candidate.states] = True
        for other in endings + candidates[:number]:
            shared = other.states[inside[other.states]]
            if not shared.size:
                continue
            outside = ~(ended | inside)
            outside[other.states] = False
            inflow = initial + outside[graph.state_of_choice].astype(float) @ graph.transitions
            entered = shared[inflow[shared] > 0]
            if entered.size or len(candidate.states) == len(other.states) == 1:
                raise _two_endings(graph, [*entered, *shared][0], other, candidate)


def _two_endings(graph: AttackGraph, state: int, first: Site, second: Site) -> InputError:
    return InputError(
        f"state {graph.states[int(state)]!r} is in both {first} and {second}. "
        "An attack ends in one way, so remove one of them."
    )
