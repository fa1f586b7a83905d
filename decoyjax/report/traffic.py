"""The flow of attacks between places, reduced to its busiest part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.analysis.trail import Trail
from decoyjax.report.marks import Mark, marks_of

MOST_PLACES, MOST_MARKS = 16, 10
_FEWEST_BUSY = 4
"""Places that are shown for their traffic alone, however many the marks need."""
_MOST_STARTS, _MOST_ENDINGS, _MOST_IDLE = 3, 8, 2
_LEAST_ARRIVALS, _NEGLIGIBLE = 0.005, 1e-10
_MOST_HIDDEN_STEPS = 300
"""An attack is followed only so far between two places that are shown."""


class Traffic(NamedTuple):
    """N places under each of T defenses. If there are many starts, the last stands for them all."""

    names: list[str]
    roles: np.ndarray
    """[T, N] as `Trail.role`, or "start"."""
    arrivals: np.ndarray
    """[T, N] per attack, starts included. At an ending, the chance of ending there."""
    caught: np.ndarray
    """[T, N] the chance that a tripwire ends the attack on arrival."""
    flows: np.ndarray
    """[T, N, N] how often one place is the next to be shown after another."""
    direct: np.ndarray
    """[T, N, N] the part of `flows` that passes no other place."""
    marks: list[Mark]
    """With places numbered as here."""


def busiest(trails: Sequence[Trail]) -> Traffic:
    """The places that matter under any of the defenses."""
    last, marks = trails[-1], marks_of(trails, MOST_MARKS)
    size = max(last.place_count, 1)
    starts = np.bincount(last.place_of_state, last.response.initial, size)
    loads = starts + np.stack([np.bincount(t.places, t.flows, size) for t in trails])
    caught = np.stack([np.bincount(t.places, t.flows * (1 - t.passing), size) for t in trails])
    many = np.count_nonzero(starts) > _MOST_STARTS
    kept = _keep(last, loads.max(axis=0), [] if many else np.flatnonzero(starts).tolist(), marks)
    group = np.full(size, len(kept))
    group[kept] = np.arange(len(kept))
    direct, indirect = np.stack([_between(t, group, len(kept) + 1) for t in trails], axis=1)
    direct[:, -1, :-1] += starts[kept] * many
    roles = [[t.role(p) or "start" * bool(starts[p] and not many) for p in kept] for t in trails]
    shown = slice(len(kept) + many)
    apart = 1 - np.eye(len(kept) + 1)[None]
    return Traffic(
        names=[*map(last.name, kept), f"{np.count_nonzero(starts):,} starts"][shown],
        roles=np.array([[*each, "start"] for each in roles])[:, shown],
        arrivals=np.pad(loads[:, kept], ((0, 0), (0, 1)), constant_values=1)[:, shown],
        caught=np.pad(caught[:, kept], ((0, 0), (0, 1)))[:, shown],
        flows=((direct + indirect) * apart)[:, shown, shown],
        direct=(direct * apart)[:, shown, shown],
        marks=[
            Mark(kind, step, None if source is None else kept.index(source), kept.index(end))
            for kind, step, source, end in marks
        ],
    )


def _between(trail: Trail, group: np.ndarray, count: int) -> np.ndarray:
    """[2, N, N] the direct and the indirect flows between the groups, but into the last.

    Each attack carries the last group that it met. That is exact, since the next move depends on
    the state alone.
    """
    states, into, ends = len(trail.visits), group[trail.places], trail.moves.indices
    shown, used = into < count - 1, trail.flows > _NEGLIGIBLE

    def matrix(mask: np.ndarray, *entries: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
        data, rows, columns = (each[mask & used] for each in entries)
        return sparse.csr_array((data, (rows, columns)), shape)

    first = (trail.response.initial, (group[trail.place_of_state], np.arange(states)))
    mass = matrix(shown, trail.flows * trail.passing, into, ends, shape=(count, states))
    mass += sparse.csr_array(first, (count, states))
    leaving = matrix(shown, trail.chances, trail.sources, into, shape=(states, count))
    hidden = matrix(
        ~shown, trail.chances * trail.passing, trail.sources, ends, shape=(states, states)
    )
    flows = np.stack([(mass @ leaving).toarray(), np.zeros((count, count))])
    for _ in range(_MOST_HIDDEN_STEPS):
        mass = mass @ hidden
        mass.data[mass.data < _NEGLIGIBLE] = 0
        mass.eliminate_zeros()
        if not mass.nnz:
            break
        flows[1] += (mass @ leaving).toarray()
    return flows


def _keep(trail: Trail, load: np.ndarray, starts: list[int], marks: list[Mark]) -> list[int]:
    """The starts, the main endings, the places of the marks, and then whatever is busiest."""
    sites = range(len(trail.visits), len(trail.visits) + len(trail.sites))
    endings = sorted(filter(trail.role, sites), key=lambda p: (trail.role(p) == "sensor", -load[p]))
    reached = [place for place in endings if load[place] > 1e-3][:_MOST_ENDINGS]
    idle = [place for place in endings if load[place] <= 1e-3 and _lures(trail, place)][:_MOST_IDLE]
    marked = [place for mark in marks for place in (mark.source, mark.end) if place is not None]
    needed = dict.fromkeys([*starts, *reached, *idle, *marked])
    busy = np.argsort(-load, kind="stable")[: MOST_PLACES + len(needed)]
    busy = [place for place in busy[load[busy] >= _LEAST_ARRIVALS].tolist() if place not in needed]
    return [*needed, *busy[: max(MOST_PLACES - len(needed), _FEWEST_BUSY)]]


def _lures(trail: Trail, place: int) -> bool:
    """A target or a decoy of the plan is worth showing even if nobody goes there."""
    decoys = [trail.attacker.graph.readable(one.name) for one in trail.measures if one.lever.lures]
    return trail.role(place) == "target" or trail.name(place) in decoys
