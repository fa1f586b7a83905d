"""Exact evaluations around one result, within an allowance that follows from the model's size."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.variants import AS_ASSUMED, Variant
from decoyjax.errors import ConvergenceError, InputError, located
from decoyjax.game.evaluation import Attack
from decoyjax.game.evaluator import Evaluator
from decoyjax.problem.earlier import offering
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result

_CHEAP = 10
"""From this allowance on, one more evaluation goes unnoticed."""
REBUILDING = 2
"""What setting up a variant of the problem costs, in evaluations."""


class Trials:
    """Defenses are vectors of `problem.space`, and need not keep to its budgets."""

    def __init__(self, problem: Problem, result: Result) -> None:
        problem = offering(problem, result.defense, any_price=result.lapsed is not None)
        self.problem, self.result, self.evaluator = problem, result, Evaluator(problem)
        self.nothing, self.planned = map(problem.space.encode, (None, result.defense))
        self.after = self._metrics(result)
        self.allowance = self.evaluator.effort.exact_solves
        self._limit, self._variant = 0, (AS_ASSUMED, self.evaluator)

    def allow(self, count: int) -> None:
        """This many more evaluations may be made."""
        self._limit = self.evaluator.solves + count

    @property
    def left(self) -> int:
        return self._limit - self.evaluator.solves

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
        each = [self.result.baseline] if self.result.baseline else []
        if len(each) < len(self.problem.attackers):
            each = [one.outcome for one in self.attacks_before]
        return Metrics.of(self.evaluator.exact.mixture, each)

    def before_if_cheap(self) -> Metrics | None:
        """On a large model, only what the result says already, which is not by type."""
        if self.allowance >= _CHEAP:
            with suppress(InputError):  # Only the defense may give the attack a finite value.
                return self.before
        baseline = self.result.baseline
        if baseline is None or self.evaluator.exact.mixture.worst_case:
            return baseline and self.before
        return Metrics((baseline,), (1.0,), baseline.defender_value)

    def attacks(self, vector: np.ndarray) -> list[Attack]:
        """Each type's response, whatever the allowance."""
        with located(self.problem.source):
            return [self.evaluator.attack(vector, n) for n in range(len(self.problem.attackers))]

    def affords(self, variant: Variant) -> bool:
        return self.left > REBUILDING * (variant not in (AS_ASSUMED, self._variant[0]))

    def metrics(self, vector: np.ndarray, variant: Variant = AS_ASSUMED) -> Metrics | None:
        """None where there is no finite value, or a solve did not converge."""
        try:
            if variant != AS_ASSUMED:
                evaluator = self._evaluator_of(variant, vector)
                found = self._metrics(evaluator.result(self._carried(vector, evaluator.problem)))
            elif np.array_equal(vector, self.planned):
                found = self.after
            elif np.array_equal(vector, self.nothing):
                found = self.before
            else:
                found = self._metrics(self.evaluator.result(vector))
        except (InputError, ConvergenceError):
            return None
        return found if found.converged else None

    def _evaluator_of(self, variant: Variant, vector: np.ndarray) -> Evaluator:
        self._limit -= 1
        if variant != self._variant[0]:
            self._limit -= REBUILDING
            varied = variant.applied_to(self.problem)
            if variant.sessions_moved:
                varied = offering(varied, self.problem.space.decode(vector))
            self._variant = (variant, Evaluator(varied))
        return self._variant[1]

    def _carried(self, vector: np.ndarray, varied: Problem) -> np.ndarray:
        """Other edges may put other fixes on offer."""
        if varied.space.parts == self.problem.space.parts:
            return vector
        return varied.space.encode(self.problem.space.decode(vector))

    def _metrics(self, result: Result) -> Metrics:
        return Metrics.of(self.evaluator.exact.mixture, [*result.attackers.values()] or [result])
