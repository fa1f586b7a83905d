"""Which candidates become decoys. The others stay ordinary states."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from scipy import sparse

from decoyjax.game.levers.base import Amounts, Budget, Lever, membership, within
from decoyjax.game.levers.links import Additive
from decoyjax.problem.subgraph import Subgraph

if TYPE_CHECKING:
    from decoyjax.game.defended import DefendedMDP
    from decoyjax.problem.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement(Lever):
    """Between 0 and 1, a candidate acts as a decoy on that share of visits."""

    key = "placed"
    binary = on_states = True
    switches = "decoys"

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec = problem.spec.defense
        if not spec.candidates:
            return None
        fixed = len(spec.decoys)
        return cls(
            names=spec.candidates,
            covers=[membership(one.decoys[fixed:], len(one.ending)) for one in problem.attackers],
            budget=Budget("max_decoys", spec.max_decoys),
        )

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Additive:
        # A set of facts may hold a candidate and another ending, but is then never reached with
        # the candidate placed.
        return Additive.of(within(covers, subgraph.states))

    @classmethod
    def apply(cls, model: "DefendedMDP", links: Additive, x: Amounts) -> "DefendedMDP":
        placed, size = x["placed"], model.mdp.num_states
        count = links.total(placed, size)
        return model._replace(
            placed=count / (1 + (count > 1).astype(count.dtype) * (count - 1)),
            fake_reward=links.total(placed * x["decoys"][-len(placed) :], size),
        )
