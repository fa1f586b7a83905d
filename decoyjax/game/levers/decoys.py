"""Fake reward on decoys: the paper's y."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from decoyjax.game.levers.base import Amounts, Budget, Lever, membership, refuse_repeats, within
from decoyjax.game.levers.links import Additive
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.subgraph import Subgraph
from decoyjax.schema import Amount, Label, Schema

if TYPE_CHECKING:
    from decoyjax.game.defended import DefendedMDP
    from decoyjax.problem.problem import Problem


class DecoySettings(Schema):
    decoys: list[Label] = Field(default_factory=list)
    budget: Amount | None = None
    floor: Amount = 0.0
    max_reward: Amount | None = None
    candidates: list[Label] = Field(default_factory=list)
    max_decoys: Annotated[int, Field(ge=0)] | None = None

    @model_validator(mode="after")
    def _decoys_fit(self) -> Self:
        refuse_repeats(self.decoys + self.candidates, "decoys and candidates")
        if bool(self.candidates) != (self.max_decoys is not None):
            raise ValueError("candidates and max_decoys go together. Set both or neither.")
        placed = len(self.decoys) + min(self.max_decoys or 0, len(self.candidates))
        if self.budget is not None and self.floor * placed > self.budget * (1 + 1e-12):
            raise ValueError(
                f"a floor of {self.floor:g} under {placed} decoys exceeds the budget of "
                f"{self.budget:g}. Lower the floor or raise the budget."
            )
        if self.max_reward is not None and self.floor > self.max_reward:
            raise ValueError("floor is above max_reward. Lower the one or raise the other.")
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Decoys(Lever):
    """The members are the fixed decoys and then the candidates, which `Placement` pays out."""

    key = "decoys"
    headings = ("Decoy", "Fake reward")
    kind = "decoy"
    on_states = lures = True
    stress_tests: ClassVar = {
        0.9: "the decoys look 10% less valuable",
        0.8: "the decoys look 20% less valuable",
    }
    needs_budget = True

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec = problem.spec.defense
        if not spec.decoys + spec.candidates:
            return None
        fixed = len(spec.decoys)
        return cls(
            names=spec.decoys + spec.candidates,
            covers=[membership(one.decoys[:fixed], len(one.ending)) for one in problem.attackers],
            budget=Budget("budget", spec.budget),
            lower=spec.floor,
            upper=np.inf if spec.max_reward is None else spec.max_reward,
            upper_key="defense.max_reward",
        )

    def share_seen(self, attacker: Attacker) -> float:
        return 0.0 if attacker.aware else attacker.belief

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Additive:
        return Additive.of(within(covers, subgraph.states), subgraph.first_choice)

    @classmethod
    def apply(cls, model: "DefendedMDP", links: Additive, x: Amounts) -> "DefendedMDP":
        return model._replace(reward=model.reward + links.total(x["decoys"], len(model.reward)))
