"""Tripwires: honey accounts, canaries and alerts that may catch an attacker who steps on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from decoyjax.errors import InputError, located, suggestion
from decoyjax.game.levers.base import Amounts, Lever, refuse_repeats, within
from decoyjax.game.levers.links import Independent
from decoyjax.game.levers.measures import (
    Chance,
    MeasureSet,
    MeasureTable,
    OrAll,
    at_labels,
    lever_fields,
)
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.endings import Ending
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.subgraph import Subgraph
from decoyjax.schema import Label, Schema

if TYPE_CHECKING:
    from decoyjax.game.defended import DefendedMDP
    from decoyjax.problem.problem import Problem


class TripwireTable(MeasureTable):
    at: Annotated[list[Label] | None, OrAll] = None
    catch: Chance = 1.0
    exclude: list[Label] = Field(default_factory=list)
    existing: list[Label] = Field(default_factory=list)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        refuse_repeats(self.at or [], "at")
        refuse_repeats(self.existing, "existing")
        return self


class TripwireSettings(Schema):
    tripwires: TripwireTable | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Tripwires(Lever):
    """Between 0 and 1, a tripwire has that share of its chance to catch."""

    key = "tripwires"
    headings = ("Tripwire",)
    binary = True
    needs_budget = True

    catch: float

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec, graphs = problem.spec.defense, [one.graph for one in problem.attackers]
        if (table := spec.tripwires) is None:
            return None
        with located("defense.tripwires.at"):
            offer = (
                _everywhere(problem.attackers) if table.at is None else at_labels(graphs, table.at)
            )
        with located("defense.tripwires.exclude"):
            offer = offer.keeping(~_under(graphs, offer, *table.exclude))
        with located("defense.tripwires.existing"):
            existing = at_labels(graphs, table.existing)
        matching = partial(_under, graphs)
        fields = lever_fields(cls.key, table, spec.measure_budget, offer, existing, matching)
        return cls(catch=table.catch, **fields)

    def share_seen(self, attacker: Attacker) -> float:
        return 1.0 if attacker.aware else 0.0

    def choices(self, covers: sparse.csr_array, subgraph: Subgraph) -> np.ndarray:
        return subgraph.transitions.tocoo().row[_entering(covers, subgraph).indices]

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Independent:
        return Independent.of(_entering(covers, subgraph), self.catch)

    @staticmethod
    def apply(model: "DefendedMDP", links: Independent, x: Amounts) -> "DefendedMDP":
        unnoticed, moving = links.unaffected(x["tripwires"]), model.transition_probabilities
        return model._replace(
            probabilities=moving * unnoticed, caught=model.sum_by_choice(moving * (1 - unnoticed))
        )


def _entering(covers: sparse.csr_array, subgraph: Subgraph) -> sparse.csr_array:
    """[n, T] the transitions from a state outside each label to one under it."""
    steps, inside = subgraph.transitions.tocoo(), within(covers, subgraph.states).tocsr()
    # An MDP without transitions still stores one.
    shape, each = (len(subgraph.states), max(steps.nnz, 1)), np.arange(steps.nnz)
    into = sparse.csr_array((np.ones(steps.nnz), (steps.col, each)), shape)
    out_of = sparse.csr_array((into.data, (subgraph.state_of_choice[steps.row], each)), shape)
    return sparse.csr_array(inside @ (into - out_of) > 0)


def _everywhere(attackers: Sequence[Attacker]) -> MeasureSet:
    """Every place in which some attack goes on."""

    def places(graph: AttackGraph) -> tuple[list[str], sparse.csr_array]:
        if graph.places is None:
            return [*graph.states], sparse.eye_array(len(graph.states), format="csr")  # pyright: ignore[reportReturnType]
        return [*graph.places], at_labels([graph], graph.places).covers[0]

    offer = MeasureSet.union([one.graph for one in attackers], places)
    return offer.keeping(offer.count_under([one.ending == Ending.NONE for one in attackers]) > 0)


def _under(graphs: Sequence[AttackGraph], offer: MeasureSet, *labels: str) -> np.ndarray:
    """A mask of the tripwires that these labels name, or that lie wholly under them."""
    covered = [covers.sum(axis=0) > 0 for covers in at_labels(graphs, labels).covers]
    if places := [place for graph in graphs for place in graph.places or ()]:
        # Where a state is a set of facts, a label also holds whatever is gained after it.
        spelt = {label: {x for graph in graphs for x in graph.spellings(label)} for label in labels}
        for label in (x for x in labels if spelt[x].isdisjoint([*places, *offer.names])):
            raise InputError(
                f"{label!r} is not a place for a tripwire. {suggestion(label, places)}"
            )
        return offer.named([x for names in spelt.values() for x in names])
    inside = (offer.count_under(covered) > 0) & (offer.count_under([~c for c in covered]) == 0)
    return inside | offer.named(labels)
