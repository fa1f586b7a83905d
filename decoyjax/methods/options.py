"""The settings of one design: a method with its own fields, and those that every method shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from decoyjax.errors import InputError, located, suggestion
from decoyjax.game.levers.effects import MeasureLever
from decoyjax.methods import METHODS
from decoyjax.methods.base import Method, name_of
from decoyjax.methods.common import CommonOptions
from decoyjax.problem.problem import Problem

DEFAULT_METHOD = "gradient"


@dataclass(frozen=True, eq=False)
class Options:
    method: Method
    shared: CommonOptions
    given: Mapping[str, Any]
    """What tells this design from others. The defaults of a method that was named are not in it,
    so that a release which adds a setting can still resume a sweep."""

    @classmethod
    def parse(cls, settings: Mapping[str, Any], prefix: str = "") -> Self:
        """From flat keys. None stands for the default."""
        own = {key: value for key, value in settings.items() if value is not None}
        choice = own.pop("method", DEFAULT_METHOD)
        shared = CommonOptions.parse(
            {key: own.pop(key) for key in CommonOptions.model_fields if key in own}, prefix
        )
        if isinstance(shared.objective, str | Mapping):
            raise InputError("objective takes a Python function. Set weights under [objective].")
        if shared.time_limit is not None and shared.certify is None:
            raise InputError("time_limit bounds the certificate. Remove it, or set certify.")
        kind = method_class(choice)
        for key in own.keys() - kind.model_fields:
            _refuse_foreign(key, kind)
        if "learning_rate" in own and hasattr(own.get("optimizer"), "update"):
            raise InputError("an optimizer brings its own learning rate. Remove learning_rate.")
        method = kind.parse((dict(choice) if isinstance(choice, Method) else {}) | own, prefix)
        given = {
            key: value for key, value in shared if value != CommonOptions.model_fields[key].default
        }
        given |= {key: value for key, value in method if key in own or not isinstance(choice, str)}
        if choice != DEFAULT_METHOD:
            given["method"] = choice if isinstance(choice, str) else name_of(method)
        return cls(method, shared, given)

    @property
    def seed(self) -> int:
        return self.shared.seed

    def flat(self) -> dict[str, Any]:
        """Every setting, defaults included."""
        return {"method": name_of(self.method), **dict(self.shared), **dict(self.method)}

    def check(self, problem: Problem) -> None:
        """Refuse whatever the method would have to ignore."""
        with located(problem.source):
            if not problem.levers:
                raise InputError(
                    "there is nothing to design. Add decoys, candidates, hardening, conceal, "
                    "tripwires or fixes under [defense]."
                )
            goal = problem.spec.objective.max_breach is not None
            if goal and not any(isinstance(lever, MeasureLever) for lever in problem.levers):
                raise InputError(
                    "objective.max_breach asks for the cheapest tripwires and fixes, and the "
                    "problem has none. Add [defense.tripwires] or [defense.fixes]."
                )
            if goal and self.shared.objective is not None:
                raise InputError("objective.max_breach replaces your own objective. Remove one.")
            for lever in problem.levers:
                if (
                    lever.needs_budget
                    and not (goal and lever.binary)
                    and lever.budget.amount is None
                ):
                    raise InputError(
                        f"the key 'defense.{lever.budget.key}' is missing. "
                        f"Add it to design {lever.key}."
                    )
            self.method.check(problem)


def method_class(choice: Any) -> type[Method]:
    """Of a name, a Method or its class."""
    if isinstance(choice, Method):
        return type(choice)
    if isinstance(choice, type) and issubclass(choice, Method):
        return choice
    if isinstance(choice, str | np.str_) and choice in METHODS:
        return METHODS[choice]
    names = " or ".join(map(repr, METHODS))
    raise InputError(f"method is {choice!r}, but it should be {names}, or from Python a Method.")


def _refuse_foreign(key: str, kind: type[Method]) -> None:
    for name, other in METHODS.items():
        if key in other.model_fields:
            raise InputError(f"{key} is a setting of method {name}. Remove it, or use that method.")
    known = [*kind.model_fields, *CommonOptions.model_fields, "method"]
    raise InputError(f"unknown key {key!r}. {suggestion(key, known)}")
