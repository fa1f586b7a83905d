"""The settings of a problem, shaped like the problem file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from decoyjax.game.levers import DefenseSpec
from decoyjax.schema import Amount, Label, Schema, Weight


def _as_distribution(value: Any) -> Any:
    return {str(value): 1.0} if type(value) in (str, int) else value


Start = Annotated[dict[Label, Amount], BeforeValidator(_as_distribution)]
Entropy = Literal["relative", "shannon"]
Share = Annotated[float, Field(ge=0, le=1)]
Discount = Annotated[float, Field(gt=0, le=1)]


class AttackerSpec(Schema):
    temperature: Amount = 0.01
    entropy: Entropy = "relative"
    aware: bool = False
    can_quit: bool = False
    belief: Share = 1.0


class AttackerType(Schema):
    """One of several attackers. What it leaves out comes from the rest of the problem."""

    name: Label
    weight: Amount = 1.0
    temperature: Amount | None = None
    entropy: Entropy | None = None
    aware: bool | None = None
    can_quit: bool | None = None
    belief: Share | None = None
    start: Start | None = None
    targets: dict[Label, Amount] | None = None
    model: Any = None
    """In a file, keys that replace those of [model]. From Python, an AttackGraph."""


class Objective(Schema):
    decoy: Weight = 1.0
    target: Weight = 0.0
    sensor: Weight = 0.0
    tripwire: Weight | None = None
    discount: Discount | None = None
    over_attackers: Literal["mean", "worst"] = "mean"
    max_breach: Share | None = None


class Spec(Schema):
    """Everything in a problem file but the model itself."""

    format: Literal[1] = 1
    discount: Discount = 0.95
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

    @property
    def defender_discount(self) -> float:
        return self.objective.discount or self.discount

    @property
    def ending_weights(self) -> list[float]:
        """The defender's weight on each Ending."""
        weights = self.objective
        tripwire = weights.decoy if weights.tripwire is None else weights.tripwire
        return [0.0, weights.target, weights.decoy, weights.sensor, tripwire]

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
