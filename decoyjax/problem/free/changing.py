"""A problem with one setting changed, without reading its files again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from decoyjax.problem.attempts import DETECTED, attempt_outcomes
from decoyjax.problem.chances import Attempts, NamedAttempts, Slips
from decoyjax.problem.free.model import MODEL_BLOCKS, ModelKeys
from decoyjax.problem.free.setting import Claim, Path, Setting
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem


def changed(models: ModelKeys, setting: Setting, value: float) -> Problem:
    """For an evaluation only: its graphs no longer say how they follow from [model].

    Of a table of targets that the problem leaves out, the other targets stay.
    """
    problem, path = models.problem, setting.path
    spec, graphs = problem.spec, [one.graph for one in problem.attackers]
    new: dict[AttackGraph, AttackGraph] = {}
    for claim in setting.claims:
        name, number = claim.kind
        if name in MODEL_BLOCKS:
            if (graph := graphs[number]) not in new:
                new[graph] = replace(_graph(models, setting, claim, value), chances=None)
            graphs[number] = new[graph]
        elif name == "rewards":
            spec = _with(spec, path[:-1], {**problem.attackers[number].targets, path[-1]: value})
    if not new and path[-2:-1] != ("targets",):
        spec = _with(spec, path, value)
    return Problem.from_spec(spec, graphs, problem.source)


def decided(models: ModelKeys, setting: Setting, claim: Claim, value: float) -> np.ndarray:
    """[claimed actions] their chances if this key alone has that value."""
    own = setting.path[-1:] if setting.path[-2] == "probabilities" else ()
    chances, ranks = models.chances(claim.kind[1]).without(own)
    rivals = np.where(ranks[claim.items] == claim.rank, chances[claim.items], np.inf)
    return np.minimum(rivals, value)


def attempted(graph: AttackGraph, success: np.ndarray, detection: float) -> AttackGraph:
    """With these [C] chances of its attempts, and the built-in sensor if it needs one."""
    assert isinstance(graph.chances, Attempts)
    target = graph.chances.successes(graph)[0]
    if detection and DETECTED not in graph.sensors:
        graph = replace(graph, states=[*graph.states, DETECTED], sensors=(*graph.sensors, DETECTED))
    size, tried, old = len(graph.states), np.flatnonzero(target >= 0), graph.transitions.tocoo()
    attempts = (graph.state_of_choice[tried], target[tried], success[tried])
    states, chances = attempt_outcomes(*attempts, detection, size - 1)
    listed = target[old.row] < 0
    where = (np.append(tried.repeat(3), old.row[listed]), np.append(states, old.col[listed]))
    rows = sparse.csr_array((np.append(chances, old.data[listed]), where), (len(target), size))
    rows.eliminate_zeros()
    return replace(graph, transitions=rows)


def _graph(models: ModelKeys, setting: Setting, claim: Claim, value: float) -> AttackGraph:
    name, number = claim.kind
    record = (graph := models.problem.attackers[number].graph).chances
    if isinstance(record, Slips):
        return replace(graph, transitions=record.rows(value))
    assert record is not None
    success = record.successes(graph)[1]
    if name == "detection":
        return attempted(graph, success, value)
    assert isinstance(record, NamedAttempts)
    by_action = np.full(len(graph.actions), np.nan)
    by_action[claim.items] = decided(models, setting, claim, value)
    chance = by_action[graph.action_of_choice]
    success = np.where(record.varying(graph) & (chance >= 0), chance, success)
    return attempted(graph, success, record.detection)


def _with(table: Any, path: Path, value: Any) -> Any:
    """A copy of some settings. An entry in the list of attackers goes by its name."""
    if not path:
        return value
    key, rest = path[0], path[1:]
    if isinstance(table, list):
        return [_with(kind, rest, value) if kind.name == key else kind for kind in table]
    if isinstance(table, Mapping):
        return {**table, key: value}
    return table.model_copy(update={key: _with(getattr(table, key), rest, value)})
