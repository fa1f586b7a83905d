"""What the names in traces stand for in one attacker's graph."""

import unicodedata
from collections.abc import Callable, Sequence
from itertools import count

import numpy as np

from decoyjax.formats.traces import CAUGHT, END, QUIT
from decoyjax.problem import subgraph
from decoyjax.problem.attempts import DETECTED
from decoyjax.problem.graph import AttackGraph

NOWHERE, AT_TRIPWIRE = -1, -2
"""The two next states that a graph lacks."""

_ENDED = {"", END, "end"}
_QUITTING = {QUIT, "quit"}
_ACTIONS = dict.fromkeys(_ENDED, subgraph.PAYOUT) | dict.fromkeys(_QUITTING, subgraph.QUIT)
_STATES = dict.fromkeys(_ENDED | _QUITTING, NOWHERE) | dict.fromkeys(
    (CAUGHT, "caught", "tripwire", "(tripwire)", "caught by a tripwire"), AT_TRIPWIRE
)
_SPELT_OUT = 20
"""With up to this many states for each name asked for, spelling them all beats searching."""


def states_named(graph: AttackGraph, names: Sequence[str]) -> list[Sequence[int]]:
    """For each name its state, or else the states under that label. None for an unknown name."""
    few = len(graph.states) <= _SPELT_OUT * len(names)
    index = dict(zip(graph.states, count())) if few else {}

    def find(name: str) -> Sequence[int]:
        if (state := index[name] if name in index else graph.state_named(name)) is not None:
            return [state]
        if graph.has_label(name):
            return graph.states_under(name).tolist()
        # A free detection adds its sensor to an edge list that has none.
        return [len(graph.states)] if name == DETECTED else []

    return [_found(name, find, _STATES) for name in names]


def actions_named(graph: AttackGraph, names: Sequence[str]) -> list[Sequence[int]]:
    """For each name its action, or the actions of that group."""
    index = dict(zip(graph.actions, count()))

    def find(name: str) -> Sequence[int]:
        if name in index:
            return [index[name]]
        return graph.actions_under(name) if name and graph.has_action(name) else []

    return [_found(name, find, _ACTIONS) for name in names]


def _found(name: str, find: Callable[[str], Sequence[int]], words: dict[str, int]) -> Sequence[int]:
    """The model's own names come first, then those that a spreadsheet has changed, then ours."""
    if found := find(name):
        return found
    plain = unicodedata.normalize("NFC", name.removeprefix("'").replace("\xa0", " "))
    word = words.get(plain.casefold())
    return (plain != name and find(plain)) or ([] if word is None else [word])


def are_under(members: Sequence[Sequence[int]], name: np.ndarray, item: np.ndarray) -> np.ndarray:
    """Whether each `item` is among the `members` of the name with that number."""
    owners = np.repeat(np.arange(len(members)), [*map(len, members)])
    items = np.array([x for each in members for x in each], np.int64)
    return np.isin((name.astype(np.int64) << 32) + item, (owners << 32) + items)
