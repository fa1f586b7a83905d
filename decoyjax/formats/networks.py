"""Attack graphs from networkx graphs. The package itself is never imported."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from decoyjax.errors import InputError, located
from decoyjax.formats.stochastic import transition_matrix
from decoyjax.problem.attempts import DETECTED, attempt_outcomes
from decoyjax.problem.chances import Attempts
from decoyjax.problem.graph import AttackGraph


class _Outcome(NamedTuple):
    successor: int
    probability: float
    cost: float | None


def from_networkx(
    graph: Any,
    *,
    detection: float = 0.0,
    probability: str = "probability",
    cost: str = "cost",
    action: str = "action",
) -> AttackGraph:
    """Build an attack graph from a networkx graph.

    The states are the nodes, named `str(node)`. A node's `labels` attribute lists further labels.
    An edge is an attempt to reach its head, and an undirected edge goes both ways.

    Args:
        graph: Any networkx graph.
        detection: The chance that a failed attempt is noticed, which ends the attack at the sensor
            `detected`. Otherwise a failure leaves the attacker where he is.
        probability: The edge attribute that holds the chance of success, which is 1 if missing.
        cost: The edge attribute that holds the cost of an attempt, which is 0 if missing.
        action: The edge attribute that names the action. Without it, an edge is named after its
            head. Edges that leave one node under one name are the outcomes of one action, and must
            sum to 1.

    Returns:
        The graph, to pass to `Problem`.

    Raises:
        InputError: If there are no edges, a number is out of range, or two nodes share a name.

    Examples:
        >>> import networkx as nx
        >>> import decoyjax as dj
        >>> network = nx.DiGraph([("internet", "web", {"probability": 0.7}), ("web", "database")])
        >>> graph = dj.from_networkx(network, detection=0.2)
        >>> graph.states
        ['internet', 'web', 'database', 'detected']
        >>> problem = dj.Problem(graph, start="internet", targets={"database": 1.0})
    """
    if not hasattr(graph, "nodes") or not hasattr(graph, "is_directed"):
        raise InputError(f"expected a networkx graph, but got a {type(graph).__name__}.")
    detection = _number(detection, "detection", 1)
    states = [str(node) for node in graph.nodes] + [DETECTED] * (detection > 0)
    if len(set(states)) < len(states):
        twice = next(name for name in states if states.count(name) > 1)
        raise InputError(f"two states would be named {twice!r}. Relabel one node.")
    choices = _choices(graph, probability, cost, action)
    keys = sorted(choices, key=lambda key: key[0])
    actions = {name: i for i, name in enumerate(dict.fromkeys(name for _, name in keys))}

    def describe(choice: int) -> str:
        return f"action {keys[choice][1]!r} at node {states[keys[choice][0]]!r}"

    entries = [
        (choice, *entry)
        for choice, key in enumerate(keys)
        for entry in _entries(key[0], choices[key], detection, len(states) - 1)
    ]
    choice, successor, chance = zip(*entries, strict=True)
    shape = len(keys), len(states)
    return AttackGraph(
        transitions=transition_matrix(choice, successor, chance, shape, describe),
        state_of_choice=np.array([state for state, _ in keys], np.int32),
        action_of_choice=np.array([actions[name] for _, name in keys], np.int32),
        cost=np.array([_cost(choices[key], describe(i)) for i, key in enumerate(keys)]),
        states=states,
        actions=list(actions),
        labels=_labels(graph, states),
        sensors=(DETECTED,) * (detection > 0),
        chances=_attempts([(key[0], choices[key]) for key in keys], detection),
    )


def _attempts(choices: list[tuple[int, list[_Outcome]]], detection: float) -> Attempts:
    lone = {i: (state, each[0]) for i, (state, each) in enumerate(choices) if len(each) == 1}
    return Attempts(
        detection=detection,
        listed=[i for i in range(len(choices)) if i not in lone],
        loops={i: x.probability for i, (state, x) in lone.items() if x.successor == state},
    )


def _choices(
    graph: Any, probability: str, cost: str, action: str
) -> dict[tuple[int, str], list[_Outcome]]:
    index = {node: number for number, node in enumerate(graph.nodes)}
    choices = defaultdict(list)
    for tail, head, data in _edges(graph):
        with located(f"edge {tail!r} -> {head!r}"):
            for other in ("p", "prob", "probability") if probability not in data else ():
                if other in data:
                    raise InputError(f"it has no {probability!r}. Pass probability={other!r}.")
            chance = _number(data.get(probability, 1.0), probability, 1)
            price = _number(data[cost], cost, 1e15) if cost in data else None
        name, copy = str(data.get(action, head)), 1
        while action not in data and (index[tail], name) in choices:
            name = f"{head} #{(copy := copy + 1)}"
        choices[index[tail], name].append(_Outcome(index[head], chance, price))
    if not choices:
        raise InputError("the graph has no edges. Add the attacker's moves.")
    return choices


def _edges(graph: Any) -> Iterator[tuple[Any, Any, Mapping[str, Any]]]:
    for tail, head, data in graph.edges(data=True):
        yield tail, head, data
        if not graph.is_directed() and tail != head:
            yield head, tail, data


def _number(value: Any, name: str, most: float) -> float:
    if not 0 <= (number := float(value) if isinstance(value, Real) else math.nan) <= most:
        raise InputError(f"{name} is {value!r}. Use a number from 0 to {most:g}.")
    return number


def _entries(
    state: int, outcomes: list[_Outcome], detection: float, detected: int
) -> list[tuple[int, float]]:
    if len(outcomes) > 1:
        return [(outcome.successor, outcome.probability) for outcome in outcomes]
    edge = (np.array([x]) for x in (state, outcomes[0].successor, outcomes[0].probability))
    source, target, success = edge
    states, chances = attempt_outcomes(source, target, success, detection, detected)
    return [*zip(states[0].tolist(), chances[0].tolist(), strict=True)]


def _cost(outcomes: list[_Outcome], place: str) -> float:
    costs = {outcome.cost for outcome in outcomes if outcome.cost is not None}
    if len(costs) > 1:
        raise InputError(f"{place} has the costs {sorted(costs)}. Give it one.")
    return max(costs, default=0.0)


def _labels(graph: Any, states: list[str]) -> dict[str, np.ndarray]:
    labels = defaultdict(set)
    for number, (_, data) in enumerate(graph.nodes(data=True)):
        names = data.get("labels", ())
        for name in [names] if isinstance(names, str) else names:
            labels[str(name)].add(number)
    for number, name in enumerate(states):
        if name in labels:
            labels[name].add(number)
    return {name: np.array(sorted(members)) for name, members in labels.items()}
