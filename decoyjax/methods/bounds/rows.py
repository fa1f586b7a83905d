"""Bellman backups as rows of a mixed-integer program, with a binary variable for each measure."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.game.follower import Follower
from decoyjax.game.levers import Tripwires
from decoyjax.game.visits import Chain
from decoyjax.methods.bounds.milp import Program

HEADROOM = 1e-8
"""Added to computed values that serve as upper limits, for their own error."""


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
    chance: float


@dataclass(frozen=True)
class Measures:
    """The variables `x` of each lever, for one attacker type."""

    program: Program
    follower: Follower
    x: dict[str, np.ndarray]

    def coverage(self, key: str) -> Coverage | None:
        for link in self.follower.links:
            if link.lever.key == key:
                links = getattr(link.arrays, "choices", link.arrays)
                return Coverage(np.asarray(links.members), self.x[key], float(links.chance))
        return None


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
        owner, steps = self.chain.state_of_choice, self.chain.transitions.tocoo()
        return np.bincount(steps.row, steps.data * (owner[steps.row] == steps.col), len(owner))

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

    @cached_property
    def _arrivals(self) -> np.ndarray:
        """[T] a variable u >= (1 - catch x) v for each tripwire in turn, as two linear rows."""
        program, next_state = self.measures.program, self.chain.transitions.indices
        arrival = self.variables[next_state]
        if (tripwires := self.measures.coverage(Tripwires.key)) is None:
            return arrival
        members, x, catch = tripwires
        for layer in members:
            at = np.flatnonzero(layer < len(x))
            pairs, first, which = np.unique([arrival[at], layer[at]], True, True, axis=1)
            most, least = np.maximum(self.high[next_state[at[first]]], 0), self.low
            after = program.variables(least, most)
            for floor, on_value, on_x in [(0, 1, most), (catch * least, 1 - catch, least)]:
                rows = program.rows(np.full(len(after), floor))
                program.add(rows, after, 1)
                program.add(rows, pairs[0], -on_value)
                program.add(rows, x[pairs[1]], catch * on_x)
            arrival[at] = after[which.ravel()]
        return arrival
