"""The names of an attacker's states and choices, as a static part of a pytree."""

import hashlib

import numpy as np

from decoyjax.game.caching import cached_property
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.subgraph import Subgraph


class Names:
    """They are spelt out only on demand, since a model may have millions."""

    def __init__(self, graph: AttackGraph, subgraph: Subgraph) -> None:
        self._states, self._state = graph.states, subgraph.states
        # PAYOUT and QUIT count from the end.
        self._actions = [*graph.actions, "(quit)", "(end)"]
        self._action = np.append(graph.action_of_choice, np.array([-2, -1], "i4"))[subgraph.choices]

    @cached_property
    def states(self) -> tuple[str, ...]:
        return tuple(self._states[int(number)] for number in self._state.tolist())

    @cached_property
    def choices(self) -> tuple[str, ...]:
        return tuple(self._actions[number] for number in self._action.tolist())

    @cached_property
    def digest(self) -> bytes:
        text = repr((self.states, self._actions)).encode(errors="backslashreplace")
        return hashlib.sha256(text + self._action.tobytes()).digest()

    def __hash__(self) -> int:
        return hash((len(self._state), len(self._action)))

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Names) and self.digest == other.digest)
