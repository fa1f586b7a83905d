"""A problem whose attackers or chances are not as assumed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.formats.readable import renamed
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
    sessions_moved: bool = False
    """Whether a directory's people are logged on elsewhere."""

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
        if self.sessions_moved:
            changed = {graph: _with_sessions_moved(x) for graph, x in changed.items()}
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


def has_sessions(graph: AttackGraph) -> bool:
    return isinstance(graph, DirectoryGraph) and bool(graph.directory.edges_of("HasSession").any())


def _with_sessions_moved(graph: AttackGraph) -> AttackGraph:
    if not isinstance(graph, DirectoryGraph):
        return graph
    moved = graph.with_sessions_moved(0)
    return renamed(moved, graph.names) if graph.names else moved
