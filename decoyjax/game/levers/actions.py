"""How hardening and fixes name the actions that they act on."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError, suggestion
from decoyjax.game.levers.base import membership
from decoyjax.problem.graph import AttackGraph
from decoyjax.schema import Label, Schema


class ActionAt(Schema):
    """An action or a group of them, under one label or wherever it exists."""

    action: Label
    at: Label | None = None

    @property
    def name(self) -> str:
        return self.action if self.at is None else f"{self.at}:{self.action}"


def covered_choices(
    graphs: Sequence[AttackGraph], entries: Sequence[ActionAt]
) -> list[sparse.csr_array]:
    """[entries, C] for each graph. One graph that has an entry's action is enough."""
    found: dict[AttackGraph, list[np.ndarray]] = {graph: [] for graph in graphs}
    for entry in entries:
        faults = []
        for graph, members in found.items():
            try:
                members.append(_choices_at(graph, entry))
            except InputError as fault:
                members.append(np.zeros(0, int))
                faults.append(fault)
        if len(faults) == len(found):
            raise faults[0]
    return [membership(found[graph], len(graph.cost)) for graph in graphs]


def _choices_at(graph: AttackGraph, entry: ActionAt) -> np.ndarray:
    named = graph.choices_under(entry.action)
    if entry.at is None:
        return np.flatnonzero(named)
    here = np.isin(graph.state_of_choice, graph.states_under(entry.at))
    if not (named & here).any():
        offered = (graph.actions[int(i)] for i in np.unique(graph.action_of_choice[here]))
        hint = suggestion(entry.action, offered)
        raise InputError(f"there is no action {entry.action!r} at {entry.at!r}. {hint}")
    return np.flatnonzero(named & here)
