"""What a design method is."""

import abc
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from decoyjax.problem.problem import Problem
from decoyjax.schema import Schema, plain

if TYPE_CHECKING:
    from decoyjax.methods.search import Search


class Method(Schema):
    """Subclass it, declare the settings as annotated fields, and write `search`.

    Each field can then be passed to `design`, and swept.
    """

    name: ClassVar[str] = ""
    """For results. By default the name of the class."""
    history_step: ClassVar[str] = "Step"
    history_note: ClassVar[str] = "The value of each start as the search went on."
    """These two explain `history` in a report."""

    def __init__(self, /, **settings: Any) -> None:
        with self._explaining():
            super().__init__(**plain(settings))

    # Pydantic would otherwise validate through __init__, and wrap its error in another.
    __init__.__pydantic_base_init__ = True  # pyright: ignore[reportFunctionMemberAccess]

    def check(self, problem: Problem) -> None:
        """Raise InputError if the method cannot serve `problem`."""

    @abc.abstractmethod
    def search(self, search: "Search") -> Mapping[str, Any]:
        """The best `x` that the method finds."""

    def refine(
        self, search: "Search", x: Mapping[str, Any], suggestions: Sequence[Mapping[str, Any]]
    ) -> Mapping[str, Any]:
        """A certificate offers the good defenses that it meets. By default they are ignored."""
        return x


def name_of(method: Method) -> str:
    return vars(type(method)).get("name") or type(method).__name__


def refines(method: Method) -> bool:
    return type(method).refine is not Method.refine
