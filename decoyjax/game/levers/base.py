"""What a lever is: one kind of thing that the defender can do.

Levers are resolved and checked on the host, so their files do not import JAX. Only `apply` is
traced.
"""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from decoyjax.problem.attacker import Attacker
from decoyjax.problem.subgraph import Subgraph, shape_of

if TYPE_CHECKING:
    from jaxtyping import Array

    from decoyjax.game.defended import DefendedMDP
    from decoyjax.problem.problem import Problem

Amounts = Mapping[str, "Array"]
"""A defense as one array for each lever, under the lever's key."""


class Budget(NamedTuple):
    """Levers that name the same key share it."""

    key: str
    amount: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Lever(abc.ABC):
    """A lever has n members, such as the decoys or the places for a tripwire."""

    key: ClassVar[str]
    """Its name in `x`, and its field in a Defense."""
    kind: ClassVar[str] = ""
    """What one member is called in a plan. By default the key."""
    headings: ClassVar[tuple[str, ...]] = ()
    """For a table of the members in use: over their names, and over their amounts."""
    binary: ClassVar[bool] = False
    """Whether each member is on or off. Otherwise `apply` must be affine in the reward, and change
    nothing else."""
    needs_budget: ClassVar[bool] = False
    """Whether a design without one would be meaningless."""
    on_states: ClassVar[bool] = False
    on_choices: ClassVar[bool] = False
    """What `covers` is over. A report can rank and draw only a lever that says so."""
    catches: ClassVar[bool] = False
    """Whether it can end an attack at the tripwire ending."""
    lures: ClassVar[bool] = False
    """Whether its amounts are the rewards of decoys, which share out one budget."""
    switches: ClassVar[str] = ""
    """The key of a lever whose last members are in use only while this one's are on."""
    stress_tests: ClassVar[Mapping[float, str]] = {}
    """Factors on its amounts that a report tries, each with words that complete "If ..."."""

    names: Sequence[str]
    covers: Sequence[sparse.csr_array]
    """For each attacker, which states or choices of his graph each member covers: [n, S or C]."""
    budget: Budget
    upper: Any = 1.0
    upper_key: str = ""
    """The setting behind `upper`, for errors."""
    lower: Any = 0.0
    price: Any = 1.0
    """Like the bounds, one number or [n]. It is what a unit takes from the budget."""

    @classmethod
    @abc.abstractmethod
    def of(cls, problem: "Problem") -> Self | None:
        """From the problem's settings, or None if it does not use this lever."""

    @abc.abstractmethod
    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Any:
        """Whatever arrays `apply` needs for one attacker."""

    @classmethod
    @abc.abstractmethod
    def apply(cls, model: "DefendedMDP", links: Any, x: Amounts) -> "DefendedMDP":
        """`model` with this lever set as in `x`."""

    def links_for(self, attacker: int, subgraph: Subgraph) -> Any:
        """`links` for the type with this number."""
        return self.links(self.covers[attacker], subgraph)

    def share_seen(self, attacker: Attacker) -> float:
        """The share of each amount that the attacker plans for."""
        return 1.0

    def prepare(self, covers: sparse.csr_array, subgraph: Subgraph) -> Subgraph:
        """Room for any transition that the lever may create."""
        return subgraph

    def choices(self, covers: sparse.csr_array, subgraph: Subgraph) -> np.ndarray:
        """The choices whose cost or outcome it may change. Loops at discount 1 depend on them."""
        return np.zeros(0, int)


def membership(members: Sequence[np.ndarray], size: int) -> sparse.csr_array:
    """[n, size] from each member's indices."""
    indices = np.concatenate([np.zeros(0, int), *members])
    offsets = np.cumsum([0, *map(len, members)])
    return sparse.csr_array((np.ones(len(indices)), indices, offsets), (len(members), size))


def within(covers: sparse.csr_array, kept: np.ndarray) -> sparse.coo_array:
    """`covers` with the columns `kept`, which are a subgraph's `states` or `choices`."""
    entries, real = covers.tocoo(), np.flatnonzero(kept >= 0)
    position = np.full(shape_of(covers)[1], -1)
    position[kept[real]] = real
    column = position[entries.col]
    inside = column >= 0
    where = (entries.row[inside], column[inside])
    return sparse.coo_array((entries.data[inside], where), (shape_of(covers)[0], len(kept)))


def refuse_repeats(names: Sequence[str], key: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{name!r} stands twice in {key}. Remove one.")
        seen.add(name)
