"""How levers name the states and actions that they act on."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError, suggestion
from decoyjax.game.levers.base import membership
from decoyjax.problem.graph import AttackGraph
from decoyjax.schema import Label, Schema

T = TypeVar("T")


class ActionAt(Schema):
    """An action or a group of them, under one label or wherever it exists."""

    action: Label
    at: Label | None = None

    @property
    def name(self) -> str:
        return self.action if self.at is None else f"{self.at}:{self.action}"


def entry_named(graphs: Sequence[AttackGraph], name: str) -> ActionAt | None:
    """The entry with this name, if a graph has its parts. Either may hold a colon itself."""
    cuts = [(name[:n], name[n + 1 :]) for n, char in enumerate(name) if char == ":"]
    for at, action in [*cuts, (None, name)]:
        if any((at is None or x.has_label(at)) and x.has_action(action) for x in graphs):
            return ActionAt(action=action, at=at) if at else ActionAt(action=action)
    return None


def covered_choices(
    graphs: Sequence[AttackGraph], entries: Sequence[ActionAt]
) -> list[sparse.csr_array]:
    return covered(graphs, entries, _choices_at, on_states=False)


def covered(
    graphs: Sequence[AttackGraph],
    entries: Sequence[T],
    find: Callable[[AttackGraph, T], np.ndarray],
    *,
    on_states: bool,
) -> list[sparse.csr_array]:
    """[entries, S or C] for each graph. One graph in which an entry is found is enough."""
    found: dict[AttackGraph, list[np.ndarray]] = {graph: [] for graph in graphs}
    for entry in entries:
        faults = []
        for graph, members in found.items():
            try:
                members.append(find(graph, entry))
            except InputError as fault:
                members.append(np.zeros(0, int))
                faults.append(fault)
        if len(faults) == len(found):
            raise faults[0]
    return [membership(found[g], len(g.states if on_states else g.cost)) for g in graphs]


def _choices_at(graph: AttackGraph, entry: ActionAt) -> np.ndarray:
    named = graph.choices_under(entry.action)
    if entry.at is None:
        return np.flatnonzero(named)
    here = np.isin(graph.state_of_choice, graph.states_under(entry.at))
    if not (named & here).any() and not graph.still_exists(entry.name):
        offered = (graph.actions[int(i)] for i in np.unique(graph.action_of_choice[here]))
        hint = suggestion(entry.action, offered)
        raise InputError(f"there is no action {entry.action!r} at {entry.at!r}. {hint}")
    return np.flatnonzero(named & here)
