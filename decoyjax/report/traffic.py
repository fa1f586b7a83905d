"""The flow of attacks between places, reduced to its busiest part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.report.trail import Trail

MOST_PLACES = 18
_MOST_ENDINGS, _MOST_IDLE = 8, 2
_LEAST_ARRIVALS = 0.005


class Traffic(NamedTuple):
    """N places under each of T defenses. If some were left out, the last stands for them all."""

    names: list[str]
    roles: np.ndarray
    """[T, N] as `Trail.role`, or "start" or "rest"."""
    starts: np.ndarray
    """[N] the chance of starting there."""
    flows: np.ndarray
    """[T, N, N] expected moves per attack."""

    @property
    def arrivals(self) -> np.ndarray:
        """[T, N]. At an ending, the chance of ending there."""
        return self.starts + self.flows.sum(axis=1)


def busiest(trails: Sequence[Trail]) -> Traffic:
    """The places that matter under any of the defenses."""
    last = trails[-1]
    arrivals = [trail.arrivals(trail.sources, trail.moves.indices) for trail in trails]
    size = max(len(last.visits) + len(last.sites), *(a.max(initial=0) + 1 for a in arrivals))
    each = [_between_places(t, a, size) for t, a in zip(trails, arrivals, strict=True)]
    starts = np.bincount(last.place_of_state, last.response.initial, size)
    load = starts + np.max([flow.sum(axis=0) for flow in each], axis=0)
    kept = _keep(last, load, starts)
    group = np.full(size, len(kept))
    group[kept] = np.arange(len(kept))
    merge = sparse.csr_array((np.ones(size), (np.arange(size), group)), (size, len(kept) + 1))
    flows = np.stack([(merge.T @ flow @ merge).toarray() for flow in each])
    flows *= 1 - np.eye(len(kept) + 1)[None]
    others = np.count_nonzero(load[group == len(kept)])
    names = [*map(last.name, kept), f"{others:,} more"]
    roles = [[t.role(p) or ("start" if starts[p] else "") for p in kept] + ["rest"] for t in trails]
    whole = Traffic(names, np.array(roles), starts @ merge, flows)
    if whole.arrivals[:, -1].max() >= _LEAST_ARRIVALS:
        return whole
    return Traffic(names[:-1], whole.roles[:, :-1], whole.starts[:-1], flows[:, :-1, :-1])


def _between_places(trail: Trail, arrivals: np.ndarray, size: int) -> sparse.csr_array:
    """Exact, since the next move depends on the state alone, not on how it was reached."""
    count = len(trail.visits)
    into = sparse.csr_array((trail.flows, (arrivals, trail.moves.indices)), (size, count))
    first = (trail.response.initial, (trail.place_of_state, np.arange(count)))
    onward = sparse.csr_array((trail.chances, (trail.sources, arrivals)), (count, size))
    return (into + sparse.csr_array(first, (size, count))) @ onward


def _keep(trail: Trail, load: np.ndarray, starts: np.ndarray) -> list[int]:
    """The likeliest start, the main endings, and then whatever is busiest."""
    sites = range(len(trail.visits), len(trail.visits) + len(trail.sites))
    endings = sorted(filter(trail.role, sites), key=lambda p: (trail.role(p) == "sensor", -load[p]))
    reached = [place for place in endings if load[place] > 1e-3][:_MOST_ENDINGS]
    idle = [place for place in endings if load[place] <= 1e-3 and _lures(trail, place)][:_MOST_IDLE]
    busy = np.argsort(-load, kind="stable")[:MOST_PLACES]
    busy = busy[load[busy] >= _LEAST_ARRIVALS].tolist()
    ranked = dict.fromkeys([int(np.argmax(starts)), *reached, *idle, *busy])
    return list(ranked)[:MOST_PLACES]


def _lures(trail: Trail, place: int) -> bool:
    """A target or a decoy with a reward is worth showing even if nobody goes there."""
    return trail.role(place) == "target" or bool(trail.defense.decoys.get(trail.name(place)))
