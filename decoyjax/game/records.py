"""Defenses and results, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from pydantic import Field

from decoyjax.errors import InputError
from decoyjax.schema import Amount, Label, Schema

FORMAT = 1


class _DefenseData(Schema):
    decoys: dict[Label, Amount] = Field(default_factory=dict)
    costs: dict[Label, Amount] = Field(default_factory=dict)
    concealment: dict[Label, Amount] = Field(default_factory=dict)


@dataclass(frozen=True)
class Defense:
    """A missing name means 0. A candidate is a decoy only if `decoys` names it."""

    decoys: Mapping[str, float] = field(default_factory=dict)
    """The fake reward on each decoy."""
    costs: Mapping[str, float] = field(default_factory=dict)
    """The cost added by each hardening lever."""
    concealment: Mapping[str, float] = field(default_factory=dict)
    """How much of each target's reward is hidden."""

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """From the `defense` object of a result, or from a whole result."""
        if isinstance(data, Mapping) and "defense" in data:
            if data.get("format", FORMAT) != FORMAT:
                raise InputError(
                    f"this result has format {data['format']!r}, and this version of decoyjax "
                    f"reads format {FORMAT}. Upgrade decoyjax."
                )
            return cls(**dict(_DefenseData.parse(data["defense"], "defense")))
        return cls(**dict(_DefenseData.parse(data)))

    def to_dict(self) -> dict[str, dict[str, float]]:
        hidden = {"concealment": dict(self.concealment)} if self.concealment else {}
        return {"decoys": dict(self.decoys), "costs": dict(self.costs), **hidden}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How an attack goes. The values are discounted and the probabilities are not."""

    defender_value: float
    attacker_value: float
    target_probability: float
    decoy_probability: float
    sensor_probability: float
    converged: bool
    defender_value_worst_tie: float | None = None
    """Only with a rational attacker."""


@dataclass(frozen=True, kw_only=True)
class Result(Outcome):
    """A defense and its outcome. The fields from `method` on are set by `design` alone."""

    defense: Defense
    attackers: Mapping[str, Outcome] = field(default_factory=dict)
    """Each type's own outcome, if the problem lists [[attackers]]."""
    method: str | None = None
    upper_bound: float | None = None
    """No feasible defense has a higher defender's value."""
    margin: float | None = None
    """How far one decoy's reward can move before a rational attacker changes his response."""
    baseline: Outcome | None = None
    """The outcome with nothing spent."""
    placement: str | None = None
    """How the candidates were searched: "enumeration" or "greedy"."""
    certified: bool | None = None
    """Whether the requested gap to `upper_bound` was proved."""
    history: list[list[float]] = field(default_factory=list, repr=False)
    """For each start, the defender's value after each stage or round."""
    notes: list[str] = field(default_factory=list)
    """Limits that the search ran into."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Keys that do not apply are left out."""
        data = asdict(self) | {"defense": self.defense.to_dict()}
        data["baseline"] = self.baseline and _present(data["baseline"])
        data["attackers"] = {name: _present(own) for name, own in data["attackers"].items()}
        data = _present(data)
        outcomes = [self, *self.attackers.values()]
        if self.method and all(each.defender_value_worst_tie is not None for each in outcomes):
            data["margin"] = self.margin
        return {"format": FORMAT, "defense": data.pop("defense"), **data}


def _present(data: dict[str, Any]) -> dict[str, Any]:
    """Without the empty fields, and with None for NaN and infinity, which JSON cannot hold."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in data.items()
        if value not in (None, [], {})
    }
