"""A problem whose structure has room for every value of its free keys.

A chance of 1 leaves no retry, and no detection leaves no sensor. The game is built from chances
that leave every outcome possible, and then takes its true numbers from its parameters.
"""

from copy import copy
from dataclasses import replace

import numpy as np

from decoyjax.errors import InputError
from decoyjax.game.follower import undiscounted_part
from decoyjax.game.levers.effects import RemovingLever
from decoyjax.problem.chances import Attempts, NamedAttempts, Slips
from decoyjax.problem.free.changing import attempted
from decoyjax.problem.free.model import MOST_SLIP
from decoyjax.problem.free.plan import FreeSettings
from decoyjax.problem.free.setting import Range
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem
from decoyjax.problem.subgraph import Subgraph

_OPEN = 0.5
"""A chance that leaves both outcomes possible."""
_LOOPS = "At discount 1 this model has loops that are refused or cut out, which changes its shape."


def with_room(problem: Problem, free: FreeSettings) -> Problem:
    """`problem` itself, if it has the room."""
    graphs = [_roomy(one.graph, free, n) for n, one in enumerate(problem.attackers)]
    roomy = problem
    if any(new is not one.graph for new, one in zip(graphs, problem.attackers, strict=True)):
        roomy = Problem.from_spec(problem.spec, graphs, problem.source)
        # The caller may have spread the starts.
        roomy.attackers = tuple(
            replace(new, initial=np.pad(old.initial, (0, len(new.initial) - len(old.initial))))
            for new, old in zip(roomy.attackers, problem.attackers, strict=True)
        )
        if problem.spec.discount == 1 and _cut_out(roomy) < _cut_out(problem):
            raise InputError(f"cannot free {', '.join(free.keys)}. {_LOOPS} Use a lower discount.")
    if "fixes.effect" in free.blocks:
        roomy = copy(roomy)
        roomy.levers = tuple(
            replace(x, effect=_OPEN) if isinstance(x, RemovingLever) and x.key == "fixes" else x
            for x in roomy.levers
        )
    return roomy


def discount_range(roomy: Problem, usual: Range) -> Range:
    """1 is in range only if the model has the same shape there as below."""
    try:
        if not _cut_out(roomy):
            return usual
    except InputError:
        pass
    if roomy.spec.discount == 1:
        raise InputError(f"cannot free discount. {_LOOPS} Start from a lower discount.")
    return usual._replace(high_open=True, why=_LOOPS)


def _cut_out(problem: Problem) -> float:
    """How many choices the check of loops removes at discount 1."""
    each = (undiscounted_part(problem, n, Subgraph.of(x)) for n, x in enumerate(problem.attackers))
    return sum(dropped.sum() for _, dropped in each)


def _roomy(graph: AttackGraph, free: FreeSettings, number: int) -> AttackGraph:
    record, wider = graph.chances, graph
    if isinstance(record, Slips) and f"slip {number}" in free.blocks:
        wider = replace(graph, transitions=record.rows(_OPEN * MOST_SLIP))
    elif isinstance(record, Attempts) and free.blocks & {
        f"detection {number}",
        f"chances {number}",
    }:
        claims = [x for one in free.settings for x in one.claims if x.block == f"chances {number}"]
        actions = np.concatenate([np.zeros(0, int), *(claim.items for claim in claims)])
        wider = _attempted(graph, record, actions, f"detection {number}" in free.blocks)
    same = wider.transitions.nnz == graph.transitions.nnz and wider.states is graph.states
    return graph if same else wider


def _attempted(
    graph: AttackGraph, record: Attempts, actions: np.ndarray, detecting: bool
) -> AttackGraph:
    success = record.successes(graph)[1]
    if isinstance(record, NamedAttempts):
        success[np.isin(graph.action_of_choice, actions) & record.varying(graph)] = _OPEN
    return attempted(graph, success, _OPEN if detecting else record.detection)
