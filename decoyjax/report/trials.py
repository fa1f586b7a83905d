"""Exact evaluations for a report, within an allowance that follows from the model's size."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from decoyjax.errors import ConvergenceError, InputError, located
from decoyjax.game.evaluation import Attack, attack
from decoyjax.game.game import Game
from decoyjax.game.precision import in_float64
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Outcome, Result
from decoyjax.report.variants import AS_ASSUMED, Variant

ENDINGS = ("target", "decoy", "tripwire", "sensor")

_WORK = 3_000_000
"""The transitions that the evaluations for one part of a report may solve between them."""
_OVERHEAD = 8_000
"""What any solve costs, however small its model, in transitions."""
_ACYCLIC_SAVING = 4
"""A model without cycles is solved in one pass, and so about this many times faster."""
_RATIONAL_COST = 3
"""A rational attacker's ties are broken both ways, by further solves."""
_CHEAP = 10
"""From this allowance on, one more evaluation goes unnoticed."""
REBUILDING = 2
"""What setting up a variant of the problem costs, in evaluations."""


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
    def of(cls, problem: Problem, each: Sequence[Outcome]) -> Self:
        weights = np.array([attacker.weight for attacker in problem.attackers])
        values = np.array([outcome.defender_value for outcome in each])
        if not takes_worst(problem):
            return cls(tuple(each), tuple(weights), float(weights @ values))
        highest = np.argmax([outcome.target_probability for outcome in each])
        return cls(tuple(each), tuple(np.eye(len(each))[highest]), float(values.min()))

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


def takes_worst(problem: Problem) -> bool:
    return problem.spec.objective.over_attackers == "worst" and len(problem.attackers) > 1


@in_float64
def allowance(problem: Problem) -> int:
    """How many evaluations take about as long as a short search."""
    followers = Game.from_problem(problem).followers
    sizes = [
        (
            one.mdp.next_state.size // (_ACYCLIC_SAVING if one.mdp.solver == "acyclic" else 1)
            + _OVERHEAD
        )
        * (_RATIONAL_COST if one.rational else 1)
        for one in followers
    ]
    return _WORK // sum(sizes)


class Trials:
    """Defenses are vectors of `problem.space`, and need not keep to its budgets."""

    def __init__(self, problem: Problem, result: Result) -> None:
        self.problem, self.result = problem, result
        self.nothing, self.planned = map(problem.space.encode, (None, result.defense))
        self.after = Metrics.of(problem, [*result.attackers.values()] or [result])
        self.left = 0
        """The evaluations that may still be made. Whoever asks for figures sets it."""
        self._known: dict[tuple[Variant, bytes], Metrics | None] = {}
        self._built: tuple[Variant, Problem] = (AS_ASSUMED, problem)

    @cached_property
    def attacks_before(self) -> list[Attack]:
        return self.attacks(self.nothing)

    @cached_property
    def attacks_after(self) -> list[Attack]:
        undefended = np.array_equal(self.planned, self.nothing)
        return self.attacks_before if undefended else self.attacks(self.planned)

    @cached_property
    def before(self) -> Metrics:
        if np.array_equal(self.planned, self.nothing):
            return self.after
        if self.result.baseline and len(self.problem.attackers) == 1:
            return Metrics.of(self.problem, [self.result.baseline])
        return Metrics.of(self.problem, [each.outcome for each in self.attacks_before])

    def before_if_cheap(self) -> Metrics | None:
        """On a large model, only what the result says already, which is not by type."""
        if allowance(self.problem) >= _CHEAP:
            with suppress(InputError):  # Only the defense may give the attack a finite value.
                return self.before
        baseline = self.result.baseline
        if baseline is None or takes_worst(self.problem):
            return baseline and self.before
        return Metrics((baseline,), (1.0,), baseline.defender_value)

    def attacks(self, vector: np.ndarray) -> list[Attack]:
        """Each type's response, whatever the allowance."""
        return _attacks(self.problem, vector)

    def affords(self, vector: np.ndarray, variant: Variant = AS_ASSUMED) -> bool:
        return self._cost(vector, variant) <= max(self.left, 0)

    def figures(self, vector: np.ndarray, variant: Variant = AS_ASSUMED) -> Metrics | None:
        """None where there is no finite value, or a solve did not converge."""
        if variant == AS_ASSUMED and np.array_equal(vector, self.planned):
            return _reliable(self.after)
        if variant == AS_ASSUMED and np.array_equal(vector, self.nothing):
            return _reliable(self.before)
        if (key := (variant, _key(vector))) not in self._known:
            self.left -= self._cost(vector, variant)
            try:
                problem = self._problem(variant)
                each = [one.outcome for one in _attacks(problem, vector)]
                self._known[key] = _reliable(Metrics.of(problem, each))
            except (InputError, ConvergenceError):
                self._known[key] = None
        return self._known[key]

    def _cost(self, vector: np.ndarray, variant: Variant) -> int:
        ends = (self.nothing, self.planned) if variant == AS_ASSUMED else ()
        if (variant, _key(vector)) in self._known or any(np.array_equal(vector, v) for v in ends):
            return 0
        return 1 + REBUILDING * (variant not in (AS_ASSUMED, self._built[0]))

    def _problem(self, variant: Variant) -> Problem:
        if variant == AS_ASSUMED:
            return self.problem
        if variant != self._built[0]:
            self._built = (variant, variant.applied_to(self.problem))
        return self._built[1]


@in_float64
def attack_of(problem: Problem, number: int, vector: np.ndarray) -> Attack:
    follower = Game.from_problem(problem).followers[number]
    with located(problem.source):
        return attack(follower, problem.space.split(vector))


def _attacks(problem: Problem, vector: np.ndarray) -> list[Attack]:
    return [attack_of(problem, number, vector) for number in range(len(problem.attackers))]


def _key(vector: np.ndarray) -> bytes:
    used = np.flatnonzero(vector)
    return used.tobytes() + vector[used].tobytes()


def _reliable(figures: Metrics) -> Metrics | None:
    return figures if figures.converged else None
