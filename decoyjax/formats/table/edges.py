"""Edge lists, in which a row is an attempt to get from its source to its target."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats.names import natural_order
from decoyjax.problem.attempts import DETECTED, attempt_outcomes
from decoyjax.problem.chances import Attempts
from decoyjax.problem.graph import AttackGraph


class EdgeGraph(AttackGraph):
    """The graph of an edge list, which takes `detection`."""


class Outcomes(NamedTuple):
    """A table's names, and its columns with each name as an index into them."""

    states: list[str]
    actions: list[str]
    state: np.ndarray
    action: np.ndarray
    successor: np.ndarray
    probability: np.ndarray
    cost: np.ndarray
    row: np.ndarray
    """The number of the row in the file."""


def with_own_actions(edges: Outcomes) -> Outcomes:
    """Name each edge after its target. A second edge between the same two is "web #2"."""
    names, copies = [""] * len(edges.row), Counter()
    for edge in np.lexsort((edges.cost, -edges.probability)).tolist():
        copies[ends := (edges.state[edge], edges.successor[edge])] += 1
        names[edge] = edges.states[ends[1]] + f" #{copies[ends]}" * (copies[ends] > 1)
    index = {name: number for number, name in enumerate(sorted(set(names), key=natural_order))}
    return edges._replace(actions=list(index), action=np.array([index[name] for name in names]))


def with_failures(edges: Outcomes, detection: float) -> tuple[Outcomes, Attempts]:
    """An action of one edge fails with the rest of the chance, and is then noticed or not."""
    if detection and DETECTED in edges.states:
        raise InputError(f"{DETECTED!r} is the built-in sensor of model.detection. Rename yours.")
    pairs = edges.state * len(edges.actions) + edges.action
    _, choice, sizes = np.unique(pairs, return_inverse=True, return_counts=True)
    lone = np.flatnonzero(sizes[choice] == 1)
    attempts = (edges.state[lone], edges.successor[lone], edges.probability[lone])
    outcomes = attempt_outcomes(*attempts, detection, len(edges.states))
    failures = [0, 2] if detection else [0]
    successors = [edges.successor, *outcomes[0].T[failures]]
    chances = [edges.probability, *outcomes[1].T[failures]]
    source = np.r_[np.arange(len(pairs)), np.tile(lone, len(chances) - 1)]
    loops = lone[edges.state[lone] == edges.successor[lone]]
    record = Attempts(
        detection=detection,
        listed=np.flatnonzero(sizes > 1).tolist(),
        loops=dict(zip(choice[loops].tolist(), edges.probability[loops].tolist(), strict=True)),
    )
    every = edges._replace(
        states=edges.states + [DETECTED] * bool(detection),
        state=edges.state[source],
        action=edges.action[source],
        successor=np.concatenate(successors),
        probability=np.concatenate(chances),
        cost=edges.cost[source],
        row=edges.row[source],
    )
    return every, record
