"""Bellman backups as rows of a mixed-integer program, with a binary variable for each measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.game.caching import cached_property
from decoyjax.game.follower import Follower
from decoyjax.game.levers.links import Blocking, Catch, Effect, Removal
from decoyjax.game.visits import Chain
from decoyjax.methods.bounds.milp import Program

HEADROOM = 1e-8
"""Added to computed values that serve as upper limits, for their own error."""
_MOST_SWEEPS = 300


class Loss(NamedTuple):
    """The defender's loss against one type is at least constant + coefficients @ variables."""

    variables: np.ndarray
    coefficients: np.ndarray
    constant: float
    exact: bool


class Coverage(NamedTuple):
    members: np.ndarray
    """[depth, items] as in `Independent`."""
    variables: np.ndarray
    chance: np.ndarray
    """Of each variable."""


@dataclass(frozen=True)
class Measures:
    """The variables `x` of each lever that can be in use, for one attacker type."""

    program: Program
    follower: Follower
    x: dict[str, np.ndarray]

    def coverages(self, *effects: type[Effect]) -> Iterator[Coverage]:
        """Of the levers that have one of these effects."""
        for link in (link for link in self.follower.links if isinstance(link.arrays, effects)):
            if (x := self.x.get(link.lever.key)) is None:
                continue
            own = link.arrays.coverage
            members, chance = np.asarray(own.members), np.broadcast_to(own.chance, len(x))
            if own.item_of_cause is None:
                yield Coverage(members, x, chance)
                continue
            # An item gets a variable that is at most the sum for each of its causes.
            item, covers = np.asarray(own.item_of_cause), own.covers(len(x)).tocoo()
            gone = self.program.variables(np.zeros(item[-1] + 1), 1)
            rows = self.program.rows(np.zeros(len(item)))
            self.program.add(rows, gone[item], -1)
            self.program.add(rows[covers.col], x[covers.row], 1)
            most = 1 - (1 - chance.max()) ** len(members)
            yield Coverage(np.arange(len(gone))[None], gone, np.full(len(gone), most))


@dataclass(frozen=True)
class Values:
    """A variable for each state, between `low` and `high`."""

    measures: Measures
    chain: Chain
    discount: float
    variables: np.ndarray
    low: float
    high: np.ndarray

    @cached_property
    def staying(self) -> np.ndarray:
        """[C] the chance of a retry."""
        return self.chain.staying()

    def backups(
        self, mixing: Any, owner: np.ndarray, reward: np.ndarray, passing: Any = 1.0
    ) -> np.ndarray:
        """A row value >= reward + discount * E(value on arrival) for each row of `mixing`, which
        weighs the choices of the state `owner`. The share `passing` of attempts is not blocked.

        Retries are solved for, which makes the rows far tighter.
        """
        program, steps, arrivals = (
            self.measures.program,
            self.chain.transitions.tocoo(),
            self._arrivals,
        )
        moving = self.chain.state_of_choice[steps.row] != steps.col
        shape = (len(self.staying), program.size)
        moves = sparse.coo_array(
            mixing @ sparse.csr_array((steps.data * moving, (steps.row, arrivals)), shape)
        )
        leaving = 1 - self.discount * (1 - passing * (1 - mixing @ self.staying))
        unit = np.where(leaving > HEADROOM, leaving, 1)
        rows = program.rows(reward / unit)
        program.add(rows, self.variables[owner], leaving / unit)
        program.add(
            rows[moves.row], moves.col, moves.data * (-self.discount * passing / unit)[moves.row]
        )
        return rows

    def best_responses(self, reward: np.ndarray) -> None:
        """A row value >= Q(s, a) for each choice, which a measure on that choice waives."""
        chain, discount, high, owner = (
            self.chain,
            self.discount,
            self.high,
            self.chain.state_of_choice,
        )
        each = sparse.eye_array(len(owner)).tocsr()
        most = reward + discount * (chain.transitions @ high - self.staying * high[owner])
        slack = np.maximum(most / np.maximum(1 - discount * self.staying, HEADROOM) - self.low, 0)
        rows, passing = self.backups(each, owner, reward), np.ones(len(owner))
        for members, x, chance in self.measures.coverages(Removal, Blocking):
            for layer in members:
                covered = np.flatnonzero(layer < len(x))
                self.measures.program.add(rows[covered], x[layer[covered]], slack[covered])
                passing[covered] *= 1 - chance[layer[covered]]
        # The row of a choice with every block in place holds whatever is chosen.
        if (blocked := np.flatnonzero((passing > 0) & (passing < 1))).size:
            self.backups(each[blocked], owner[blocked], reward[blocked], passing[blocked])

    @cached_property
    def _arrivals(self) -> np.ndarray:
        """[T] a variable u >= (1 - catch x) v for each tripwire in turn, as two linear rows."""
        program, next_state = self.measures.program, self.chain.transitions.indices
        arrival = self.variables[next_state]
        coverages = self.measures.coverages(Catch)
        for layer, x, chance in ((a, *each[1:]) for each in coverages for a in each.members):
            at = np.flatnonzero(layer < len(x))
            pairs, first, which = np.unique([arrival[at], layer[at]], True, True, axis=1)
            most, least = np.maximum(self.high[next_state[at[first]]], 0), self.low
            after, catch = program.variables(least, most), chance[pairs[1]]
            for floor, on_value, on_x in [(0, 1, most), (catch * least, 1 - catch, least)]:
                rows = program.rows(np.broadcast_to(floor, len(after)))
                program.add(rows, after, 1)
                program.add(rows, pairs[0], -on_value)
                program.add(rows, x[pairs[1]], catch * on_x)
            arrival[at] = after[which.ravel()]
        return arrival


def best_values(chain: Chain, reward: np.ndarray, discount: float, start: float) -> np.ndarray:
    """[S] by value iteration from `start`, floored at 0. From 1 every sweep is an upper bound."""
    owner, staying = chain.state_of_choice, chain.staying()
    stay, value = (
        1 / np.maximum(1 - discount * staying, HEADROOM),
        np.full(len(chain.initial), float(start)),
    )
    for _ in range(_MOST_SWEEPS):
        last, value = value, np.zeros(len(value))
        onward = chain.transitions @ last - staying * last[owner]
        np.maximum.at(value, owner, np.minimum(stay * (reward + discount * onward), 1))
        if np.abs(value - last).max() < HEADROOM:
            break
    return value
