"""The figures of one defense."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from decoyjax.game.mixture import Mixture
from decoyjax.problem.records import Outcome

ENDINGS = ("target", "decoy", "tripwire", "sensor")


@dataclass(frozen=True)
class Metrics:
    """One defense against every attacker type.

    Chances are means by weight. If the objective takes the worst type, they are those of the type
    that breaches most, who need not be the one with the lowest defender's value.
    """

    each: tuple[Outcome, ...]
    weights: tuple[float, ...]
    value: float
    """The defender's."""

    @classmethod
    def of(cls, mixture: Mixture, each: Sequence[Outcome]) -> Self:
        weights = mixture.weights_by([outcome.target_probability for outcome in each])
        value = mixture.combine(np.array([outcome.defender_value for outcome in each]))
        return cls(tuple(each), tuple(weights.tolist()), float(value))

    def chance(self, ending: str) -> float:
        chances = [getattr(outcome, f"{ending}_probability") or 0.0 for outcome in self.each]
        return float(np.dot(self.weights, chances))

    @property
    def breach(self) -> float:
        return self.chance("target")

    @property
    def unfinished(self) -> float:
        """The chance that he gives up, or meets a dead end."""
        return abs(round(1 - sum(map(self.chance, ENDINGS)), 6))

    @property
    def converged(self) -> bool:
        return all(outcome.converged for outcome in self.each)
