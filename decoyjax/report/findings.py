"""Everything that a report shows, computed once for its figures and its page."""

from dataclasses import dataclass
from typing import Self

from decoyjax.game.evaluation import evaluate
from decoyjax.game.levers import Defense
from decoyjax.game.problem import Problem
from decoyjax.game.records import Outcome, Result
from decoyjax.report.plots import AttackMap
from decoyjax.report.robustness import Curve, over_belief, over_temperature
from decoyjax.report.trail import Trail

_MOST_ATTACKERS = 4


@dataclass(frozen=True, eq=False)
class Findings:
    problem: Problem
    result: Result
    before: Outcome
    maps: dict[str, AttackMap]
    """For the attacker types with the most weight."""
    temperature: Curve
    belief: Curve | None

    @classmethod
    def of(cls, problem: Problem, result: Result) -> Self:
        heaviest = sorted(problem.attackers, key=lambda kind: -kind.weight)[:_MOST_ATTACKERS]
        defenses, before = (Defense(), result.defense), result.baseline or evaluate(problem)
        return cls(
            problem=problem,
            result=result,
            before=before,
            maps={
                kind.name: AttackMap([Trail.of(problem, each, kind.name) for each in defenses])
                for kind in heaviest
            },
            temperature=over_temperature(problem, result, before),
            belief=over_belief(problem, result, before),
        )
