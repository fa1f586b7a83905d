"""What an attack can reach. A host under two names makes a valid model with a gap in it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.errors import InputError
from decoyjax.formats import notices
from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.problem.graph import AttackGraph

if TYPE_CHECKING:
    from decoyjax.problem.problem import Attacker

log = notices.logger(__name__)

_LISTED = 5


def reachable(graph: AttackGraph, first: np.ndarray, stop: np.ndarray | None = None) -> np.ndarray:
    """The states that `first` lead to without leaving a state in the mask `stop`, nearest first."""
    rows, root = graph.transitions, len(graph.states)
    starts = rows.indptr[np.searchsorted(graph.state_of_choice, np.arange(root + 1))]
    successors = np.concatenate([rows.indices, first], dtype=rows.indices.dtype)
    if stop is not None:
        successors[: rows.nnz][np.repeat(stop, np.diff(starts))] = root
    starts = np.append(starts, len(successors)).astype(successors.dtype)
    links = sparse.csr_array((np.ones(len(successors)), successors, starts), (root + 1, root + 1))
    return np.asarray(csgraph.breadth_first_order(links, root, return_predecessors=False))[1:]


def check_start(attacker: "Attacker", *, table: bool) -> None:
    graph, first = attacker.graph, np.flatnonzero(attacker.initial)
    if isinstance(graph, DirectoryGraph):
        return  # An account without a path is what a defender hopes for.
    if not attacker.ending[first].any() and not np.isin(first, graph.state_of_choice).any():
        lack, remedy = ("rows", "Add its rows") if table else ("actions", "Open a way in")
        raise InputError(
            f"the start {graph.states[int(first[0])]!r} has no {lack}, so no attack can begin. "
            f"{remedy}, or start elsewhere."
        )


def report_unreached_endings(attacker: "Attacker", decoys: Sequence[str], whose: str) -> None:
    graph = attacker.graph
    met = _mask(graph, reachable(graph, np.flatnonzero(attacker.initial), attacker.ending > 0))
    missed = [x for x in (*attacker.targets, *decoys) if not met[graph.states_under(x)].any()]
    unchecked: Sequence[str] = ()
    if isinstance(graph, DirectoryGraph):
        # If nobody has a path, that has been said.
        missed = [x for x in missed if graph.has_path or x not in attacker.targets]
        unchecked = graph.blind_spots if attacker.targets.keys() & missed else ()
    if missed:
        message = (
            f"No attack{whose} reaches {_some(list(map(graph.readable, missed)), ' or ')}: no "
            "action leads there, or another target, decoy or sensor always comes first."
        )
        log.warning(" ".join([message, *unchecked]))


def report_gaps(attackers: Sequence["Attacker"], candidates: Sequence[str], path: str) -> None:
    """Rows of a table that none of its `attackers` reaches, and dead ends without a role."""
    graph = attackers[0].graph
    met = _mask(graph, reachable(graph, np.flatnonzero(sum(x.initial for x in attackers))))
    acting = _mask(graph, graph.state_of_choice)
    declared = np.any([attacker.ending > 0 for attacker in attackers], axis=0)
    for label in candidates:
        declared[graph.states_under(label)] = True
    # Where nothing leads is the likelier slip. The other unreached states follow from it.
    moves = graph.transitions.tocoo()
    entered = _mask(graph, moves.col[graph.state_of_choice[moves.row] != moves.col])
    unreached = np.flatnonzero(acting & ~met)
    if unreached.size:
        names = _names(graph, unreached[np.argsort(entered[unreached], kind="stable")])
        log.warning(
            f"{path}: no attack reaches the rows of {names}. "
            "If a state goes by two names, spell them alike."
        )
    if (dead_ends := np.flatnonzero(met & ~acting & ~declared)).size:
        log.warning(
            f"{path}: an attack ends with nothing at {_names(graph, dead_ends)}, for lack of rows. "
            "Check the spelling, add rows, or name it as a target, decoy or sensor."
        )


def _mask(graph: AttackGraph, states: np.ndarray) -> np.ndarray:
    mask = np.zeros(len(graph.states), bool)
    mask[states] = True
    return mask


def _names(graph: AttackGraph, states: np.ndarray) -> str:
    return _some([repr(graph.states[state]) for state in states.tolist()], ", ")


def _some(names: Sequence[str], separator: str) -> str:
    more = len(names) - _LISTED
    return separator.join(names[:_LISTED]) + f" and {more:,} more" * (more > 0)
