"""Hiding part of a target's reward."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import sparse

from decoyjax.errors import InputError, suggestion
from decoyjax.game.levers.base import Amounts, Budget, Lever, membership, refuse_repeats, within
from decoyjax.game.levers.links import Additive
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.subgraph import Subgraph
from decoyjax.schema import Amount, Label, Schema

if TYPE_CHECKING:
    from decoyjax.game.defended import DefendedMDP
    from decoyjax.problem.problem import Problem


class ConcealmentSettings(Schema):
    conceal: list[Label] = Field(default_factory=list)
    conceal_budget: Amount | None = None

    @model_validator(mode="after")
    def _concealment_fits(self) -> Self:
        refuse_repeats(self.conceal, "conceal")
        if bool(self.conceal) != (self.conceal_budget is not None):
            raise ValueError("conceal and conceal_budget go together. Set both or neither.")
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Concealment(Lever):
    key = "concealment"
    headings = ("Target", "Concealed")
    on_states = True
    stress_tests: ClassVar = {0.8: "20% less is concealed"}

    @classmethod
    def of(cls, problem: "Problem") -> Self | None:
        spec, rewards = problem.spec.defense, problem.target_rewards
        if not spec.conceal:
            return None
        for label in spec.conceal:
            if label not in rewards:
                hint = suggestion(label, rewards)
                raise InputError(f"defense.conceal: {label!r} is not a target. {hint}")
        highest = {label: rewards[label] for label in spec.conceal}
        return cls(
            names=spec.conceal,
            covers=[_shares(attacker, highest) for attacker in problem.attackers],
            budget=Budget("conceal_budget", spec.conceal_budget),
            upper=np.array([*highest.values()]),
            upper_key="the target's reward",
        )

    def share_seen(self, attacker: Attacker) -> float:
        return 0.0 if attacker.aware else 1.0

    def links(self, covers: sparse.csr_array, subgraph: Subgraph) -> Additive:
        return Additive.of(within(covers, subgraph.states), subgraph.first_choice)

    @classmethod
    def apply(cls, model: "DefendedMDP", links: Additive, x: Amounts) -> "DefendedMDP":
        hidden = links.total(x["concealment"], len(model.reward))
        return model._replace(reward=model.reward - hidden)


def _shares(attacker: Attacker, highest: dict[str, float]) -> sparse.csr_array:
    """Each type loses the same share of his own reward, so that none falls below 0."""
    own = {label: attacker.targets.get(label, 0.0) for label in highest}
    states = [attacker.graph.states_under(x) if own[x] else np.zeros(0, int) for x in highest]
    shares = sparse.diags_array([own[label] / (highest[label] or 1) for label in highest])
    return sparse.csr_array(shares @ membership(states, len(attacker.ending)))
