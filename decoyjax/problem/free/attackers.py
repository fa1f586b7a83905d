"""The keys that describe the attackers: temperatures, beliefs, weights and rewards."""

from collections.abc import Mapping, Sequence

from decoyjax.errors import InputError, suggestion
from decoyjax.problem.free.setting import AMOUNT, SHARE, Path, Setting, claim, one_value
from decoyjax.problem.problem import Problem

_TEMPERATURE = AMOUNT._replace(
    low_open=True,
    why="At 0 the attacker is rational, which is another kind of game, with no derivatives.",
)
TRAITS = {"temperature": _TEMPERATURE, "belief": SHARE}


def prefix(problem: Problem, number: int | None) -> Path:
    return () if number is None else ("attackers", problem.attackers[number].name)


def owns(problem: Problem, number: int, field: str) -> bool:
    """Whether this type has its own `field`, and does not take the shared one."""
    kinds = problem.spec.attackers
    return bool(kinds) and getattr(kinds[number], field) is not None


def trait(problem: Problem, number: int | None, field: str) -> Setting:
    """`attacker.FIELD`, or that of the type with this number."""
    shared = ("attacker", field)
    if number is None:
        heirs = [n for n in range(len(problem.attackers)) if not owns(problem, n, field)]
        value = getattr(problem.spec.attacker, field)
        return Setting(shared, value, TRAITS[field], [claim(field, n) for n in heirs])
    own, value = owns(problem, number, field), getattr(problem.attackers[number], field)
    path, claims = (*prefix(problem, number), field), [claim(field, number)]
    return Setting(path, value, TRAITS[field], claims, own, None if own else shared)


def weight(problem: Problem, number: int) -> Setting:
    path, value = (*prefix(problem, number), "weight"), problem.spec.attackers[number].weight
    return Setting(path, value, AMOUNT, [claim("weights", number)])


def reward(problem: Problem, number: int | None, name: str) -> Setting:
    """A key of a table that the problem leaves out makes that table, with no other target in it."""
    every, head = problem.attackers, (*prefix(problem, number), "targets")
    if number is None:
        types = [n for n in range(len(every)) if not owns(problem, n, "targets")]
        table, given = problem.spec.targets, problem.spec.targets is not None
    else:
        types, table, given = [number], every[number].targets, owns(problem, number, "targets")
    tables = [every[n].targets for n in types] or [table or {}]
    if any(one.keys() != tables[0].keys() for one in tables):
        raise InputError("the attackers have different targets. Free attackers.NAME.targets.LABEL.")
    label = _label(problem, tables[0], name)
    return Setting(
        path=(*head, label),
        value=one_value([one[label] for one in tables]),
        range=AMOUNT,
        claims=[claim(f"rewards {n}", [*every[n].targets].index(label)) for n in types],
        given=given,
        inherits=None if given or number is None else ("targets", label),
        companions=[] if given else [(*head, other) for other in tables[0] if other != label],
    )


def _label(problem: Problem, targets: Mapping[str, float], name: str) -> str:
    spellings: Sequence[str] = [x for one in problem.attackers for x in one.graph.spellings(name)]
    for label in (x for x in spellings if x in targets):
        return label
    raise InputError(
        f"{name!r} is not one of those targets, and a new one would change where attacks end. "
        + suggestion(name, targets)
    )
