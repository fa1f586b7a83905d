"""The default method: climb the objective itself, through the attacker's response."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from decoyjax.errors import InputError as InputError
from decoyjax.errors import located as located
from decoyjax.methods.common import Count as Count
from decoyjax.methods.common import Defenses as Defenses
from decoyjax.methods.common import Positive as Positive
from decoyjax.methods.gradient.settings import GradientSettings
from decoyjax.methods.optimizers import OptimizingMethod as OptimizingMethod
from decoyjax.problem.problem import Problem as Problem

if TYPE_CHECKING:
    from decoyjax.methods.search import Search


class Gradient(GradientSettings):
    name: ClassVar[str] = "gradient"

    def search(self, search: "Search") -> Mapping[str, Any]:
        from decoyjax.methods.gradient.stages import design

        return search.problem.space.split(design(search, self))

    def refine(
        self, search: "Search", x: Mapping[str, Any], suggestions: Sequence[Mapping[str, Any]]
    ) -> Mapping[str, Any]:
        from decoyjax.methods.gradient.stages import refine

        space = search.problem.space
        return space.split(refine(search, self, space.join(x), [*map(space.join, suggestions)]))
