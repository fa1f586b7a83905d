"""`model.names`: readable names for labels and actions, in place of the model's own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from decoyjax.errors import InputError, suggestion
from decoyjax.formats.facts.bits import FactSetNames
from decoyjax.formats.names import RenamedNames
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.spec import Spec


def in_own_names(settings: ModelSettings, goals: Goals) -> tuple[ModelSettings, Goals]:
    """As the model's reader knows them."""
    own = {name: label for label, name in settings.names.items()}
    given = {"foothold": settings.foothold, "probabilities": settings.probabilities}
    update = {key: _mapped(value, own) for key, value in given.items() if value}
    return settings.model_copy(update=update), Goals(*_mapped(tuple(goals), own))


def check_names(names: Mapping[str, str], graphs: Sequence[AttackGraph]) -> None:
    """`graphs` are not yet renamed. One that has the label is enough."""
    for label, name in names.items():
        kinds = (AttackGraph.has_label, AttackGraph.has_action)
        found = [(has, graph) for has in kinds for graph in graphs if has(graph, label)]
        if not found:
            first = graphs[0]
            hint = suggestion(label, [*first.labels, *first.action_groups, *first.states[:9999]])
            raise InputError(f"model.names: there is no label or action {label!r}. {hint}")
        if any(has(x, name) and x.readable(name) != x.readable(label) for has, x in found):
            raise InputError(f"model.names: {name!r} already means something else. Use another.")


def renamed(graph: AttackGraph, given: Mapping[str, str]) -> AttackGraph:
    """The graph under the `given` names. The old ones still find what they found."""
    names = {old: name for label, name in given.items() for old in graph.spellings(label)}
    states = graph.states
    if isinstance(states, FactSetNames):
        names = _in_actions(graph.actions, names) | names
        states = states.renamed(names)
    elif graph.grid_shape is None:  # A grid's pictures find a cell by its own name.
        states = RenamedNames(states, names)
    names = {**graph.names, **{old: name for old, name in names.items() if old != name}}
    return replace(
        graph,
        states=states,
        actions=RenamedNames(graph.actions, names),
        targets=_mapped(graph.targets, names),
        places=_mapped(graph.places, names),
        fixable=_mapped(graph.fixable, names),
        names=names,
    )


def renamed_spec(spec: Spec, graphs: Sequence[AttackGraph], given: Mapping[str, str]) -> Spec:
    """The settings under the readable names, which results and reports then carry.

    If none are `given`, only tripwires and fixes take the names that the model itself has. Stored
    results and sweeps know everything else by the spelling of the problem file.
    """
    names = {old: new for graph in graphs for old, new in graph.names.items()} | dict(given)
    data = spec.model_dump(exclude_unset=True)
    for table in (data, *data.get("attackers", ())) if given else ():
        for key in table.keys() & {"start", "targets", "sensors"}:
            table[key] = _mapped(table[key], names)
    defense = data.get("defense", {})
    for key in defense.keys() if given else defense.keys() & {"tripwires", "fixes"}:
        defense[key] = _in_settings(defense[key], names)
    return Spec.parse(data)


def _in_actions(actions: Sequence[str], names: Mapping[str, str]) -> dict[str, str]:
    """A MulVAL action ends in the fact that it gains."""
    parts = (action.partition(" -> ") for action in actions)
    return {how + to + fact: how + to + names[fact] for how, to, fact in parts if fact in names}


def _in_settings(value: Any, names: Mapping[str, str], key: str = "") -> Any:
    """Keys of settings are no labels, even where one is spelt alike. Those of `prices` are."""
    if key == "prices":
        parts = {measure: measure.partition(":") for measure in value}
        pairs = {old: "".join(_mapped(part, names)) for old, part in parts.items()}
        return _mapped(value, pairs | {old: names[old] for old in value if old in names})
    if isinstance(value, Mapping):
        return {key: _in_settings(item, names, key) for key, item in value.items()}
    return [_in_settings(x, names) for x in value] if type(value) is list else _mapped(value, names)


def _mapped(value: Any, names: Mapping[str, str]) -> Any:
    """A name, a sequence of names, or a table by name."""
    if isinstance(value, Mapping):
        table = {names.get(key, key): item for key, item in value.items()}
        if len(table) < len(value):
            raise InputError("a label stands under both of its names. Remove one.")
        return table
    if isinstance(value, list | tuple):
        return type(value)(_mapped(item, names) for item in value)
    return names.get(value, value) if isinstance(value, str) else value
