"""Guess the roles in a model. Each guess is tried on the graph before it is kept."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound import Directory, DirectoryGraph
from decoyjax.formats.facts.model import FactModel, TooLargeError
from decoyjax.formats.reach import reachable
from decoyjax.formats.readable import in_own_names
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.sources import Model, graph_of, read_model
from decoyjax.formats.survey import Survey
from decoyjax.formats.table.edges import EdgeGraph
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.attempts import DETECTED
from decoyjax.problem.endings import Ending
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem

DETECTION = 0.2
"""Without any, an attacker retries until he succeeds, and every path is a certain breach."""
_MAX_DECOYS = 5
"""Each is tried on a graph of its own."""
_NO_PLACE = ("Container", "Domain", "Group", "LocalGroup", "OU", "Unknown")
"""The kinds of object that an attack passes without touching, so that no alert would see it."""


@dataclass(frozen=True, eq=False)
class Draft:
    model: Model
    settings: ModelSettings
    found: Survey
    targets: Mapping[str, float]
    decoys: tuple[str, ...] = ()

    @cached_property
    def attacker(self) -> Attacker:
        """Raises InputError if the guesses do not fit the model."""
        goals = Goals(tuple(self.targets), self.decoys, tuple(self.found.sensors))
        return self.problem(graph_of(self.model, *in_own_names(self.settings, goals))).attackers[0]

    def problem(self, graph: AttackGraph, **defense: Any) -> Problem:
        roles = {"start": self.found.start, "sensors": self.found.sensors, "targets": self.targets}
        return Problem(graph, **roles, defense={"decoys": self.decoys, **defense})

    @property
    def graph(self) -> AttackGraph:
        return self.attacker.graph

    @cached_property
    def met(self) -> np.ndarray:
        """[S] mask of the states that an attack can reach."""
        first, met = np.flatnonzero(self.attacker.initial), np.zeros(len(self.graph.states), bool)
        met[reachable(self.graph, first, self.attacker.ending > 0)] = True
        return met

    def reaches(self, label: str) -> bool:
        states = self.graph.states_under(label)
        if isinstance(self.graph, DirectoryGraph) and not self.graph.has_path:
            return True  # The problem is still of use on next month's collection.
        return bool(self.met[states].any() and not self.attacker.initial[states].any())

    @cached_property
    def off_limits(self) -> list[str]:
        """The labels that get no tripwire: the start, and the hosts of the targets and decoys."""
        graph, model = self.graph, self.model
        if isinstance(graph, DirectoryGraph):
            return [kind for kind in _NO_PLACE if kind in graph.object_kinds]
        if not isinstance(model, FactModel):
            first = np.flatnonzero(self.attacker.initial)
            return [graph.states[int(first[0])]] if len(first) == 1 else []
        ends = model.indices([*self.targets, *self.decoys])
        hosts = {model.hosts[fact] for fact in ends}
        near = {fact for fact, host in enumerate(model.hosts) if host in hosts} - ends
        names = {graph.readable(model.facts[fact]) for fact in near}
        return [place for place in graph.places or () if place in names]

    def count_places(self) -> int:
        graph, going = self.graph, self.met & (self.attacker.ending == 0)
        if graph.places is not None:
            offered = (name for name in graph.places if name not in self.off_limits)
            return sum(going[graph.states_under(name)].any() for name in offered)
        for label in self.off_limits:
            going[graph.states_under(label)] = False
        return int(going.sum())

    def count_unguarded(self) -> int:
        """The exploits on a target that an attack reaches past every place for a tripwire."""
        graph, ending = self.graph, self.attacker.ending
        if graph.places is None:
            return 0
        stop, free = ending > 0, np.zeros(len(ending), bool)
        for place in set(graph.places) - set(self.off_limits):
            stop[graph.states_under(place)] = True
        free[reachable(graph, np.flatnonzero(self.attacker.initial), stop)] = True
        last = graph.transitions @ (ending == Ending.TARGET).astype(float) > 0
        return len(np.unique(graph.action_of_choice[last & (free & ~stop)[graph.state_of_choice]]))

    def count_fixes(self) -> int:
        graph = self.graph
        if graph.fixable is not None:
            return len(graph.fixable)
        offered = (self.met & (self.attacker.ending == 0))[graph.state_of_choice]
        if graph.changes is not None:
            changes = graph.changes()
            return int(np.sum(changes.covers @ offered[changes.choice_of_cause].astype(float) > 0))
        return int(np.sum(offered if graph.permanent is None else offered & ~graph.permanent))


def draft_for(
    model: Model, settings: ModelSettings, found: Survey, targets: Mapping[str, float]
) -> Draft:
    """The `targets` or else the likely goals that an attack reaches, and the model's honeypots."""
    edges = isinstance(model, EdgeGraph) and DETECTED not in model.states
    if "detection" not in settings.model_fields_set and (
        edges or not isinstance(model, AttackGraph)
    ):
        settings = settings.model_copy(update={"detection": DETECTION})
        model = read_model(settings, Path()) if edges else model
    if isinstance(model, Directory) and "starts" not in settings.model_fields_set:
        settings = settings.model_copy(update={"starts": "all"})
    worth = {}
    if isinstance(model, FactModel):
        worth = {model.names.get(label, label): value for label, value in model.targets.items()}
    goals = {label: reward or 1.0 for label, reward in targets.items()}
    goals = goals or {label: worth.get(label) or 1.0 for label in found.goals}
    draft = _with_targets(Draft(model, settings, found, {}), goals)
    for label in found.lures[:_MAX_DECOYS]:
        more = replace(draft, decoys=(*draft.decoys, label))
        with suppress(InputError):
            # A decoy ends the attack, so one on the only way in would stand for a closed network.
            if all(map(more.reaches, [*more.targets, *more.decoys])):
                draft = more
    return draft


def _with_targets(blank: Draft, goals: Mapping[str, float]) -> Draft:
    refusal = InputError(
        "found no goal that an attack can reach. Check the model's start and actions, or name a "
        "target with --set 'targets.\"LABEL\"=1'."
    )
    for draft in _trials(blank, goals):
        try:
            reached = {x: reward for x, reward in draft.targets.items() if draft.reaches(x)}
        except TooLargeError as error:
            refusal = InputError(str(error))
            continue
        if reached:
            return draft if reached == draft.targets else replace(draft, targets=reached)
    raise refusal


def _trials(blank: Draft, goals: Mapping[str, float]) -> Iterator[Draft]:
    """All the goals, and failing that the first. Forgetting is tried before remembering."""
    settings = [blank.settings]
    if isinstance(blank.model, FactModel) and blank.settings.remember is None:
        settings = [blank.settings.model_copy(update={"remember": x}) for x in ("needed", "all")]
    labels = list(goals)
    if isinstance(blank.model, AttackGraph):
        labels = _apart(blank.model, labels, blank.found.sensors)
    for chosen in dict.fromkeys([tuple(labels), tuple(labels[:1])]) if labels else ():
        for each in settings:
            yield replace(blank, settings=each, targets={label: goals[label] for label in chosen})


def _apart(graph: AttackGraph, labels: Sequence[str], sensors: Sequence[str]) -> list[str]:
    """Those that share no state with a sensor or an earlier one, since an attack ends one way."""
    taken, kept = np.zeros(len(graph.states), bool), []
    for label in sensors:
        taken[graph.states_under(label)] = True
    for label in labels:
        if not taken[states := graph.states_under(label)].any():
            taken[states] = True
            kept.append(label)
    return kept
