"""A stored defense on today's model, which may have changed since it was planned."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from decoyjax.errors import InputError
from decoyjax.game.levers import Defense
from decoyjax.game.levers.actions import entry_named
from decoyjax.game.levers.measures import MeasureTable
from decoyjax.problem.problem import Problem
from decoyjax.problem.space import SLACK


class Carried(NamedTuple):
    problem: Problem
    """It offers each step of `defense` that its model still has."""
    defense: Defense
    lapsed: list[str] | None
    """The steps that were left out. None where none could be."""


def carried(problem: Problem, given: Defense | Mapping | None) -> Carried:
    """Only a whole result may name what is no longer there. The defense is checked."""
    data = given.to_dict() if isinstance(given, Defense) else {} if given is None else given
    defense, lapsed = in_todays_names(problem, data), None
    changing = any(one.graph.changes for one in problem.attackers)
    if "defense" in data:
        kept, lapsed = without_lapsed(problem, defense)
        # Only a directory is expected to change. Elsewhere that is the result of another problem.
        if changing or (lapsed and any(kept.to_dict().values())):
            defense = kept
        else:
            lapsed = None
    problem = offering(problem, defense, any_price=changing and lapsed is not None)
    problem.space.encode(defense)
    return Carried(problem, defense, lapsed)


def ids_in(problem: Problem, defense: Defense) -> dict[str, str]:
    """What a result keeps for `in_todays_names`."""
    graphs = dict.fromkeys(one.graph for one in problem.attackers)
    steps = (*defense.tripwires, *defense.fixes)
    return dict(sorted(x for graph in graphs for step in steps for x in graph.ids_in(step).items()))


def in_todays_names(problem: Problem, data: Mapping[str, Any]) -> Defense:
    """A stored defense. The tripwires and fixes of a whole result follow renamed objects."""
    defense, ids = Defense.from_dict(data), data.get("object_ids", {})
    if not (isinstance(ids, Mapping) and all(x and isinstance(y, str) for x, y in ids.items())):
        raise InputError("its object_ids is damaged. Remove that key, or use the original file.")
    graphs = dict.fromkeys(one.graph for one in problem.attackers)
    names = {old: old for old in ids}
    for graph in graphs:
        for old, identifier in ids.items():
            if (new := graph.name_of_id(identifier)) and new not in graph.spellings(old):
                names[old] = new
    if all(old == new for old, new in names.items()):
        return defense
    # One name may be a part of another, so the longest is tried first.
    any_name = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = re.compile(f"(?<![^ :])(?:{any_name})(?![^ :])")

    def today(steps: Iterable[str]) -> list[str]:
        return [*dict.fromkeys(pattern.sub(lambda found: names[found[0]], x) for x in steps)]

    return replace(defense, tripwires=today(defense.tripwires), fixes=today(defense.fixes))


def without_lapsed(problem: Problem, defense: Defense) -> tuple[Defense, list[str]]:
    """The steps whose names the model still has, and the names of the others."""
    offered = {part.lever.key: part.index for part in problem.space.parts}
    kept: dict[str, Any] = {}
    lapsed: list[str] = []
    for key, steps in defense.to_dict().items():
        gone = [x for x in steps if x not in offered.get(key, ()) and not _exists(problem, x)]
        left = [x for x in steps if x not in gone]
        kept[key] = {x: steps[x] for x in left} if isinstance(steps, dict) else left
        lapsed += gone
    return replace(defense, **kept), lapsed


def offering(problem: Problem, defense: Defense, *, any_price: bool = False) -> Problem:
    """With the defense's steps on offer, if they have left the offer but not the directory.

    With `any_price`, the counts and the budget for measures are raised as far as it needs.
    """
    settings, graphs = problem.spec.defense, [one.graph for one in problem.attackers]
    offered = {part.lever.key: part.index for part in problem.space.parts}
    tables = {key: table for key, table in settings if isinstance(table, MeasureTable)}
    update: dict[str, Any] = {}
    for key, table in tables.items():
        missing = [x for x in getattr(defense, key) if x not in offered[key]]
        if also := [x for x in missing if any(graph.still_exists(x) for graph in graphs)]:
            update[key] = table.model_copy(update={"also": [*table.also, *also]})
    problem = _with_settings(problem, update)
    return _with_settings(problem, _raised_limits(problem, defense) if any_price else {})


def _raised_limits(problem: Problem, defense: Defense) -> dict[str, Any]:
    space, settings, update = problem.space, problem.spec.defense, {}
    for group in (x for x in space.groups if x.span.start >= space.measures.start):
        parts = [part for part in space.parts if part.budget_key == group.key]
        steps = [x.index.get(name) for x in parts for name in getattr(defense, x.lever.key)]
        spent = float(space.price[[entry for entry in steps if entry is not None]].sum())
        key, _, count = group.key.partition(".")
        if spent > group.budget * SLACK and (table := getattr(settings, key)) is not None:
            update[key] = table.model_copy(update={count: round(spent)}) if count else spent
    return update


def _with_settings(problem: Problem, update: Mapping[str, Any]) -> Problem:
    if not update:
        return problem
    settings = problem.spec.defense.model_copy(update=update)
    spec = problem.spec.model_copy(update={"defense": settings})
    changed = Problem.from_spec(spec, [one.graph for one in problem.attackers], problem.source)
    changed.warnings = problem.warnings
    return changed


def _exists(problem: Problem, step: str) -> bool:
    return any(
        graph.still_exists(step)
        if graph.changes
        else graph.has_label(step) or entry_named([graph], step) is not None
        for graph in (one.graph for one in problem.attackers)
    )
