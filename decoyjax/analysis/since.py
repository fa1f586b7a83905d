"""What has become of an earlier plan, and which paths have appeared since."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.game.levers import Defense
from decoyjax.problem.earlier import in_todays_names, without_lapsed
from decoyjax.problem.limits import Limits
from decoyjax.problem.paths import Paths, hashes_in
from decoyjax.problem.problem import Problem

_MOST_PATHS = 20


class Since(NamedTuple):
    """Steps are named as in a result. Only tripwires and fixes are followed."""

    carried_out: list[str]
    """Fixes of which the model shows nothing left to do, and measures that are in place."""
    still_open: list[str]
    """No collection shows a tripwire, so one is open until it is tagged or listed as existing."""
    unconfirmed: list[str]
    """Fixes of which the collection shows nothing left to do, but might not if there were."""
    lapsed: list[str]
    new_edges: int | None
    """How many edges are on a path now, and were on none then. None if that is not known."""
    new_paths: list[str]
    """The likeliest paths along those edges."""

    @classmethod
    def of(cls, problem: Problem, earlier: Mapping[str, Any]) -> Self:
        """`earlier` is a stored result."""
        defense, lapsed = without_lapsed(problem, in_todays_names(problem, earlier))
        done: dict[str, bool | None]
        done = {x: _in_place(problem, "tripwires", x) for x in defense.tripwires}
        done |= {x: _is_fixed(problem, x) for x in defense.fixes}
        yes, no, unknown = ([x for x in done if done[x] is y] for y in (True, False, None))
        return cls(yes, no, unknown, lapsed, *_new_paths(problem, earlier.get("paths_seen")))

    def remainder(self, problem: Problem) -> Defense:
        """The open steps, as far as they are on offer and within the limits."""
        space, limits = problem.space, Limits.of(problem.space)
        parts = [part for part in space.parts if part.start >= space.measures.start]
        entries = [x.index[name] for name in self.still_open for x in parts if name in x.index]
        vector = space.encode(None)
        vector[[*limits.first_of(x for x in entries if limits.offered[x])]] = 1
        return space.decode(vector)


def _in_place(problem: Problem, key: str, name: str) -> bool:
    parts = (part for part in problem.space.parts if part.lever.key == key)
    return any(name in x.index and problem.space.lower[x.index[name]] == 1 for x in parts)


def _is_fixed(problem: Problem, name: str) -> bool | None:
    """None if nothing tells. A collection outweighs the problem's own word."""
    graphs = {x.graph for x in problem.attackers if isinstance(x.graph, DirectoryGraph)}
    if not graphs:
        return _in_place(problem, "fixes", name)
    if any(graph.is_open(name) for graph in graphs):
        return False
    listed = problem.spec.defense.fixes.existing if problem.spec.defense.fixes else ()
    return any(x.name == name for x in listed) or any(x.would_show(name) for x in graphs) or None


def _new_paths(problem: Problem, record: object) -> tuple[int | None, list[str]]:
    pairs = [(one, one.graph.choice_hashes()) for one in problem.attackers]
    if record is None or all(hashes is None for _, hashes in pairs):
        return None, []
    known, count, found = hashes_in(record), 0, []
    for attacker, hashes in pairs:
        if hashes is not None:
            paths = Paths(attacker)
            new = paths.choices[~np.isin(hashes[paths.choices], known)]
            found += paths.through(new, _MOST_PATHS - len(found))
            known, count = np.append(known, hashes[new]), count + len(new)
    return count, found
