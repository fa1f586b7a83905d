"""The settings of a problem, shaped like the problem file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from decoyjax.schema import Amount, Label, Schema, Weight


def _as_distribution(value: Any) -> Any:
    return {str(value): 1.0} if type(value) in (str, int) else value


Start = Annotated[dict[Label, Amount], BeforeValidator(_as_distribution)]
Entropy = Literal["relative", "shannon"]


class Hardening(Schema):
    action: Label
    at: Label | None = None

    @property
    def name(self) -> str:
        return self.action if self.at is None else f"{self.at}:{self.action}"


class DefenseSpec(Schema):
    decoys: list[Label] = Field(default_factory=list)
    budget: Amount | None = None
    floor: Amount = 0.0
    candidates: list[Label] = Field(default_factory=list)
    max_decoys: Annotated[int, Field(ge=0)] | None = None
    hardening: list[Hardening] = Field(default_factory=list)
    max_cost: Amount | None = None
    cost_budget: Amount | None = None
    conceal: list[Label] = Field(default_factory=list)
    conceal_budget: Amount | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, names in [
            ("decoys and candidates", self.decoys + self.candidates),
            ("hardening", [lever.name for lever in self.hardening]),
            ("conceal", self.conceal),
        ]:
            if len(set(names)) < len(names):
                twice = next(name for name in names if names.count(name) > 1)
                raise ValueError(f"{twice!r} stands twice in {key}. Remove one.")
        for key, partner in [("candidates", "max_decoys"), ("conceal", "conceal_budget")]:
            if bool(getattr(self, key)) != (getattr(self, partner) is not None):
                raise ValueError(f"{key} and {partner} go together. Set both or neither.")
        placed = len(self.decoys) + min(self.max_decoys or 0, len(self.candidates))
        if self.budget is not None and self.floor * placed > self.budget * (1 + 1e-12):
            raise ValueError(
                f"a floor of {self.floor:g} under {placed} decoys exceeds the budget of "
                f"{self.budget:g}. Lower the floor or raise the budget."
            )
        return self


class AttackerSpec(Schema):
    temperature: Amount = 0.01
    entropy: Entropy = "relative"


class AttackerType(Schema):
    """One of several attackers. What it leaves out comes from the rest of the problem."""

    name: Label
    weight: Amount = 1.0
    temperature: Amount | None = None
    entropy: Entropy | None = None
    start: Start | None = None
    targets: dict[Label, Amount] | None = None
    model: Any = None
    """In a file, keys that replace those of [model]. From Python, an AttackGraph."""


class Objective(Schema):
    decoy: Weight = 1.0
    target: Weight = 0.0
    sensor: Weight = 0.0
    over_attackers: Literal["mean", "worst"] = "mean"


class Spec(Schema):
    """Everything in a problem file but the model itself."""

    format: Literal[1] = 1
    discount: Annotated[float, Field(gt=0, le=1)] = 0.95
    start: Start | None = None
    sensors: list[Label] = Field(default_factory=list)
    targets: dict[Label, Amount] | None = None
    defense: DefenseSpec = Field(default_factory=DefenseSpec)
    attacker: AttackerSpec = Field(default_factory=AttackerSpec)
    attackers: list[AttackerType] = Field(default_factory=list)
    objective: Objective = Field(default_factory=Objective)

    @model_validator(mode="after")
    def _distinct_attackers(self) -> Self:
        if len({kind.name for kind in self.attackers}) < len(self.attackers):
            raise ValueError("two [[attackers]] have the same name. Rename one.")
        if self.attackers and not any(kind.weight for kind in self.attackers):
            raise ValueError("every [[attackers]] weight is 0. Give one a positive weight.")
        return self

    def attacker_types(self) -> list[AttackerType]:
        """Each attacker with the shared settings filled in, and weights that sum to 1.

        `start` and `targets` stay None where the model is to supply them.
        """
        kinds = self.attackers or [AttackerType(name="attacker")]
        total = sum(kind.weight for kind in kinds)
        shared = {"start": self.start, "targets": self.targets, **dict(self.attacker)}
        return [
            kind.model_copy(
                update={key: value for key, value in shared.items() if getattr(kind, key) is None}
                | {"weight": kind.weight / total}
            )
            for kind in kinds
        ]
