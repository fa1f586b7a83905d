"""From the keys that a user frees to their settings, or to the reason for a refusal."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self, get_args, get_origin

import numpy as np

from decoyjax.errors import InputError, located, suggestion
from decoyjax.problem.free import attackers, defender
from decoyjax.problem.free.defender import ENDINGS, EXCEPTIONS, LIMITS, MEASURES
from decoyjax.problem.free.model import DEFAULT, DETECTION, SLIP, ModelKeys, is_model_number
from decoyjax.problem.free.setting import Path, Setting
from decoyjax.problem.keys import key_of, key_parts
from decoyjax.problem.problem import Problem
from decoyjax.problem.spec import AttackerType, Spec
from decoyjax.schema import Schema

_STRUCTURE = "It is part of the problem's structure, so load the problem again to change it."


@dataclass(frozen=True, eq=False)
class FreeSettings:
    keys: Sequence[str]
    """As they were given."""
    settings: Sequence[Setting]
    models: ModelKeys

    @classmethod
    def of(cls, problem: Problem, keys: Sequence[str]) -> Self:
        models, found = ModelKeys(problem), dict[Path, tuple[str, Setting]]()
        for key in keys:
            with located(f"cannot free {key}"):
                setting = setting_of(models, key)
                if (twin := found.setdefault(setting.path, (key, setting))[0]) != key:
                    raise InputError(f"it is the same key as {twin}. Remove one.")
        for key, setting in found.values():
            for other in (x for x in setting.companions if x not in found):
                raise InputError(
                    f"cannot free {key}: setting it makes a table of targets without "
                    f"{other[-1]!r}. Free {key_of(*other)} too, or write out that table."
                )
        # A key that follows a free one waits for a value of its own.
        settings = [
            replace(x, given=False) if x.inherits in found else x for _, x in found.values()
        ]
        return cls([key for key, _ in found.values()], settings, models)

    @staticmethod
    def paths_of(problem: Problem, keys: Iterable[str]) -> list[Path]:
        """Each key in its one standard spelling."""
        models, paths = ModelKeys(problem), []
        for key in keys:
            with located(f"cannot free {key}"):
                paths.append(setting_of(models, key).path)
        return paths

    @staticmethod
    def paths_among(problem: Problem, keys: Iterable[str]) -> set[Path]:
        """The same, for those of the keys that can be freed."""
        models, paths = ModelKeys(problem), set[Path]()
        for key in keys:
            with suppress(InputError):
                paths.add(setting_of(models, key).path)
        return paths

    @property
    def blocks(self) -> set[str]:
        return {x.block for setting in self.settings for x in setting.claims if x.items.size}

    def loaded(self, block: str) -> tuple[np.ndarray, np.ndarray]:
        """A block's numbers, and the rank of the fixed setting behind each."""
        name, _, number = block.partition(" ")
        if name == "chances":
            claiming = (x for x in self.settings if any(c.block == block for c in x.claims))
            free = {x.path[-1] for x in claiming if x.path[-2] == "probabilities"}
            return self.models.chances(int(number)).without(free)
        values = np.array(_loaded(self.models.problem, name, int(number or 0)), float, ndmin=1)
        return values, np.full(len(values), np.inf)


def _loaded(problem: Problem, name: str, number: int) -> Any:
    spec, one = problem.spec, problem.attackers[number]
    match name.split("."):
        case ["discount"]:
            return spec.discount
        case ["objective", *rest]:
            return spec.defender_discount if rest else problem.ending_weights
        case ["weights"]:
            return [kind.weight for kind in spec.attackers]
        case ["temperature" | "belief"]:
            return [getattr(each, name) for each in problem.attackers]
        case ["rewards"]:
            return [*one.targets.values()]
        case ["slip" | "detection"]:
            return getattr(one.graph.chances, name)
        case ["defense", field]:
            return np.inf if (value := getattr(spec.defense, field)) is None else value
        case kind, field:
            lever = next(lever for lever in problem.levers if lever.key == kind)
            return getattr(lever, field) if field == "effect" else defender.numbers(lever, field)


def setting_of(models: ModelKeys, key: str) -> Setting:
    """Raises InputError, with the reason, for a key that cannot be freed."""
    problem, path, number = models.problem, tuple(key_parts(key)), None
    if path[0] == "attackers" and path[2:]:
        names = [kind.name for kind in problem.spec.attackers]
        if path[1] not in names:
            raise InputError(f"there is no attacker {path[1]!r}. {suggestion(path[1], names)}")
        number, path = names.index(path[1]), path[2:]
    setting = _shared_or_own(models, number, path)
    if setting is None and number is None:
        setting = _defenders(problem, path)
    if setting is None:
        raise InputError(_why_not(problem, key, Spec if number is None else AttackerType, path))
    setting.range.check("it", setting.value)
    return setting


def _shared_or_own(models: ModelKeys, number: int | None, path: Path) -> Setting | None:
    problem = models.problem
    match path:
        case ("targets", label):
            return attackers.reward(problem, number, label)
        case ("model", *_) if is_model_number(path[1:]):
            return models.setting(number, path[1:])
        case ("weight",) if number is not None:
            return attackers.weight(problem, number)
    shared = path[:-1] == (("attacker",) if number is None else ())
    trait = shared and path[-1] in attackers.TRAITS
    return attackers.trait(problem, number, path[-1]) if trait else None


def _defenders(problem: Problem, path: Path) -> Setting | None:
    match path:
        case ("discount",):
            return defender.discount(problem)
        case ("objective", field) if field in (*ENDINGS, "discount"):
            return defender.objective(problem, field)
        case ("defense", field) if field in LIMITS:
            return defender.limit(problem, field)
        case ("defense", kind, field) if field in MEASURES.get(kind, ()):
            return defender.measure(problem, kind, field)
        case ("defense", kind, field, name) if EXCEPTIONS.get(field) in MEASURES.get(kind, ()):
            return defender.measure(problem, kind, field, name)
    return None


def _why_not(problem: Problem, key: str, schema: type[Schema], path: Path) -> str:
    hint = suggestion(key, (key_of(*known) for known in _known(problem)))
    if path[0] == "start":
        return (
            "start probabilities must sum to 1, so none can vary alone. Give each start an "
            "attacker type, and free their weights."
        )
    if "targets" in path[:-2] or "probabilities" in path[:-2]:
        return 'a name with a dot needs quotes, as in targets."10.0.0.1".'
    if path[0] == "model":
        return (
            "of [model], only grid.slip, detection, default_probability and probabilities.NAME "
            f"can vary. The rest is its structure. {hint}"
        )
    kinds: set[Any] = {schema}
    for part in path:
        tables = [x for x in kinds if isinstance(x, type) and issubclass(x, Schema)]
        if not tables or part not in tables[0].model_fields:
            return f"there is no such key. {hint}"
        kinds = {*_kinds(tables[0].model_fields[part].annotation)}
    if float in kinds:
        return "it guides the search, and is no part of the game."
    return f"it is {'a whole number' if int in kinds else 'not a number'}. {_STRUCTURE}"


def _kinds(annotation: Any) -> Iterator[Any]:
    """The types that a field may have."""
    yield annotation if isinstance(annotation, type) else None
    for inner in get_args(annotation) if get_origin(annotation) not in (dict, list) else ():
        yield from _kinds(inner)


def _known(problem: Problem) -> Iterator[Path]:
    yield from [("discount",), *(("attacker", field) for field in attackers.TRAITS)]
    yield from (("model", *key) for key in (DETECTION, SLIP, DEFAULT))
    yield from (("targets", label) for label in problem.target_rewards)
    yield from (("objective", field) for field in (*ENDINGS, "discount"))
    yield from (("defense", field) for field in LIMITS)
    yield from (("defense", kind, field) for kind in MEASURES for field in MEASURES[kind])
    for kind in problem.spec.attackers:
        yield from (("attackers", kind.name, field) for field in ("weight", *attackers.TRAITS))
