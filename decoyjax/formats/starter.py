"""Write a first problem file for a model. Every guess in it has been tried out."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound import Directory
from decoyjax.formats.facts.expand import expand
from decoyjax.formats.facts.model import FactModel
from decoyjax.formats.reach import reachable
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.sources import Model, graph_of
from decoyjax.formats.survey import Survey
from decoyjax.game.endings import Ending
from decoyjax.game.graph import AttackGraph
from decoyjax.game.problem import Problem

_DETECTION = 0.5
_MAX_GOALS, _MAX_TRIALS, _MAX_CANDIDATES, _MAX_DECOYS, _MAX_LEVERS = 5, 16, 5, 2, 8
_OUTCOMES = {Ending.TARGET, Ending.DECOY}
_QUICK = 150_000
_SMALL = 2_000  # Above this many states, choosing among candidates makes the first run slow.


@dataclass(frozen=True)
class _Draft:
    model: AttackGraph | FactModel
    settings: ModelSettings
    found: Survey
    targets: Mapping[str, float]
    decoys: tuple[str, ...] = ()
    candidates: tuple[str, ...] = ()

    def problem(self) -> Problem:
        graph = self.model
        if isinstance(graph, FactModel):
            goals = Goals(tuple(self.targets), self.decoys, (), self.candidates)
            graph = expand(graph, self.settings, goals)
        defense: dict[str, Any] = {"decoys": self.decoys}
        if self.candidates:
            defense |= {"candidates": self.candidates, "max_decoys": _MAX_DECOYS}
        start, sensors = self.found.start, self.found.sensors
        return Problem(graph, start=start, sensors=sensors, targets=self.targets, defense=defense)

    def endings(self) -> list[int]:
        """The ways in which an attack can end, nearest first. Empty if the draft is invalid."""
        with suppress(InputError):
            (attacker,) = self.problem().attackers
            ending, first = attacker.ending, np.flatnonzero(attacker.initial)
            if not ending[first].any():
                met = ending[reachable(attacker.graph, first, ending > 0)].tolist()
                return [kind for kind in dict.fromkeys(met) if kind in _OUTCOMES]
        return []

    def capped(self) -> "_Draft":
        """With trials that give up early, so that the first run is quick."""
        most = min(self.settings.max_states or _QUICK, _QUICK)
        return replace(self, settings=self.settings.model_copy(update={"max_states": most}))


def starter_text(model: Model, settings: ModelSettings, found: Survey, folder: Path) -> str:
    """A problem file to be saved in `folder`. The paths in `settings` are the caller's."""
    if isinstance(model, Directory):
        model = graph_of(model, settings, Goals())
    elif isinstance(model, FactModel) and settings.remember is None:
        settings = settings.model_copy(update={"remember": "needed"})
    draft = replace(_best_draft(_Draft(model, settings, found, {})), settings=settings)
    graph = draft.problem().attackers[0].graph
    levers = [name for name in found.levers if graph.choices_under(name).any()]
    lines = [
        "# A first guess by `decoyjax inspect`. Check each choice against your own network.",
        *_top_lines(found),
        *_model_lines(draft, folder),
        *_target_lines(draft),
        *_defense_lines(draft, levers[:_MAX_LEVERS]),
    ]
    return "\n".join(lines) + "\n"


def _best_draft(blank: _Draft) -> _Draft:
    """The first goal that can be reached and, if possible, defended with a decoy."""
    guesses = [{goal: 1.0} for goal in blank.found.goals[:_MAX_GOALS]]
    choices = [blank.model.targets] if blank.model.targets else guesses
    for base in (blank.capped(), blank):
        drafts = []
        for draft in (replace(base, targets=targets) for targets in choices):
            if Ending.TARGET in draft.endings():
                drafts.append(draft := _with_decoys(draft))
                if draft.decoys or draft.candidates:
                    return draft
        if drafts:
            return drafts[0]
    if choices:
        replace(blank, targets=choices[0]).problem()  # If it is invalid, its own error says why.
    raise InputError("found no goal that an attack can reach. Check the model's start and actions.")


def _with_decoys(draft: _Draft) -> _Draft:
    """Prefer decoys nearer than the target, then farther ones, then one that blocks every way."""
    lures = (name for name in dict.fromkeys(draft.found.lures) if name not in draft.targets)
    met = {name: replace(draft, decoys=(name,)).endings() for name in islice(lures, _MAX_TRIALS)}
    blocking = [name for name in met if met[name] == [Ending.DECOY]]
    avoidable = [name for name in met if set(met[name]) == _OUTCOMES]
    avoidable = sorted(avoidable, key=lambda name: met[name][0] != Ending.DECOY)[:_MAX_CANDIDATES]
    if len(avoidable) > _MAX_DECOYS:
        choice = replace(draft, candidates=tuple(avoidable))
        with suppress(InputError):
            if len(choice.problem().attackers[0].graph.states) <= _SMALL:
                return choice
    for name in avoidable:
        more = replace(draft, decoys=(*draft.decoys, name))
        if len(more.decoys) <= _MAX_DECOYS and set(more.endings()) == _OUTCOMES:
            draft = more
    return draft if draft.decoys else replace(draft, decoys=tuple(blocking[:1]))


def _top_lines(found: Survey) -> Iterator[str]:
    yield "discount = 0.95"
    if found.start is not None:
        yield f"start = {_toml(found.start)}"
    if found.sensors:
        yield f"sensors = {_toml(found.sensors)}"


def _model_lines(draft: _Draft, folder: Path) -> Iterator[str]:
    source = draft.settings.source
    given = draft.settings.model_dump(exclude_unset=True)
    paths = [_relative(path, folder) for path in draft.settings.bloodhound or [given[source]]]
    given[source] = paths if len(paths) > 1 else paths[0]
    if source == "prism" and "costs" in given:
        given["costs"] = [_relative(c, folder) if os.path.isfile(c) else c for c in given["costs"]]
    yield "\n[model]"
    yield from (f"{key} = {_toml(value)}" for key, value in given.items())
    if isinstance(draft.model, FactModel) and "detection" not in given:
        yield f"detection = {_DETECTION}  # the chance that a failed attempt is noticed"


def _target_lines(draft: _Draft) -> Iterator[str]:
    yield "\n[targets]  # what each is worth to the attacker"
    yield from (f"{_toml(name)} = {reward}" for name, reward in draft.targets.items())
    taken = {*draft.targets, *draft.decoys, *draft.candidates}
    others = [name for name in draft.found.goals if name not in taken]
    yield from (f"# {_toml(name)} = 1.0" for name in others[:_MAX_CANDIDATES])


def _defense_lines(draft: _Draft, levers: Sequence[str]) -> Iterator[str]:
    reward = max(draft.targets.values()) or 1.0
    yield "\n[defense]"
    if draft.candidates:
        yield f"candidates = {_toml(draft.candidates)}"
        yield f"max_decoys = {_MAX_DECOYS}"
    else:
        if Ending.TARGET not in draft.endings():
            yield "# Every attack passes this decoy, so it stops them all. Can you spare it?"
        yield f"decoys = {_toml(draft.decoys)}  # an attack ends when it reaches one"
    yield f"budget = {2 * reward}  # the sum of what the decoys appear to be worth"
    if levers:
        yield "hardening = ["
        yield from (f"  {{ action = {_toml(name)} }}," for name in levers)
        yield "]"
        yield f"cost_budget = {reward / 2}  # the sum of the costs that hardening adds"
    yield f"\n[attacker]\ntemperature = {reward / 100}  # 0 is fully rational"
    yield "\n[objective]\ndecoy = 1.0\ntarget = -1.0"


def _relative(path: str, folder: Path) -> str:
    with suppress(ValueError):  # Windows has no relative path to another drive.
        return Path(os.path.relpath(os.path.realpath(path), os.path.realpath(folder))).as_posix()
    return Path(path).resolve().as_posix()


def _toml(value: Any) -> str:
    """JSON spells strings, numbers and lists as TOML does."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
