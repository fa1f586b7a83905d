"""A plan for a directory as a BloodHound OpenGraph file.

Each step is a node of its own, with edges to the objects that it concerns. So an import changes no
object, and adds no path between two of them.
"""

import hashlib
import json
from typing import Any

from decoyjax.analysis.measures import Measure
from decoyjax.analysis.plan import Plan
from decoyjax.analysis.steps import Step
from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.problem.problem import Problem
from decoyjax.report.directory import NO_ALL_CLEAR
from decoyjax.report.wording import change_of, details, instruction

_PREFIX = "Decoyjax"


def is_directory(problem: Problem) -> bool:
    return any(isinstance(attacker.graph, DirectoryGraph) for attacker in problem.attackers)


def opengraph(plan: Plan) -> str:
    nodes, edges = [], []
    for count, step in enumerate(plan.steps, 1):
        nodes.append(node := _node(plan.problem, count, step))
        if plan.result.not_checked:
            node["properties"]["warning"] = f"{NO_ALL_CLEAR}."
        for kind, object_id in _concerned(plan.problem, step.measure):
            ends = {"start": _by_id(node["id"]), "end": _by_id(object_id)}
            edges.append({"kind": _PREFIX + kind, **ends})
    # No source_kind, which BloodHound would also put on the directory's own objects.
    return json.dumps({"graph": {"nodes": nodes, "edges": edges}}, indent=1, allow_nan=False) + "\n"


def _node(problem: Problem, count: int, step: Step) -> dict[str, Any]:
    """Its id follows from the measure alone, so that a later import updates it."""
    measure, after, without, package = step
    digest = hashlib.sha256(f"{measure.kind} {measure.name}".encode()).hexdigest()[:16]
    properties = {
        "name": f"Step {count}: {instruction(problem, measure)}",
        "step": count,
        "package": package,
        "measure": measure.name,
        "amount": measure.amount,
        "breach_after": after and after.breach,
        "breach_if_skipped": without and without.breach,
    }
    for key, sentences in details(problem, measure).items():
        properties[key] = " ".join(f"{sentence}." for sentence in sentences)
    return {
        "id": f"{_PREFIX}-{digest}".upper(),
        "kinds": [_PREFIX + measure.kind.title(), f"{_PREFIX}Step"],
        "properties": {key: value for key, value in properties.items() if value is not None},
    }


def _concerned(problem: Problem, measure: Measure) -> list[tuple[str, str]]:
    """Each edge's kind and object: the two ends of an edge to change, or the place to act on."""
    if change := change_of(problem, measure):
        ids = [x for x in dict.fromkeys(change.object_ids) if x]
        if len(ids) == 2 and change.rights:
            return [("From", ids[0]), ("To", ids[1])]
        return [("On", object_id) for object_id in ids]
    found = []
    for count, attacker in enumerate(problem.attackers):
        if not isinstance(graph := attacker.graph, DirectoryGraph):
            continue
        if measure.lever.on_choices:
            for source, _, target in map(graph.edge, measure.covered(count)):
                found += [("From", graph.object_ids[source]), ("To", graph.object_ids[target])]
        elif graph.has_label(measure.name):
            found += [("On", graph.object_ids[state]) for state in graph.states_under(measure.name)]
    return [pair for pair in dict.fromkeys(found) if pair[1]]


def _by_id(value: str) -> dict[str, str]:
    return {"match_by": "id", "value": value}
