"""The paths from an attacker's starts to his targets, and a record of them for a later plan."""

import base64
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.errors import InputError
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.endings import Ending

STEP = 1e-3
"""Added to each step's length, so that of two paths that are as likely the shorter wins."""
_MOST_BYTES = 2**28
"""Of an unpacked record. No graph that loads has so many choices."""


class Tree(NamedTuple):
    length: np.ndarray
    step: np.ndarray
    """[S] the first step from each state towards the roots, or -1."""


class Paths:
    def __init__(self, attacker: Attacker, usable: np.ndarray | None = None) -> None:
        """Along the choices in the [C] mask `usable`."""
        self.graph, steps = attacker.graph, attacker.graph.transitions.tocoo()
        source = self.graph.state_of_choice[steps.row]
        live = (attacker.ending[source] == Ending.NONE) & (source != steps.col) & (steps.data > 0)
        live &= True if usable is None else usable[steps.row]
        self._choice, self._source, self._end = steps.row[live], source[live], steps.col[live]
        self._length = STEP - np.log(steps.data[live])
        self._back = shortest_tree(self._source, self._end, self._length, attacker.initial > 0)
        self._on = shortest_tree(
            self._end, self._source, self._length, attacker.ending == Ending.TARGET
        )
        self._whole = self._back.length[self._source] + self._length + self._on.length[self._end]
        self.exposed = int(np.sum((attacker.initial > 0) & np.isfinite(self._on.length)))
        """How many starts have a path."""

    @property
    def choices(self) -> np.ndarray:
        """Those that lie on a path."""
        return np.unique(self._choice[np.isfinite(self._whole)])

    def through(self, choices: np.ndarray, most: int) -> list[str]:
        """The likeliest paths in words. Each takes one of `choices` that no earlier one does."""
        wanted = np.flatnonzero(np.isin(self._choice, choices) & np.isfinite(self._whole))
        found: list[str] = []
        shown: set[int] = set()
        for step in wanted[np.argsort(self._whole[wanted], kind="stable")].tolist():
            if len(found) < most and step not in shown:
                path = [step]
                while (earlier := int(self._back.step[self._source[path[0]]])) >= 0:
                    path.insert(0, earlier)
                while (later := int(self._on.step[self._end[path[-1]]])) >= 0:
                    path.append(later)
                shown.update(path)
                start = self.graph.states[int(self._source[path[0]])]
                found.append(" > ".join([start, *map(self._worded, path)]))
        return found

    def _worded(self, step: int) -> str:
        action = self.graph.actions[int(self.graph.action_of_choice[self._choice[step]])]
        end = self.graph.states[int(self._end[step])]
        return action if end in action or self.graph.places else f"{action} ({end})"


def shortest_tree(
    near: np.ndarray, far: np.ndarray, lengths: np.ndarray, roots: np.ndarray
) -> Tree:
    """The shortest paths from the mask `roots`, along steps from `near` to `far`."""
    size, step = len(roots), np.full(len(roots), -1)
    if not roots.any():
        return Tree(np.full(size, np.inf), step)
    # A sparse matrix would add up parallel steps, so only the likeliest of each pair goes in.
    order = np.argsort(lengths, kind="stable")
    pairs, first = np.unique((near.astype(np.int64) * size + far)[order], return_index=True)
    best = order[first]
    moves = sparse.csr_array((lengths[best], (near[best], far[best])), (size, size))
    length, parent, _ = csgraph.dijkstra(
        moves, indices=np.flatnonzero(roots), min_only=True, return_predecessors=True
    )
    inner = np.flatnonzero(parent >= 0)
    step[inner] = best[pairs.searchsorted(parent[inner].astype(np.int64) * size + inner)]
    return Tree(length, step)


def record_of_paths(attackers: Sequence[Attacker]) -> str | None:
    """A hash of each choice on a path, packed as text. None if choices have no lasting names."""
    distinct = {(x.graph, x.initial.tobytes(), x.ending.tobytes()): x for x in attackers}
    keys = [
        hashes[Paths(one).choices]
        for one in distinct.values()
        if (hashes := one.graph.choice_hashes()) is not None
    ]
    if not keys:
        return None
    gaps = np.diff(np.unique(np.concatenate(keys)), prepend=np.uint32(0)).astype("<u4")
    return base64.b64encode(zlib.compress(gaps.tobytes(), 1)).decode()


def hashes_in(record: object) -> np.ndarray:
    try:
        packed = zlib.decompressobj()
        gaps = packed.decompress(base64.b64decode(str(record), validate=True), _MOST_BYTES)
        if packed.eof:
            return np.cumsum(np.frombuffer(gaps, "<u4"), dtype=np.uint32)
    except (ValueError, zlib.error):
        pass
    raise InputError("its paths_seen is damaged. Remove that key, or use the original file.")
