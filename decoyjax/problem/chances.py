"""The [model] settings behind a graph's probabilities, so that they can be varied later.

These records hold only what the graph's own rows no longer show.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from decoyjax.problem.attempts import DETECTED

if TYPE_CHECKING:
    from decoyjax.problem.graph import AttackGraph


@dataclass(frozen=True, eq=False, kw_only=True)
class Slips:
    """The moves of a grid."""

    slip: float
    rows: Callable[[float], sparse.csr_array]
    """The transitions at any slip, in which they are affine."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Attempts:
    """Choices that succeed, or else are retried or detected."""

    detection: float
    listed: Sequence[int] = ()
    """The choices that are no attempts, since the model lists all their outcomes."""
    loops: Mapping[int, float] = field(default_factory=dict)
    """The chance of each attempt whose success looks like a retry."""

    def successes(self, graph: "AttackGraph") -> tuple[np.ndarray, np.ndarray]:
        """[C] the state that each attempt aims at, and its chance. -1 and 1 if it is `listed`."""
        steps, listed = graph.transitions.tocoo(), np.array(self.listed, int)
        target, chance = graph.state_of_choice.astype(np.int32), np.zeros(len(graph.cost))
        moves = (steps.col != target[steps.row]) & (steps.col != detected_state(graph))
        target[steps.row[moves]], chance[steps.row[moves]] = steps.col[moves], steps.data[moves]
        chance[[*self.loops]] = [*self.loops.values()]
        target[listed], chance[listed] = -1, 1
        return target, chance


@dataclass(frozen=True, eq=False, kw_only=True)
class NamedAttempts(Attempts):
    """Attempts that take their chances from `model.probabilities`.

    Of the names there that cover an action, the lowest rank decides, and then the least chance.
    """

    given: Mapping[str, float]
    """`model.probabilities`, under the model's own names."""
    usual: Mapping[str, float] = field(default_factory=dict)
    """The chance that the model itself gives to a whole group."""
    ranks: Mapping[str, int] = field(default_factory=dict)
    """Of the groups whose rank is not 1. An action's own name has 0."""
    default: float | None = None
    defaulted: Sequence[int] | None = None
    """The actions that `default_probability` decides, if the model takes that key."""
    certain: np.ndarray | None = None
    """The packed [C] mask of the choices that cannot fail, whatever their action's chance."""
    shut: Collection[str] = ()
    """The names whose chance would open a step that the graph leaves out."""
    may_vanish: bool = False
    """Whether the graph stays the same at a chance of 0."""

    def own_name(self, graph: "AttackGraph", name: str) -> str:
        """The one spelling under which this record knows an action or a group."""
        groups = (x for x in graph.spellings(name) if x in graph.action_groups)
        return next(groups, graph.readable(name))

    def rank(self, graph: "AttackGraph", name: str) -> int:
        grouping = name in graph.action_groups and name not in graph.actions
        return self.ranks.get(name, 1) if grouping else 0

    def varying(self, graph: "AttackGraph") -> np.ndarray:
        """[C] mask of the choices that take their action's chance."""
        if self.certain is None:
            return np.ones(len(graph.cost), bool)
        return np.unpackbits(self.certain, count=len(graph.cost)) == 0


def detected_state(graph: "AttackGraph") -> int:
    """The built-in sensor is the last state, or -1 if the graph has none."""
    return len(graph.states) - 1 if DETECTED in graph.sensors else -1
