"""The attack graph as a flow network, whose arcs the measures can cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.game.evaluation import view_of
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers.base import within
from decoyjax.game.levers.links import Blocking, Removal
from decoyjax.game.visits import Chain
from decoyjax.problem.endings import Ending
from decoyjax.problem.subgraph import distance, shape_of


@dataclass(frozen=True, eq=False)
class Network:
    """Only what lies on a path to a target. An arc is cut once each of its causes has ended, and
    one without causes is permanent."""

    tail: np.ndarray
    head: np.ndarray
    """[A]"""
    inflow: np.ndarray
    """[V] the share of attacks that start at each node, times the chance of its likeliest path."""
    targets: np.ndarray
    """[V] mask."""
    ends: sparse.csr_array
    """[K, N] the entries of a defense that end each cause."""
    arc_of_cause: np.ndarray

    @classmethod
    def of(cls, evaluator: Evaluator) -> Self:
        """Of all attacker types. Those that move alike share their nodes."""
        parts: list[Self] = []
        weights = np.max(evaluator.exact.mixture.bounding_weights(), axis=0)
        for number in np.flatnonzero(weights).tolist():
            new = cls.of_type(evaluator, number)
            new = replace(new, inflow=new.inflow * weights[number] / weights.sum())
            if twins := [n for n, old in enumerate(parts) if old._is_like(new)]:
                parts[twins[0]] = replace(new, inflow=new.inflow + parts[twins[0]].inflow)
            else:
                parts.append(new)
        return cls._side_by_side(parts)

    @classmethod
    def of_type(cls, evaluator: Evaluator, number: int) -> Self:
        """Nodes are the states, then the way into each, and then the choices that branch."""
        space, follower = evaluator.space, evaluator.exact.followers[number]
        chain = Chain(view_of(follower, space.split(space.encode(None))))
        choice, source, end, chance = chain.moves()
        size, targets = len(chain.initial), chain.ending == Ending.TARGET
        breach = likeliest(source, end, chance, targets)
        steps = sparse.csr_array((chance, (source, end)), (size, size))
        useful = (breach[end] > 0) & np.isfinite(distance(steps, chain.initial > 0))[source]
        choice, end = choice[useful], end[useful]
        choices, first, count = np.unique(choice, return_index=True, return_counts=True)
        watchers = _watchers(evaluator, number)
        watched = np.intersect1d(np.flatnonzero(np.diff(watchers.indptr)), end)
        entrance = end + size * np.isin(end, watched)
        branches = np.repeat(count > 1, count)
        onward = np.where(count > 1, 2 * size + choices, entrance[first])
        tail = [chain.state_of_choice[choices], size + watched, 2 * size + choice[branches]]
        head = [onward, watched, entrance[branches]]
        arcs = np.array([np.concatenate(tail), np.concatenate(head)])
        nodes, arcs = np.unique(np.append(arcs, np.flatnonzero(targets)), return_inverse=True)
        tail, head = arcs[: len(arcs) - targets.sum()].reshape(2, -1)
        ends, item = _removers(evaluator, number)
        cut = np.isin(item, choices)
        state = np.minimum(nodes, size)
        return cls(
            tail=tail,
            head=head,
            inflow=np.append(chain.initial * breach * ~targets, 0)[state],
            targets=np.append(targets, False)[state],
            ends=sparse.csr_array(sparse.vstack([ends[np.flatnonzero(cut)], watchers[watched]])),
            arc_of_cause=np.append(
                choices.searchsorted(item[cut]), len(choices) + np.arange(len(watched))
            ),
        )

    def capacities(self, prices: np.ndarray) -> np.ndarray:
        """[A] what it costs to cut each arc by itself, at [N] prices that may be infinite."""
        cheapest, entries = np.full(len(self.arc_of_cause), np.inf), self.ends.tocoo()
        np.minimum.at(cheapest, entries.row, prices[entries.col])
        causes = np.bincount(self.arc_of_cause, minlength=len(self.tail))
        return np.where(causes, np.bincount(self.arc_of_cause, cheapest, len(causes)), np.inf)

    def moves(self, arcs: np.ndarray) -> sparse.csr_array:
        """[V, V] of the arcs in this mask."""
        where, size = (self.tail[arcs], self.head[arcs]), len(self.inflow)
        return sparse.csr_array((np.ones(len(where[0])), where), (size, size))

    def exposed(self, arcs: np.ndarray) -> np.ndarray:
        """[V] mask of the nodes with a path to a target along the arcs in this mask."""
        return np.isfinite(distance(self.moves(arcs).T, self.targets))

    def _is_like(self, other: Self) -> bool:
        names = ("tail", "head", "targets", "arc_of_cause")
        same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)
        return same and not abs(self.ends - other.ends).sum()

    @classmethod
    def _side_by_side(cls, parts: Sequence[Self]) -> Self:
        nodes = np.cumsum([0, *(len(part.inflow) for part in parts)])
        arcs = np.cumsum([0, *(len(part.tail) for part in parts)])

        def joined(name: str, offsets: np.ndarray | None = None) -> np.ndarray:
            each = [getattr(part, name) for part in parts]
            return np.concatenate(each if offsets is None else [*map(np.add, each, offsets)])

        ends = sparse.csr_array(sparse.vstack([part.ends for part in parts]))
        arrays = (joined("tail", nodes), joined("head", nodes), joined("inflow"), joined("targets"))
        return cls(*arrays, ends, joined("arc_of_cause", arcs))


def likeliest(
    source: np.ndarray, end: np.ndarray, chance: np.ndarray, goals: np.ndarray
) -> np.ndarray:
    """[S] the largest product of `chance` along a path to the mask `goals`. It never underflows."""
    if not goals.any():
        return np.zeros(len(goals))
    # Parallel moves would be added up, so only the best of them stays.
    order = np.argsort(-chance, kind="stable")
    best = order[np.unique(end[order].astype(np.int64) * len(goals) + source[order], True)[1]]
    lengths = np.maximum(-np.log(chance[best]), np.finfo(float).tiny)
    back = sparse.csr_array((lengths, (end[best], source[best])), (len(goals), len(goals)))
    length = csgraph.dijkstra(back, indices=np.flatnonzero(goals), min_only=True)
    return np.where(np.isfinite(length), np.exp(-np.minimum(length, 600)), 0)


def _placed(covers: sparse.sparray, span: slice, size: int) -> sparse.csr_array:
    """A lever's [n, items] as [items, N]."""
    entries = sparse.coo_array(covers)
    where = (entries.col, span.start + entries.row)
    return sparse.csr_array((np.ones(len(entries.data)), where), (shape_of(entries)[1], size))


def _watchers(evaluator: Evaluator, number: int) -> sparse.csr_array:
    """[S, N] the measures that could be added to catch an attacker who enters each state."""
    space, states = evaluator.space, np.asarray(evaluator.exact.followers[number].states)
    found = sparse.csr_array((len(states), space.size))
    for lever in (x for x in evaluator.problem.levers if x.catches and x.on_states):
        found += _placed(within(lever.covers[number], states), space.span(lever.key), space.size)
    return sparse.csr_array(found @ sparse.diags_array(1.0 * (space.lower == 0)))


def _removers(evaluator: Evaluator, number: int) -> tuple[sparse.csr_array, np.ndarray]:
    """[K, N] the measures that end each cause, and [K] the choice that it gives."""
    space, follower = evaluator.space, evaluator.exact.followers[number]
    item = np.arange(follower.mdp.num_choices)
    ends = sparse.csr_array((len(item), space.size))
    for link in (x for x in follower.links if isinstance(x.arrays, Removal | Blocking)):
        span, coverage = space.span(link.lever.key), link.arrays.coverage
        own = _placed(coverage.covers(span.stop - span.start), span, space.size)
        if coverage.item_of_cause is None:
            ends += own[item]
        else:
            # Either lever's causes will do, so each pair of them counts as one cause.
            theirs, count = np.asarray(coverage.item_of_cause), follower.mdp.num_choices
            same = sparse.eye_array(count).tocsr()
            pairs = sparse.coo_array(same[item] @ same[theirs].T)
            ends, item = ends[pairs.row] + own[pairs.col], item[pairs.row]
    return sparse.csr_array(ends), item
