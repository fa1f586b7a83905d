"""The settings of the method gradient, which load without JAX."""

from typing import Annotated, ClassVar

from pydantic import Field

from decoyjax.errors import InputError, located
from decoyjax.methods.common import Count, Defenses, Positive
from decoyjax.methods.optimizers import OptimizingMethod
from decoyjax.problem.problem import Problem

Repeats = Annotated[int, Field(ge=0, le=1_000_000)]


class GradientSettings(OptimizingMethod):
    """Temperatures are shares of the largest target reward."""

    history_step: ClassVar[str] = "Stage"
    history_note: ClassVar[str] = (
        "The value of each start as the search goes on. Its last steps may lift the returned "
        "defense above every line."
    )

    starts: Count | None = None
    """By default it follows the number of levers and the size of the model."""
    initial_defenses: Defenses = Field(default_factory=list)
    """Your own starts. They come first."""
    steps: Count = 6
    """Optimizer steps at each temperature of the annealing."""
    max_temperature: Positive = 0.1
    """Where annealing begins."""
    min_temperature: Positive = 1e-4
    """The temperature at which a rational attacker is climbed."""
    cooling: Annotated[float, Field(gt=1)] = 3.2
    """About this factor lies between one temperature and the next."""
    mutation_rounds: Repeats = 2
    """How often the best defenses are mutated and climbed again."""
    finalists: Count = 4
    """How many are climbed to convergence."""
    shortlist: Count = 12
    """How many measures of each kind get an exact look, in the order of the gradient."""
    restarts: Repeats | None = None
    """How often some measures are dropped and chosen again. By default it follows `effort`."""
    enumeration: bool = True
    """Whether to try every choice of measures where `effort` allows it."""
    effort: Positive = 1.0
    """Scales the work that the defaults above may take."""
    min_gain: Annotated[float, Field(ge=0)] = 1e-7
    """Measures are dropped while together they save at most this share of the value scale."""

    def check(self, problem: Problem) -> None:
        if self.starts is not None and self.starts < len(self.initial_defenses):
            given = len(self.initial_defenses)
            raise InputError(f"starts is {self.starts}, but {given} are given. Remove starts.")
        if not problem.space.continuous:
            for key in _FOR_AMOUNTS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise InputError(
                        f"{key} tunes the steps of decoy rewards, costs and concealment, and this "
                        "problem has only yes-or-no measures. Remove it."
                    )
        with located("initial_defenses"):
            for defense in self.initial_defenses:
                problem.space.encode(defense)


_FOR_AMOUNTS = ("optimizer", "learning_rate", "steps")
