"""Where a plan's tripwires, fixes and hardened steps belong in a picture."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.analysis.measures import Measure
from decoyjax.analysis.trail import Trail
from decoyjax.formats.facts.bits import FactSetNames
from decoyjax.problem.endings import Ending
from decoyjax.report.style import MARKS


class Mark(NamedTuple):
    """On the line from the place `source` to `end`, or on the box of `end` if there is none."""

    kind: str
    step: int
    source: int | None
    end: int


def role_of(measure: Measure) -> str:
    """How it is drawn, by what its lever does."""
    lever = measure.lever
    if lever.on_choices:
        return "fix" if lever.binary else "hardening"
    return "tripwire" if lever.catches else "decoy" if lever.lures else measure.kind


def marks_of(trails: Sequence[Trail], most: int) -> list[Mark]:
    """For the first measures that this attacker can meet, each where it sees most traffic."""
    last, marks = trails[-1], []
    for step, measure in enumerate(last.measures, 1):
        if len(marks) == most or role_of(measure) not in MARKS:
            continue
        if found := [move for trail in trails if (move := _busiest_move(trail, measure))]:
            _, source, end = max(found)
            place = int(last.arrivals(np.array([source]), np.array([end]))[0])
            # A set of facts has no one place that the move leaves.
            on_box = measure.lever.on_states or isinstance(last.response.graph.states, FactSetNames)
            origin = None if on_box else int(last.place_of_state[source])
            marks.append(Mark(role_of(measure), step, origin, place))
    return marks


def marked_states(trail: Trail, kind: str) -> np.ndarray:
    """The graph's states with such a measure. One that acts in every state marks none."""
    graph, found = trail.attacker.graph, [np.zeros(0, int)]
    for measure in (measure for measure in trail.measures if role_of(measure) == kind):
        covered = measure.covered(trail.number)
        states = covered if measure.lever.on_states else np.unique(graph.state_of_choice[covered])
        if len(states) < len(graph.states):
            found.append(states)
    return np.unique(np.concatenate(found))


def _busiest_move(trail: Trail, measure: Measure) -> tuple[float, int, int] | None:
    """The flow and the two states of the busiest move on which `measure` acts."""
    response, graph, covered = trail.response, trail.response.graph, measure.covered(trail.number)
    rows, owner = trail.attempts.tocoo(), response.state_of_choice
    source = owner[rows.row]
    if measure.lever.on_states:
        inside = np.isin(response.states, covered)
        acts = inside[rows.col] & ~inside[source]
    else:
        width = np.int64(len(graph.actions))
        pairs = graph.state_of_choice[covered] * width + graph.action_of_choice[covered]
        own = np.isin(response.states[owner] * width + response.action_of_choice, pairs)
        acts = own[rows.row] & (rows.col != source) & (response.ending[rows.col] != Ending.SENSOR)
    if not (entries := np.flatnonzero(acts)).size:
        return None
    policy = np.nan_to_num(response.policy)[rows.row[entries]]
    flows = trail.visits[source[entries]] * policy * rows.data[entries]
    best = entries[np.lexsort((rows.data[entries], flows))[-1]]
    return float(flows.max()), int(source[best]), int(rows.col[best])
