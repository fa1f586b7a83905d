"""Tripwires: honey accounts, canaries and alerts that may catch an attacker who steps on them."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from decoyjax.errors import InputError, located, suggestion
from decoyjax.game.levers.base import refuse_repeats
from decoyjax.game.levers.effects import CatchingLever
from decoyjax.game.levers.measures import (
    Chance,
    MeasureSet,
    MeasureTable,
    at_labels,
    by_measure,
    lever_fields,
    list_or,
)
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.endings import Ending
from decoyjax.problem.graph import AttackGraph
from decoyjax.schema import Label, Schema

if TYPE_CHECKING:
    from decoyjax.problem.problem import Problem


class TripwireTable(MeasureTable):
    at: Annotated[list[Label] | None, list_or()] = None
    catch: Chance = 1.0
    catches: dict[Label, Chance] = Field(default_factory=dict)
    exclude: list[Label] = Field(default_factory=list)
    existing: list[Label] = Field(default_factory=list)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        refuse_repeats(self.at or [], "at")
        refuse_repeats(self.existing, "existing")
        return self


class TripwireSettings(Schema):
    tripwires: TripwireTable | None = None


class Tripwires(CatchingLever):
    key, kind = "tripwires", "tripwire"
    stress_tests: ClassVar = {0.8: "the tripwires catch 20% less often"}

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec, graphs = problem.spec.defense, [one.graph for one in problem.attackers]
        tagged = [graph.readable(label) for graph in graphs for label in graph.tripwires]
        if spec.tripwires is None and not tagged:
            return None
        table = spec.tripwires or TripwireTable(at=[], count=0)
        with located("defense.tripwires.at"):
            offer = (
                _everywhere(problem.attackers) if table.at is None else at_labels(graphs, table.at)
            )
        with located("defense.tripwires.exclude"):
            offer = offer.keeping(~_under(graphs, offer, *table.exclude))
        with located("defense.tripwires.also"):
            offer = offer.extended(at_labels(graphs, [*dict.fromkeys(table.also)]))
        with located("defense.tripwires.existing"):
            existing = at_labels(graphs, [*table.existing, *_unlisted(graphs, table, tagged)])
        matching = partial(_under, graphs)
        fields = lever_fields(
            cls.key, table, spec.measure_budget, offer, existing, matching, graphs
        )
        every, catch = MeasureSet(fields["names"], fields["covers"]), table.catch
        with located("defense.tripwires.catches"):
            catch = by_measure(every, catch, table.catches, matching) if table.catches else catch
        return cls(catch=catch, **fields)


def _unlisted(graphs: Sequence[AttackGraph], table: TripwireTable, tagged: list[str]) -> list[str]:
    """Those that the model tags, unless `existing` has them under any label."""
    own = at_labels(graphs, list(dict.fromkeys(tagged)))
    return own.keeping(~_under(graphs, own, *table.existing)).names if tagged else []


def _everywhere(attackers: Sequence[Attacker]) -> MeasureSet:
    """Every place in which some attack goes on. One type's target counts if another passes it."""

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
