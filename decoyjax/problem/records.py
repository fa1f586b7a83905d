"""Results, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from decoyjax.game.levers import FORMAT, Defense

GOAL_MISSED = "The goal is not met"
"""How the note begins that says so, and why."""


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """How an attack goes. The values are discounted and the probabilities are not."""

    defender_value: float
    attacker_value: float
    target_probability: float
    decoy_probability: float
    sensor_probability: float
    tripwire_probability: float | None = None
    """Only if the problem has tripwires."""
    converged: bool
    defender_value_worst_tie: float | None = None
    """Only with a rational attacker."""


@dataclass(frozen=True)
class Start:
    """Where one start of a search began, and where it ended."""

    origin: str
    defense: Defense


@dataclass(frozen=True, kw_only=True)
class Result(Outcome):
    """A defense and its outcome. The fields from `method` on are set by `design` alone."""

    defense: Defense
    attackers: Mapping[str, Outcome] = field(default_factory=dict)
    """Each type's own outcome, if the problem lists [[attackers]]."""
    attacker_model: str | None = None
    """The name of your own attacker model, if you passed one."""
    objective_value: float | None = None
    """The value of your own objective, if you passed one."""
    price: float | None = None
    goal_met: bool | None = None
    """Both only with `objective.max_breach`."""
    method: str | None = None
    least_price: float | None = None
    """No defense that meets the goal costs less. It is infinite if none can."""
    upper_bound: float | None = None
    """No feasible defense has a higher defender's value."""
    margin: float | None = None
    """How far one decoy's reward can move before a rational attacker changes his response."""
    baseline: Outcome | None = None
    """The outcome with nothing spent."""
    placement: str | None = None
    """How the candidates, tripwires and fixes were searched: "enumeration" or "greedy"."""
    certified: bool | None = None
    """Whether the requested gap to `upper_bound` was proved."""
    history: list[list[float]] = field(default_factory=list, repr=False)
    """For each start, the defender's value after each stage or round."""
    starts: list[Start] = field(default_factory=list, repr=False)
    """Each start's final defense, in the order of `history`."""
    explored: list[Defense] = field(default_factory=list, repr=False)
    """The best defense that the search met at each price, for a Plan's frontier."""
    notes: list[str] = field(default_factory=list)
    """Limits that the search ran into."""

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Keys that do not apply are left out."""
        data = asdict(replace(self, explored=[])) | {"defense": self.defense.to_dict()}
        data["baseline"] = self.baseline and _present(data["baseline"])
        data["starts"] = [{"origin": s.origin, "defense": s.defense.to_dict()} for s in self.starts]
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
