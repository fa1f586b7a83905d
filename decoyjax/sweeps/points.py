"""One point of a sweep, and the record that it leaves."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from decoyjax.errors import ConvergenceError, InputError
from decoyjax.game.described import described
from decoyjax.game.levers import Concealment, Decoys, Hardening, Placement
from decoyjax.methods.options import Options
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result
from decoyjax.problem.spec import Spec

Record = dict[str, Any]
"""A `status`, an `error` unless all went well, and a result's keys if there is a result."""

OK, INVALID, NOT_CONVERGED, CRASHED = "ok", "invalid", "not converged", "crashed"


@dataclass(frozen=True, eq=False)
class Point:
    """Checked settings. The arrays of a Problem are built only when the point's turn comes."""

    spec: Spec
    graphs: tuple[AttackGraph, ...]
    options: Options
    digest: str
    """Equal for points that are the same work, wherever their files lie."""

    def problem(self) -> Problem:
        return Problem.from_spec(self.spec, self.graphs, "")

    def settings(self) -> dict[str, Any]:
        return {"problem": self.spec.model_dump(), "solve": described(self.options.flat())}


def point_of(problem: Problem, options: Options) -> Point:
    options.check(problem)
    spec = without_models(problem.spec)
    graphs = tuple(attacker.graph for attacker in problem.attackers)
    # Without the defaults, a setting that a later version adds leaves the digest as it was.
    content = [spec.model_dump(exclude_defaults=True), described(options.given)]
    for number, attacker in enumerate(problem.attackers):
        targets = [attacker.graph.states_under(label) for label in sorted(attacker.targets)]
        places = (attacker.initial, attacker.ending, *attacker.decoys, *_covered(problem, number))
        content += [
            _graph_digest(attacker.graph),
            dict(attacker.targets),
            _arrays_digest(*places, *targets),
        ]
    return Point(spec, graphs, options, digest_of(content))


def _covered(problem: Problem, number: int) -> Iterator[np.ndarray]:
    """What the levers act on, as far as the attacker's own arrays do not say."""
    for lever in problem.levers:
        covers = lever.covers[number]
        if isinstance(lever, Hardening):
            yield from np.split(covers.indices, covers.indptr[1:-1])
        elif not isinstance(lever, Decoys | Placement | Concealment):
            yield from (covers.indices, covers.indptr, np.asarray(lever.price))


def without_models(spec: Spec) -> Spec:
    kinds = [kind.model_copy(update={"model": None}) for kind in spec.attackers]
    return spec.model_copy(update={"attackers": kinds})


def digest_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


_GRAPH_DIGESTS: WeakKeyDictionary[AttackGraph, str] = WeakKeyDictionary()


def _graph_digest(graph: AttackGraph) -> str:
    if graph not in _GRAPH_DIGESTS:
        rows = graph.transitions
        choices = (graph.state_of_choice, graph.action_of_choice, graph.cost)
        numbers = _arrays_digest(rows.data, rows.indices, rows.indptr, *choices)
        _GRAPH_DIGESTS[graph] = digest_of([numbers, list(graph.actions)])
    return _GRAPH_DIGESTS[graph]


def _arrays_digest(*arrays: np.ndarray) -> str:
    """Of the numbers alone, whatever their type and byte order."""
    buffers = (np.ascontiguousarray(x, "<f8").data for x in arrays)
    return digest_of([hashlib.sha256(buffer).hexdigest() for buffer in buffers])


def finished(result: Result) -> Record:
    if result.converged:
        return {"status": OK, **result.to_dict()}
    reason = "a solver did not converge, so these figures cannot be trusted."
    return {"status": NOT_CONVERGED, "error": reason, **result.to_dict()}


def failed(error: BaseException) -> Record:
    if isinstance(error, InputError):
        return {"status": INVALID, "error": str(error)}
    if isinstance(error, ConvergenceError):
        return {"status": NOT_CONVERGED, "error": str(error), "converged": False}
    return {"status": CRASHED, "error": f"{type(error).__name__}: {error}"}


@cache
def versions() -> dict[str, str]:
    packages = ("decoyjax", "jax", "jaxlib", "equinox", "optax", "numpy", "scipy")
    return {**{name: version(name) for name in packages}, "python": python_version()}
