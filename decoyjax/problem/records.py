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
    """How an attack goes against one defense. Values are discounted, and probabilities are not.

    Attributes:
        defender_value: The expected discounted `[objective]` weight of the ending reached.
        attacker_value: The value of the start, as the attacker perceives it.
        target_probability: The chance of a breach, which is an attack that ends at a target.
        decoy_probability: The chance that the attack ends at a decoy.
        sensor_probability: The chance that it ends at a sensor.
        tripwire_probability: The chance that a tripwire ends it. None without tripwires.
        converged: Whether every solve behind these figures met its tolerance.
        defender_value_worst_tie: The defender's value if a rational attacker breaks ties against
            her. None for other attackers.
    """

    defender_value: float
    attacker_value: float
    target_probability: float
    decoy_probability: float
    sensor_probability: float
    tripwire_probability: float | None = None
    converged: bool
    defender_value_worst_tie: float | None = None


@dataclass(frozen=True)
class Start:
    """One start of a search.

    Attributes:
        origin: How its first point was chosen, such as "random".
        defense: The defense at which it ended.
    """

    origin: str
    defense: Defense


@dataclass(frozen=True, kw_only=True)
class Result(Outcome):
    """A defense and its outcome, from `design` or `evaluate`.

    It has all the fields of an `Outcome`. With several attacker types those are means by weight, or
    the worst type's. Only `design` sets the fields from `method` on. A field that does not apply is
    None or empty.

    Attributes:
        defense: The defense that the figures belong to.
        attackers: Each type's own outcome by name, if the problem lists `[[attackers]]`.
        attacker_model: The name of your own attacker model, if you passed one.
        objective_value: The value of your own objective, if you passed one.
        price: What the tripwires and fixes cost, if `objective.max_breach` sets a goal.
        goal_met: Whether the defense meets that goal.
        lapsed: The steps of an earlier result that were left out, since they name something which
            is no longer there.
        not_checked: What a directory's collection lacks, and the paths that this may hide.
        paths_seen: A directory's paths in a packed form, from which `solve --since` tells new ones.
        method: The name of the design method.
        least_price: No defense that meets the goal costs less. It is infinite if none can.
        upper_bound: No feasible defense has a higher defender's value.
        margin: How far one decoy's reward can move before a rational attacker changes his response.
        baseline: The outcome with nothing spent.
        placement: How the candidates, tripwires and fixes were searched: "enumeration" or "greedy".
        certified: Whether the gap that `certify` asked for was proved.
        history: For each start, the defender's value after each stage or round.
        starts: Each start's origin and final defense, in the order of `history`.
        explored: The best defense that the search met at each price, for a Plan's frontier.
        notes: Limits that the search ran into.
    """

    defense: Defense
    attackers: Mapping[str, Outcome] = field(default_factory=dict)
    attacker_model: str | None = None
    objective_value: float | None = None
    price: float | None = None
    goal_met: bool | None = None
    lapsed: list[str] | None = None
    not_checked: list[str] = field(default_factory=list, repr=False)
    paths_seen: str | None = field(default=None, repr=False)
    method: str | None = None
    least_price: float | None = None
    upper_bound: float | None = None
    margin: float | None = None
    baseline: Outcome | None = None
    placement: str | None = None
    certified: bool | None = None
    history: list[list[float]] = field(default_factory=list, repr=False)
    starts: list[Start] = field(default_factory=list, repr=False)
    explored: list[Defense] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns:
            The object that `--json` prints. Keys that do not apply are left out.
        """
        data = asdict(replace(self, explored=[])) | {"defense": self.defense.to_dict()}
        data["baseline"] = self.baseline and _present(data["baseline"])
        data["starts"] = [{"origin": s.origin, "defense": s.defense.to_dict()} for s in self.starts]
        data["attackers"] = {name: _present(own) for name, own in data["attackers"].items()}
        data = _present(data) | ({} if self.lapsed is None else {"lapsed": [*self.lapsed]})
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
