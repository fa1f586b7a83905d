"""The two things that a yes-or-no measure can do. A subclass needs only a `key` and `of`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.game.levers.base import Amounts, Lever, within
from decoyjax.game.levers.links import Blocking, Catch, Effect, Independent, Removal
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.subgraph import Subgraph

if TYPE_CHECKING:
    from decoyjax.game.defended import DefendedMDP


class MeasureLever(Lever):
    binary = needs_budget = True

    @classmethod
    def apply(cls, model: "DefendedMDP", links: Effect, x: Amounts) -> "DefendedMDP":
        return links.applied(model, x[cls.key])


@dataclass(frozen=True, eq=False, kw_only=True)
class CatchingLever(MeasureLever):
    """Each member may catch an attacker who steps into its states. Only an aware one knows.

    Between 0 and 1, it has that share of its chance to catch.
    """

    on_states = catches = True

    catch: Any = 1.0
    """One chance, or [n]."""

    def share_seen(self, attacker: Attacker) -> float:
        return 1.0 if attacker.aware else 0.0

    def choices(self, covers: sparse.csr_array, subgraph: Subgraph) -> np.ndarray:
        return subgraph.transitions.tocoo().row[_entering(covers, subgraph).indices]

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Catch:
        return Catch(Independent.of(_entering(covers, subgraph), self.catch))


class Causes(NamedTuple):
    """Why each of a graph's choices exists. Each has at least one of the K causes."""

    covers: sparse.csr_array
    """[n, K] the causes that each member ends."""
    choice: np.ndarray
    """[K], ascending."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RemovingLever(MeasureLever):
    """Each member removes its choices, or blocks the share `effect` of attempts at them.

    Blocking does not tend to removal, since a blocked action still draws a soft attacker. So
    between 0 and 1, a removal ends that share of attempts, and the action is that much less likely
    to be considered.
    """

    on_choices = True

    effect: float = 1.0
    causes: Sequence[Causes] | None = None
    """For each attacker, if a choice stays until several members have ended all its causes."""

    def choices(self, covers: sparse.csr_array, subgraph: Subgraph) -> np.ndarray:
        return np.unique(within(covers, subgraph.choices).col)

    def removed(self, attacker: int, members: np.ndarray) -> np.ndarray:
        """[C] mask of the choices that these [n] members act on together."""
        if self.causes is None:
            return members @ self.covers[attacker] > 0
        covers, choice = self.causes[attacker]
        return np.bincount(choice, members @ covers == 0) == 0

    def prepare(self, covers: sparse.csr_array, subgraph: Subgraph) -> Subgraph:
        if self.effect == 1:
            return subgraph
        return subgraph.with_retries(self.choices(covers, subgraph))

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Removal | Blocking:
        return self._acting(within(covers, subgraph.choices))

    def links_for(self, attacker: int, subgraph: Subgraph) -> Removal | Blocking:
        if self.causes is None:
            return super().links_for(attacker, subgraph)
        covers, choice = self.causes[attacker]
        # A choice that the graph lacks, such as quitting, gets a cause that nothing covers.
        first, last = (np.searchsorted(choice, subgraph.choices, s) for s in ("left", "right"))
        counts = np.maximum(last - first, 1)
        item = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
        cause = first[item] + np.arange(len(item)) - (counts.cumsum() - counts)[item]
        return self._acting(within(covers, np.where(subgraph.choices[item] < 0, -1, cause)), item)

    def _acting(self, covers: sparse.coo_array, item_of_cause: Any = None) -> Removal | Blocking:
        coverage = Independent.of(covers, self.effect, item_of_cause)
        return Removal(coverage) if self.effect == 1 else Blocking(coverage)


def _entering(covers: sparse.csr_array, subgraph: Subgraph) -> sparse.csr_array:
    """[n, T] the transitions from a state outside each label to one under it."""
    steps, inside = subgraph.transitions.tocoo(), within(covers, subgraph.states).tocsr()
    # An MDP without transitions still stores one.
    shape, each = (len(subgraph.states), max(steps.nnz, 1)), np.arange(steps.nnz)
    into = sparse.csr_array((np.ones(steps.nnz), (steps.col, each)), shape)
    out_of = sparse.csr_array((into.data, (subgraph.state_of_choice[steps.row], each)), shape)
    return sparse.csr_array(inside @ (into - out_of) > 0)
