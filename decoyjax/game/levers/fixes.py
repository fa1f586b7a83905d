"""Fixes: patches and revoked rights, which remove an action or block a share of its attempts."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, WrapSerializer, model_validator
from scipy import sparse

from decoyjax.errors import InputError, located
from decoyjax.game.levers.actions import ActionAt, covered_choices, entry_named
from decoyjax.game.levers.base import membership, refuse_repeats, within
from decoyjax.game.levers.effects import Causes, RemovingLever
from decoyjax.game.levers.measures import (
    Chance,
    MeasureSet,
    MeasureTable,
    at_labels,
    lever_fields,
    list_or,
)
from decoyjax.problem.graph import AttackGraph
from decoyjax.schema import Label, Schema

if TYPE_CHECKING:
    from decoyjax.problem.problem import Problem


CHANGES = "changes"


class Exclusion(Schema):
    """An action, everything done at a label, or an action there."""

    action: Label | None = None
    at: Label | None = None

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.action is None and self.at is None:
            raise ValueError("it is empty. Give it at, action or both.")
        return self


def _or_word(value: Any, dump_list: Callable[[Any], Any]) -> Any:
    return value if isinstance(value, str) else dump_list(value)


class FixTable(MeasureTable):
    on: Annotated[list[ActionAt] | None, list_or(CHANGES), WrapSerializer(_or_word)] = None
    """None for "all", or the word CHANGES."""
    effect: Chance = 1.0
    exclude: list[Exclusion] = Field(default_factory=list)
    existing: list[ActionAt] = Field(default_factory=list)

    @property
    def listed(self) -> list[ActionAt]:
        return self.on if isinstance(self.on, list) else []

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        refuse_repeats([entry.name for entry in self.listed], "on")
        refuse_repeats([entry.name for entry in self.existing], "existing")
        return self


class FixSettings(Schema):
    fixes: FixTable | None = None


class Fixes(RemovingLever):
    key, kind = "fixes", "fix"

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec, graphs = problem.spec.defense, [one.graph for one in problem.attackers]
        if (table := spec.fixes) is None:
            return None
        by_cause = table.on == CHANGES and any(graph.changes for graph in graphs)
        with located("defense.fixes.on"):
            if by_cause:
                offer = MeasureSet.union(graphs, _changes)
            elif isinstance(table.on, list):
                offer = _on(graphs, table.on)
            else:
                offer = MeasureSet.union(graphs, _everything)
        # A change is named like an action. Any other entry names actions, as it always does.
        changes = {*offer.names} if by_cause else set()
        with located("defense.fixes.exclude"):
            allowed = ~offer.named(
                [x.action or "" for x in table.exclude if x.at is None] * by_cause
            )
            for entry in (x for x in table.exclude if x.at or x.action not in changes):
                allowed &= offer.count_under(_masks(graphs, entry)) == 0
        with located("defense.fixes.existing"):
            done = offer.keeping(offer.named([x.name for x in table.existing if x.name in changes]))
            others = _on(graphs, [x for x in table.existing if x.name not in changes])
        with located("defense.fixes.also"):
            more, some_changes = _by_name(graphs, [*dict.fromkeys(table.also)])
        offer = offer.keeping(allowed).extended(more)
        existing, matching = done.joined(others), partial(_within_group, graphs)
        fields = lever_fields(
            cls.key, table, spec.measure_budget, offer, existing, matching, graphs
        )
        causes = None
        if by_cause or some_changes:
            pairs = zip(graphs, fields["covers"], strict=True)
            causes = [_causes(graph, fields["names"], covers) for graph, covers in pairs]
        return cls(effect=table.effect, causes=causes, **fields)


def _changes(graph: AttackGraph) -> tuple[list[str], sparse.csr_array]:
    """The changes, and the choices that each helps to remove."""
    if graph.changes is None:
        return _everything(graph)
    changes = graph.changes()
    choices = sparse.eye_array(len(graph.cost)).tocsr()[changes.choice_of_cause]
    return [*changes.names], sparse.csr_array(changes.covers @ choices > 0, dtype=float)


def _by_name(graphs: Sequence[AttackGraph], names: list[str]) -> tuple[MeasureSet, bool]:
    """Fixes of either kind, and whether any is a change."""
    entries = [entry_named(graphs, name) or ActionAt(action=name) for name in names]
    found = MeasureSet(names, [*map(_removable, graphs, covered_choices(graphs, entries))])
    if all(entry.at for entry in entries) or not any(graph.changes for graph in graphs):
        return found, False
    changes = MeasureSet.union(graphs, _changes)
    changes = changes.keeping(changes.named(names))
    return changes.extended(found), bool(changes.names)


def _causes(graph: AttackGraph, names: Sequence[str], covers: sparse.csr_array) -> Causes:
    """A member that is none of the graph's changes ends every cause of its choices."""
    every = np.arange(len(graph.cost))
    if graph.changes is None:
        return Causes(covers, every)
    changes = graph.changes()
    choice = np.concatenate([changes.choice_of_cause, np.setdiff1d(every, changes.choice_of_cause)])
    index = {name: number for number, name in enumerate(changes.names)}
    change = np.array([index.get(name, -1) for name in names], int)
    ended = sparse.csr_array(within(changes.covers.T.tocsr(), change).T)
    ended.resize((len(names), len(choice)))
    ended += sparse.diags_array(1.0 * (change < 0)) @ covers[:, choice]
    order = np.argsort(choice, kind="stable")
    return Causes(sparse.csr_array(ended[:, order]), choice[order])


def _removable(graph: AttackGraph, covers: sparse.csr_array) -> sparse.csr_array:
    if graph.permanent is None:
        return covers
    return sparse.csr_array(covers @ sparse.diags_array(1.0 - graph.permanent))


def _on(graphs: Sequence[AttackGraph], entries: Sequence[ActionAt]) -> MeasureSet:
    named = MeasureSet([entry.name for entry in entries], covered_choices(graphs, entries))
    offer = named._replace(covers=[*map(_removable, graphs, named.covers)])
    every = [np.ones(len(graph.cost)) for graph in graphs]
    for number in np.flatnonzero((offer.count_under(every) == 0) & (named.count_under(every) > 0)):
        raise InputError(
            f"{offer.names[number]!r} is part of the network's structure, and cannot be removed. "
            "Leave it out."
        )
    return offer


def _everything(graph: AttackGraph) -> tuple[list[str], sparse.csr_array]:
    """What the model calls fixable, or else each state-action pair."""
    count = len(graph.cost)
    if graph.fixable is not None:
        groups = [np.flatnonzero(graph.choices_under(name)) for name in graph.fixable]
        return [*graph.fixable], _removable(graph, membership(groups, count))
    choices = np.arange(count) if graph.permanent is None else np.flatnonzero(~graph.permanent)
    states, actions = [*graph.states], [*graph.actions]
    pairs = (graph.state_of_choice[choices].tolist(), graph.action_of_choice[choices].tolist())
    names = [f"{states[state]}:{actions[action]}" for state, action in zip(*pairs, strict=True)]
    offsets = np.arange(len(names) + 1)
    return names, sparse.csr_array((np.ones(len(names)), choices, offsets), (len(names), count))


def _masks(graphs: Sequence[AttackGraph], entry: Exclusion) -> list[np.ndarray]:
    """The choices that `entry` names in each graph."""
    if entry.action is None:
        covers = zip(graphs, at_labels(graphs, [entry.at or ""]).covers, strict=True)
        return [np.isin(graph.state_of_choice, states.indices) for graph, states in covers]
    covers = covered_choices(graphs, [ActionAt(action=entry.action, at=entry.at)])
    return [each.sum(axis=0) > 0 for each in covers]


def _within_group(graphs: Sequence[AttackGraph], offer: MeasureSet, name: str) -> np.ndarray:
    """A fix keeps its line under `prices` once it is excluded, in place or carried out."""
    entry = entry_named(graphs, name) or ActionAt(action=name)
    masks = _masks(graphs, Exclusion(action=entry.action, at=entry.at))
    return offer.count_under([~mask for mask in masks]) == 0
