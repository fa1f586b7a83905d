"""How a fixed defense fares against attackers who differ from the assumed one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decoyjax.errors import ConvergenceError, InputError
from decoyjax.game.evaluation import evaluate
from decoyjax.game.levers import Defense
from decoyjax.game.problem import Problem
from decoyjax.game.records import Outcome, Result
from decoyjax.game.spec import Spec


class Curve(NamedTuple):
    """An outcome is None where there is no finite value, or the solve did not converge."""

    title: str
    x: np.ndarray
    assumed: float
    defended: list[Outcome | None]
    undefended: list[Outcome | None]


def over_temperature(problem: Problem, result: Result, before: Outcome) -> Curve:
    """From a tenth of the assumed temperature up to the size of the rewards.

    Types whose temperatures differ keep their ratios, and x is the factor on them.
    """
    own = np.array([attacker.temperature for attacker in problem.attackers])
    alike = bool((own == own[0]).all())
    unit, assumed = (np.ones(len(own)), own[0]) if alike else (own, 1.0)
    top, count = max(problem.space.scale / unit.max(), 10 * assumed), _points_aside(problem)
    if assumed:
        colder = np.geomspace(assumed, assumed / 10, 2 + count // 4)[:0:-1]
        warmer = np.geomspace(assumed, top if count > 1 else 10 * assumed, count + 1)[1:]
    else:
        colder, warmer = [], np.geomspace(top / 1000, top, count + 1)
    x = np.array([*colder, assumed, *warmer])
    defended, undefended = [], []
    for point in x:
        if point == assumed:
            defended.append(_reliable(result))
            undefended.append(_reliable(before))
        else:
            changed = _at_temperatures(problem, point * unit)
            defended.append(_outcome(changed, result.defense))
            # On the largest models the comparison is not worth a second solve.
            undefended.append(_outcome(changed, None) if count > 1 else None)
    title = "Attacker's temperature" if alike else "Factor on each attacker's temperature"
    return Curve(title, x, float(assumed), defended, undefended)


def over_belief(problem: Problem, result: Result, before: Outcome) -> Curve | None:
    """With every decoy's reward scaled by factors between 0 and 2, if any has a reward."""
    if not any(result.defense.decoys.values()):
        return None
    unlimited = problem.spec.defense.model_copy(update={"budget": None, "max_reward": None})
    changed = _with_spec(problem, problem.spec.model_copy(update={"defense": unlimited}))

    def believed(factor: float) -> Outcome | None:
        decoys = {label: y * factor for label, y in result.defense.decoys.items()}
        return _outcome(changed, replace(result.defense, decoys=decoys))

    count = _points_aside(problem)
    x = 1 + np.arange(-count, count + 1) / (count + 1)
    defended = [_reliable(result) if factor == 1 else believed(factor) for factor in x.tolist()]
    return Curve("Perceived decoy reward / planned", x, 1.0, defended, [_reliable(before)] * len(x))


def _points_aside(problem: Problem) -> int:
    """How many points a curve gets on each side of the assumed one."""
    size = sum(attacker.graph.transitions.nnz for attacker in problem.attackers)
    return int(np.clip(2_000_000 // max(size, 1), 1, 9))


def _at_temperatures(problem: Problem, temperatures: np.ndarray) -> Problem:
    spec, changes = problem.spec, [{"temperature": float(t)} for t in temperatures]
    if spec.attackers:
        pairs = zip(spec.attackers, changes, strict=True)
        update = {"attackers": [kind.model_copy(update=change) for kind, change in pairs]}
    else:
        update = {"attacker": spec.attacker.model_copy(update=changes[0])}
    return _with_spec(problem, spec.model_copy(update=update))


def _with_spec(problem: Problem, spec: Spec) -> Problem:
    graphs = [attacker.graph for attacker in problem.attackers]
    return Problem._from_spec(spec, graphs, problem.source)


def _outcome(problem: Problem, defense: Defense | None) -> Outcome | None:
    try:
        return _reliable(evaluate(problem, defense))
    except (InputError, ConvergenceError):
        return None


def _reliable(outcome: Outcome) -> Outcome | None:
    return outcome if outcome.converged else None
