"""The settings of the method irl, which load without JAX."""

from typing import Annotated, ClassVar

from pydantic import Field

from decoyjax.errors import InputError, located
from decoyjax.methods.common import Count, Defenses, Positive
from decoyjax.methods.optimizers import OptimizingMethod
from decoyjax.problem.problem import Problem


class IRLSettings(OptimizingMethod):
    history_step: ClassVar[str] = "Round"
    history_note: ClassVar[str] = (
        "The defender's value after each round of projection and improvement. "
        "The best round of any start is returned."
    )

    starts: Count | None = None
    """By default those that you give, or else 3: the ideal policy and two random ones."""
    initial_policies: list[list[Annotated[float, Field(ge=0)]]] = Field(default_factory=list)
    """The first policy to project in each start, shaped like `game.respond(x).policy`."""
    initial_defenses: Defenses = Field(default_factory=list)
    """Where the first projection of each start begins."""
    steps: Count = 100
    """Optimizer steps in each projection."""
    rounds: Count = 20
    barrier: Positive = 1000.0
    """The paper's t, which divides the log barrier."""
    tolerance: Annotated[float, Field(ge=0)] = 1e-4
    """A start stops once a round changes its value by at most this share of the largest weight."""
    improvement_temperature: Positive | None = None
    """The paper's tau. By default the attacker's temperature, on the scale of the weights."""

    def check(self, problem: Problem) -> None:
        choices = [lever.key for lever in problem.levers if lever.binary]
        for unsupported, what in [
            (len(problem.attackers) > 1, "several [[attackers]]"),
            (problem.attackers[0].temperature == 0, "temperature 0, which has no likelihood"),
            (any(x.switches for x in problem.levers), "a choice among candidates"),
            (choices, f"a choice of {' and '.join(choices)}"),
        ]:
            if unsupported:
                raise InputError(f"method irl cannot serve {what}. Use method gradient.")
        given = max(len(self.initial_policies), len(self.initial_defenses))
        if self.starts is not None and self.starts < given:
            raise InputError(f"starts is {self.starts}, but {given} are given. Remove starts.")
        with located("initial_defenses"):
            for defense in self.initial_defenses:
                problem.space.encode(defense)
