"""Fixes: patches and revoked rights, which remove an action or block a share of its attempts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from decoyjax.errors import InputError, located
from decoyjax.game.levers.actions import ActionAt, covered_choices
from decoyjax.game.levers.base import Amounts, Lever, membership, refuse_repeats, within
from decoyjax.game.levers.links import Independent
from decoyjax.game.levers.measures import (
    Chance,
    MeasureSet,
    MeasureTable,
    OrAll,
    at_labels,
    lever_fields,
)
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.subgraph import Subgraph
from decoyjax.schema import Label, Schema

if TYPE_CHECKING:
    from decoyjax.game.defended import DefendedMDP
    from decoyjax.problem.problem import Problem


class Exclusion(Schema):
    """An action, everything done at a label, or an action there."""

    action: Label | None = None
    at: Label | None = None

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if self.action is None and self.at is None:
            raise ValueError("it is empty. Give it at, action or both.")
        return self


class FixTable(MeasureTable):
    on: Annotated[list[ActionAt] | None, OrAll] = None
    effect: Chance = 1.0
    exclude: list[Exclusion] = Field(default_factory=list)
    existing: list[ActionAt] = Field(default_factory=list)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        refuse_repeats([entry.name for entry in self.on or []], "on")
        refuse_repeats([entry.name for entry in self.existing], "existing")
        return self


class FixSettings(Schema):
    fixes: FixTable | None = None


class _Removal(NamedTuple):
    choices: Independent


@dataclass(frozen=True, eq=False, kw_only=True)
class Fixes(Lever):
    """Blocking does not tend to removal, since a blocked action still draws a soft attacker. So
    between 0 and 1, a removal ends that share of attempts, and the action is that much less likely
    to be considered.
    """

    key = "fixes"
    headings = ("Fix",)
    binary = True
    needs_budget = True

    effect: float

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec, graphs = problem.spec.defense, [one.graph for one in problem.attackers]
        if (table := spec.fixes) is None:
            return None
        with located("defense.fixes.on"):
            offer = (
                MeasureSet.union(graphs, _everything) if table.on is None else _on(graphs, table.on)
            )
        with located("defense.fixes.exclude"):
            for entry in table.exclude:
                offer = offer.keeping(offer.count_under(_masks(graphs, entry)) == 0)
        with located("defense.fixes.existing"):
            existing = _on(graphs, table.existing)
        matching = partial(_within_group, graphs)
        fields = lever_fields(cls.key, table, spec.measure_budget, offer, existing, matching)
        return cls(effect=table.effect, **fields)

    def choices(self, covers: sparse.csr_array, subgraph: Subgraph) -> np.ndarray:
        return np.unique(within(covers, subgraph.choices).col)

    def prepare(self, covers: sparse.csr_array, subgraph: Subgraph) -> Subgraph:
        if self.effect == 1:
            return subgraph
        return subgraph.with_retries(self.choices(covers, subgraph))

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Independent | _Removal:
        links = Independent.of(within(covers, subgraph.choices), self.effect)
        return _Removal(links) if self.effect == 1 else links

    @staticmethod
    def apply(model: "DefendedMDP", links: Independent | _Removal, x: Amounts) -> "DefendedMDP":
        if isinstance(links, _Removal):
            kept = links.choices.unaffected(x["fixes"])
            moving = model.transition_probabilities * model.per_transition(kept)
            return model._replace(probabilities=moving, reward=model.reward * kept, available=kept)
        passing = model.per_transition(links.unaffected(x["fixes"]))
        moving = model.transition_probabilities * passing
        return model._replace(probabilities=moving + model.retries * (1 - passing))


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


def _within_group(graphs: Sequence[AttackGraph], offer: MeasureSet, action: str) -> np.ndarray:
    return offer.count_under([~mask for mask in _masks(graphs, Exclusion(action=action))]) == 0
