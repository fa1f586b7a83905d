"""A problem whose attackers or chances are not as assumed. Its levers stay the same."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decoyjax.problem.attempts import DETECTED
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem


@dataclass(frozen=True)
class Variant:
    temperatures: tuple[float, ...] | None = None
    """One for each attacker type."""
    aware: bool = False
    """Whether every type is."""
    detection: float = 1.0
    """The factor on the chance that a failed attempt is noticed."""

    def applied_to(self, problem: Problem) -> Problem:
        spec, own = problem.spec, [attacker.temperature for attacker in problem.attackers]
        changes = [
            {"temperature": temperature, "aware": self.aware or attacker.aware}
            for temperature, attacker in zip(
                self.temperatures or own, problem.attackers, strict=True
            )
        ]
        if spec.attackers:
            pairs = zip(spec.attackers, changes, strict=True)
            update = {"attackers": [kind.model_copy(update=change) for kind, change in pairs]}
        else:
            update = {"attacker": spec.attacker.model_copy(update=changes[0])}
        graphs = [attacker.graph for attacker in problem.attackers]
        changed = {graph: _with_detection(graph, self.detection) for graph in set(graphs)}
        return Problem.from_spec(
            spec.model_copy(update=update), [changed[graph] for graph in graphs], problem.source
        )


AS_ASSUMED = Variant()


def detects(graph: AttackGraph) -> bool:
    """Whether `model.detection` ends some attempts."""
    return DETECTED in graph.sensors and bool(_detected(graph).nnz)


def _detected(graph: AttackGraph) -> sparse.coo_array:
    """The transitions into the built-in sensor."""
    mask = np.zeros(len(graph.states))
    mask[graph.states_under(DETECTED)] = 1
    return sparse.coo_array(graph.transitions @ sparse.diags_array(mask))


def _with_detection(graph: AttackGraph, factor: float) -> AttackGraph:
    """An attempt that is no longer noticed leaves the attacker where he was."""
    if factor == 1 or not detects(graph):
        return graph
    missed = sparse.coo_array(_detected(graph) * (1 - factor))
    where = (missed.row, graph.state_of_choice[missed.row])
    rows = graph.transitions - missed + sparse.csr_array((missed.data, where), missed.shape)
    rows = sparse.csr_array(rows)
    rows.sort_indices()
    return replace(graph, transitions=rows)
