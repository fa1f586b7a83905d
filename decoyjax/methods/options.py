"""The settings of a design method."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field

from decoyjax.errors import InputError, located
from decoyjax.game.levers import Levers
from decoyjax.game.problem import Problem
from decoyjax.schema import Schema

Progress = Callable[[str, float], None]
"""Called with a stage's name and the share of it that is done."""

Count = Annotated[int, Field(ge=1, le=1_000_000)]
Positive = Annotated[float, Field(gt=0)]

IRL_ONLY = ("barrier", "rounds", "tolerance", "optimizer")


class Options(Schema):
    """`design` documents these. None means the method's own default."""

    method: Literal["gradient", "irl"] = "gradient"
    starts: Count | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    steps: Count | None = None
    learning_rate: Positive | None = None
    certify: Positive | None = None
    time_limit: Positive | None = None
    barrier: Positive | None = None
    rounds: Count | None = None
    tolerance: Annotated[float, Field(ge=0)] | None = None
    optimizer: Any = None

    def check(self, problem: Problem) -> None:
        """Refuse whatever the method would have to ignore."""
        self._check_alone()
        with located(problem.source):
            levers = Levers.of(problem)
            if not levers.size:
                raise InputError(
                    "there is nothing to design. Add decoys, candidates, hardening or conceal "
                    "under [defense]."
                )
            if levers.decoys.names and problem.spec.defense.budget is None:
                raise InputError("the key 'defense.budget' is missing. Add it to design decoys.")
            if self.method == "irl":
                _check_irl(problem)

    def _check_alone(self) -> None:
        for key in IRL_ONLY:
            if self.method != "irl" and getattr(self, key) is not None:
                raise InputError(
                    f"{key} is a setting of method irl. Remove it, or use that method."
                )
        if self.optimizer is not None and self.learning_rate is not None:
            raise InputError("an optimizer brings its own learning rate. Remove learning_rate.")
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise InputError("optimizer must be an optax optimizer, such as optax.adam(0.1).")
        if self.time_limit is not None and self.certify is None:
            raise InputError("time_limit bounds the certificate. Remove it, or set certify.")


def _check_irl(problem: Problem) -> None:
    for unsupported, what in [
        (len(problem.attackers) > 1, "several [[attackers]]"),
        (problem.attackers[0].temperature == 0, "temperature 0, which has no likelihood"),
        (problem.spec.defense.candidates, "a choice among candidates"),
    ]:
        if unsupported:
            raise InputError(f"method irl cannot serve {what}. Use method gradient.")
