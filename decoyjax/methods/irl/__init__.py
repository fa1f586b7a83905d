"""The paper's method: project a wanted policy onto the inducible ones, improve it, and repeat."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from decoyjax.errors import InputError as InputError
from decoyjax.errors import located as located
from decoyjax.methods.common import Count as Count
from decoyjax.methods.common import Defenses as Defenses
from decoyjax.methods.common import Positive as Positive
from decoyjax.methods.irl.settings import IRLSettings
from decoyjax.methods.optimizers import OptimizingMethod as OptimizingMethod
from decoyjax.problem.problem import Problem as Problem

if TYPE_CHECKING:
    from decoyjax.methods.search import Search


class IRL(IRLSettings):
    name: ClassVar[str] = "irl"

    def search(self, search: "Search") -> Mapping[str, Any]:
        from decoyjax.methods.irl.loop import search_irl

        return search.problem.space.split(search_irl(search, self))
