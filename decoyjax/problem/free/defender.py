"""The keys of [objective] and [defense], and the discount."""

from copy import copy
from typing import Any

import numpy as np

from decoyjax.errors import InputError
from decoyjax.game.levers import Lever
from decoyjax.problem.endings import Ending
from decoyjax.problem.free.setting import (
    AMOUNT,
    CHANCE,
    WEIGHT,
    Claim,
    Path,
    Setting,
    claim,
    one_value,
)
from decoyjax.problem.problem import Problem

ENDINGS = ("target", "decoy", "sensor", "tripwire")
LIMITS = ("budget", "floor", "max_reward", "max_cost")
LIMITS += ("cost_budget", "conceal_budget", "measure_budget")
MEASURES = {"tripwires": ("catch", "price"), "fixes": ("effect", "price")}
"""The numbers in each table."""
EXCEPTIONS = {"catches": "catch", "prices": "price"}
_PROBE = 2**-30 * np.pi
"""A chance or price that nobody writes, which shows the measures that a key reaches."""


def discount(problem: Problem) -> Setting:
    shared = problem.spec.objective.discount is None
    claims = [claim("discount"), *[claim("objective.discount")] * shared]
    return Setting(("discount",), problem.spec.discount, CHANCE, claims)


def objective(problem: Problem, field: str) -> Setting:
    spec, path = problem.spec, ("objective", field)
    own = getattr(spec.objective, field) is not None
    if field == "discount":
        leader, claims = None if own else ("discount",), [claim("objective.discount")]
        return Setting(path, spec.defender_discount, CHANCE, claims, own, leader)
    ending = Ending[field.upper()]
    followed = ending == Ending.DECOY and spec.objective.tripwire is None
    endings = [ending, *[Ending.TRIPWIRE] * followed]
    claims = [claim("objective", x) for x in endings if x != Ending.TRIPWIRE or problem.catches]
    leader = None if own else ("objective", "decoy")
    return Setting(path, spec.ending_weights[ending], WEIGHT, claims, own, leader)


def limit(problem: Problem, field: str) -> Setting:
    value, path = getattr(problem.spec.defense, field), ("defense", field)
    claims = [claim(f"defense.{field}")]
    if value is None and field == "max_cost":
        return Setting(path, max(problem.target_rewards.values()), AMOUNT, claims, given=False)
    if value is None:
        raise InputError("the problem has no such limit, so there is no value to start from.")
    return Setting(path, value, AMOUNT, claims)


def measure(problem: Problem, kind: str, field: str, name: str | None = None) -> Setting:
    """`defense.KIND.FIELD`, or the exception to it under `name`."""
    path: Path = ("defense", kind, field)
    if (table := getattr(problem.spec.defense, kind)) is None:
        raise InputError(f"the problem has no {kind}. Add [defense.{kind}] first.")
    if field == "effect":
        return Setting(path, table.effect, CHANCE, [claim("fixes.effect")])
    number = EXCEPTIONS.get(field, field)
    if number == "price" and table.count is not None:
        raise InputError("count and prices are alternatives, and the problem has a count.")
    lever = next(lever for lever in problem.levers if lever.key == kind)
    block, allowed = f"{kind}.{number}", CHANCE if number == "catch" else AMOUNT
    if name is None:
        value = getattr(table, field)
        claims = [Claim(block, _reached(problem, lever, number, {field: _PROBE}), np.inf)]
        return Setting(path, 1.0 if value is None else value, allowed, claims)
    exceptions, name = getattr(table, field), _readable(problem, name)
    members = _reached(problem, lever, number, {field: {**exceptions, name: _PROBE}})
    if name not in exceptions and not members.size:
        raise InputError("it covers no measure, so it has no value and no effect.")
    value = exceptions[name] if name in exceptions else one_value(numbers(lever, number)[members])
    # A measure's own name counts for most, and then the group that was written last.
    rank = 0 if name in lever.names else 2 if name in exceptions else 1
    return Setting((*path, name), value, allowed, [Claim(block, members, rank)], name in exceptions)


def numbers(lever: Lever, field: str) -> np.ndarray:
    """[n] each member's `catch` or `price`."""
    return np.broadcast_to(getattr(lever, field), len(lever.names)).astype(float)


def _reached(problem: Problem, lever: Lever, number: str, update: dict[str, Any]) -> np.ndarray:
    spec, probed = problem.spec, copy(problem)
    table = getattr(spec.defense, lever.key)
    if number in update and not any(getattr(table, x, 0) for x in EXCEPTIONS):
        offered = np.broadcast_to(lever.lower, len(lever.names)) == 0
        return np.flatnonzero(offered | (number != "price"))
    defense = spec.defense.model_copy(update={lever.key: table.model_copy(update=update)})
    probed.spec = spec.model_copy(update={"defense": defense})
    return np.flatnonzero(numbers(lever.of(probed) or lever, number) == _PROBE)


def _readable(problem: Problem, name: str) -> str:
    """As the problem's tables spell a label, an action, or an action at a label."""
    names = {old: new for one in problem.attackers for old, new in one.graph.names.items()}
    return names.get(name) or "".join(names.get(part, part) for part in name.partition(":"))
