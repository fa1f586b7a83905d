"""A cost added to each attempt at an action: the paper's x, with its sign flipped."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from decoyjax.errors import located
from decoyjax.game.levers.actions import ActionAt, covered_choices
from decoyjax.game.levers.base import Amounts, Budget, Lever, refuse_repeats, within
from decoyjax.game.levers.links import Additive
from decoyjax.problem.subgraph import Subgraph
from decoyjax.schema import Amount, Schema

if TYPE_CHECKING:
    from decoyjax.game.defended import DefendedMDP
    from decoyjax.problem.problem import Problem


class HardeningSettings(Schema):
    hardening: list[ActionAt] = Field(default_factory=list)
    max_cost: Amount | None = None
    cost_budget: Amount | None = None

    @model_validator(mode="after")
    def _distinct_hardening(self) -> Self:
        refuse_repeats([entry.name for entry in self.hardening], "hardening")
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Hardening(Lever):
    key = "costs"
    headings = ("Hardening", "Added cost")
    kind = "hardening"
    on_choices = True
    stress_tests: ClassVar = {0.8: "hardening adds 20% less cost"}

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec = problem.spec.defense
        if not spec.hardening:
            return None
        with located("defense.hardening"):
            covers = covered_choices([one.graph for one in problem.attackers], spec.hardening)
        return cls(
            names=[entry.name for entry in spec.hardening],
            covers=covers,
            budget=Budget("cost_budget", spec.cost_budget),
            upper=max(problem.target_rewards.values()) if spec.max_cost is None else spec.max_cost,
            upper_key="defense.max_cost",
        )

    def choices(self, covers: sparse.csr_array, subgraph: Subgraph) -> np.ndarray:
        return within(covers, subgraph.choices).col

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Additive:
        return Additive.of(within(covers, subgraph.choices))

    @classmethod
    def apply(cls, model: "DefendedMDP", links: Additive, x: Amounts) -> "DefendedMDP":
        return model._replace(reward=model.reward - links.total(x["costs"], len(model.reward)))
