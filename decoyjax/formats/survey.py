"""A first look at a model that has no problem file yet."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound import Directory, describe, directory_graph, is_collection
from decoyjax.formats.facts.mulval_files import content_of
from decoyjax.formats.overrides import apply_overrides
from decoyjax.formats.reach import reachable
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.sources import Model
from decoyjax.formats.text import peek
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.spec import Spec

_SUFFIXES = {
    ".yaml": "nasim",
    ".yml": "nasim",
    ".tra": "prism",
    ".pexp": "prism",
    ".drn": "drn",
    ".xml": "mulval",
}
_PRISM_COMPANIONS = (".lab", ".sta", ".srew", ".trew", ".rew")
_GOAL = re.compile("target|goal|crown|breach|tier.?(0|zero)", re.IGNORECASE)
_SENSOR = re.compile(
    "alarm|alert|sensor|detect|caught|(?<![a-z])(soc|ids|siem|edr)(?![a-z])", re.IGNORECASE
)
_HONEYPOT = re.compile(
    "decoy|honey.?(pot|net|token)|(?<![a-z])(honey|fake|canary)(?![a-z])", re.IGNORECASE
)
_ASSET = re.compile(
    "data|customer|payroll|backup|vault|scada|controller|(?<![a-z])(db|prod)(?![a-z])",
    re.IGNORECASE,
)
"""An "Alerts DB" is no alarm, and an "Old customer DB" is no spare."""
_SPARE = re.compile("(?<![a-z])(test|staging|spare|old|retired|unused)(?![a-z])", re.IGNORECASE)
_FAILURE = re.compile("fail|give.?up|quit|abort|blocked|lock.?out|hazard|sink", re.IGNORECASE)
_MAX_GUESSES = 1000


class Survey(NamedTuple):
    """What a model holds, and guesses at the roles of its labels, the likeliest first."""

    size: dict[str, int]
    labels: Sequence[str]
    actions: Sequence[str]
    groups: Sequence[str]
    """Names that cover several actions."""
    goals: Sequence[str]
    lures: Sequence[str]
    """What seems to be a honeypot already, or a spare host that leads nowhere."""
    sensors: Sequence[str] = ()
    start: str | None = None
    """A guess, for a model that has no start of its own."""
    notes: Mapping[str, Sequence[str]] = MappingProxyType({})
    """Sentences under their titles."""


def settings_for(paths: Sequence[Path], overrides: Mapping[str, Any]) -> ModelSettings:
    """The [model] table that reads these files, with `overrides` such as `model.encoding`."""
    table: dict[str, Any] = {_source_of(paths[0]): str(paths[0])}
    if len(paths) > 1:
        if "bloodhound" not in table:
            raise InputError("only BloodHound's files can be merged. Name one model.")
        table["bloodhound"] = list(map(str, paths))
    settings = apply_overrides({"model": table}, overrides)
    for key in settings.keys() - {"model", "targets"}:
        raise InputError(f"a bare model has no setting {key!r}. Set keys under model or targets.")
    return ModelSettings.parse(settings["model"], "model")


def targets_in(overrides: Mapping[str, Any]) -> dict[str, float]:
    """Those that the user has named for a bare model, with their rewards."""
    return Spec.parse({"targets": apply_overrides({}, overrides).get("targets")}).targets or {}


def _source_of(path: Path) -> str:
    if is_collection(path) or path.suffix.lower() in (".json", ".jsonl"):
        return "bloodhound"
    if path.suffix.lower() in _SUFFIXES:
        return _SUFFIXES[path.suffix.lower()]
    if path.suffix.lower() in _PRISM_COMPANIONS:
        raise InputError(f"{path} is only a part of a PRISM model. Name the .tra file beside it.")
    if os.path.isdir(path):
        return _source_in(path)
    head = peek(path)
    for source, pattern in [
        ("drn", r"^@type"),
        ("nasim", r"^subnets *:"),
        ("transitions", r"(?i)\bactions?\b.*\bprobabilit|\bnext.?state"),
        ("transitions", r"(?i)^(?=.*\b(source|from)\b)(?=.*\b(target|to)\b).*\bprob"),
        ("prism", r"\A(?:#.*\n)*(\d+ \d+( \d+)*|(?i:mdp)) *\n"),
    ]:
        if re.search(pattern, head, re.MULTILINE):
            return source
    return "mulval" if content_of(path) else "transitions"


def _source_in(folder: Path) -> str:
    """Apart from BloodHound's, only MulVAL's output is read as a folder."""
    files = sorted(folder.glob("*"))
    others = [file for file in files if file.suffix.lower() in _SUFFIXES]
    if others and not any(map(content_of, files)):
        raise InputError(f"{folder} is a folder. Name a model in it, such as {others[0]}.")
    return "mulval"


def survey(model: Model, settings: ModelSettings, targets: Iterable[str] = ()) -> Survey:
    """Fact models are not enumerated, since their size depends on the targets."""
    if isinstance(model, AttackGraph):
        return _survey_graph(model)
    if isinstance(model, Directory):
        return _survey_directory(model, settings, tuple(targets) or None)

    def readable(names: Iterable[str]) -> list[str]:
        return [model.names.get(name, name) for name in names]

    actions = readable(dict.fromkeys(rule.action for rule in model.rules))
    facts, goals = readable(model.facts), readable(model.goals)
    # Of the facts on a host that is named like a honeypot, the last is the most that he gains.
    named = {
        host: fact for host, fact in zip(model.hosts, facts, strict=True) if _HONEYPOT.search(fact)
    }
    goals = [name for name in goals if not _HONEYPOT.search(name)] or goals
    lures = dict.fromkeys([*readable(model.lures), *named.values()])
    return Survey(
        size={"facts": len(model.facts), "actions": len(actions)},
        labels=facts,
        actions=actions,
        groups=[name for name in model.groups if not name.startswith("RULE ")],
        goals=goals,
        lures=[name for name in lures if name not in goals],
        notes={"Notes": model.notes},
    )


def _survey_directory(
    directory: Directory, settings: ModelSettings, targets: tuple[str, ...] | None
) -> Survey:
    graph = None
    with suppress(InputError):  # The notes say why there is none.
        graph = directory_graph(directory, settings, Goals(targets))
    return Survey(
        size=directory.size,
        labels=[*(graph.labels if graph else ()), *compress(directory.names, directory.is_real)],
        actions=graph.actions if graph else (),
        groups=[kind for kind, actions in graph.action_groups.items() if actions] if graph else (),
        goals=list(graph.targets) if graph else (),
        lures=(),
        notes=describe(directory, settings, targets),
    )


def graph_size(graph: AttackGraph) -> dict[str, int]:
    return {
        "states": len(graph.states),
        "choices": len(graph.state_of_choice),
        "transitions": graph.transitions.nnz,
    }


def _survey_graph(graph: AttackGraph) -> Survey:
    source, successor = _moves(graph)
    dead_end = np.bincount(source, minlength=len(graph.states)) == 0
    start = None if graph.start else _likely_start(graph, dead_end, successor)
    first = np.concatenate([graph.states_under(name) for name in graph.start or [start or ""]])
    order = reachable(graph, first)[len(first) :][::-1]
    labels = [name for name in graph.labels if name not in ("init", "deadlock")]
    stuck = order[dead_end[order]]
    ends = labels or [graph.states[int(state)] for state in stuck[:_MAX_GUESSES]]
    inner = [graph.states[int(state)] for state in order[:_MAX_GUESSES]]
    worthless = [name for name in ends if not _ASSET.search(name)]
    alarms = [*filter(_SENSOR.search, worthless)]
    sensors = [name for name in alarms if name not in graph.sensors]
    ends = [name for name in ends if name not in alarms]
    spares = [name for name in worthless if _SPARE.search(name) and name not in alarms]
    lures = [*filter(_HONEYPOT.search, ends + inner), *spares]
    prizes = [name for name in ends if name not in lures and not _FAILURE.search(name)]
    # With nothing else to go by, the goal is the state farthest from the start.
    farthest = [x for x in ends + inner if not _SENSOR.search(x) and not _HONEYPOT.search(x)][:1]
    on_the_way = [x for x in inner if _GOAL.search(x) and x not in sensors + lures + prizes]
    goals = on_the_way + prizes or farthest
    if any(map(_GOAL.search, prizes)):
        goals = [name for name in prizes if _GOAL.search(name) or _ASSET.search(name)]
    return Survey(
        size=graph_size(graph),
        labels=list(graph.labels) or graph.states,
        actions=graph.actions,
        groups=list(graph.action_groups),
        goals=goals,
        lures=[name for name in dict.fromkeys(lures) if name not in goals],
        sensors=sensors,
        start=start,
    )


def _likely_start(graph: AttackGraph, dead_end: np.ndarray, successor: np.ndarray) -> str:
    for word in ("start", "entry", "init", "internet"):
        for name in (word, word.title(), word.upper()):
            if name in graph.states:
                return name
    entered = np.bincount(successor, minlength=len(dead_end)) > 0
    return graph.states[int(np.argmin(2 * dead_end + entered))]


def _moves(graph: AttackGraph) -> tuple[np.ndarray, np.ndarray]:
    """The source and successor of each transition that changes the state."""
    source = np.repeat(graph.state_of_choice, np.diff(graph.transitions.indptr))
    moves = source != graph.transitions.indices
    return source[moves], graph.transitions.indices[moves]
