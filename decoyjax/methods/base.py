"""What a design method is."""

import abc
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from decoyjax.problem.problem import Problem
from decoyjax.schema import Schema, plain

if TYPE_CHECKING:
    from decoyjax.methods.search import Search


class Method(Schema):
    """The base class of a design method.

    Subclass it, declare the settings as annotated fields, and write `search`. Pass an instance to
    `design` as `method`. Each field can then be given to `design` as a keyword, and swept.

    Args:
        **settings: Values for the fields that the subclass declares.

    Attributes:
        name: What results call the method. By default it is the name of the class.

    Raises:
        InputError: If a setting is unknown, or has the wrong type.

    Examples:
        >>> import decoyjax as dj
        >>> class EqualSplit(dj.Method):
        ...     each: float = 1.0
        ...
        ...     def search(self, search):
        ...         decoys = dict.fromkeys(search.game.names["decoys"], self.each)
        ...         return search.game.encode({"decoys": decoys})
        >>> problem = dj.load_problem("configs/paper/attack_graph.toml")
        >>> dj.design(problem, method=EqualSplit(each=1.5)).defense.decoys
        {'11': 1.5, '13': 1.5}
    """

    name: ClassVar[str] = ""
    history_step: ClassVar[str] = "Step"
    history_note: ClassVar[str] = "The value of each start as the search went on."
    """These two explain `history` in a report."""

    def __init__(self, /, **settings: Any) -> None:
        with self._explaining():
            super().__init__(**plain(settings))

    # Pydantic would otherwise validate through __init__, and wrap its error in another.
    __init__.__pydantic_base_init__ = True  # pyright: ignore[reportFunctionMemberAccess]

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot serve. By default all are accepted.

        Args:
            problem: The problem, before any search.

        Raises:
            InputError: If the method cannot serve it.
        """

    @abc.abstractmethod
    def search(self, search: "Search") -> Mapping[str, Any]:
        """Search for a defense. Every subclass must write this.

        Args:
            search: The problem, its game, and helpers that score defenses in batches.

        Returns:
            The best `x` found, laid out as by `Game.encode`. It must be feasible.
        """

    def refine(
        self, search: "Search", x: Mapping[str, Any], suggestions: Sequence[Mapping[str, Any]]
    ) -> Mapping[str, Any]:
        """Consider the good defenses that a certificate comes across. By default they are ignored.

        Args:
            search: The design in progress.
            x: The best defense so far.
            suggestions: The certificate's defenses, each laid out like `x`.

        Returns:
            The `x` to keep.
        """
        return x


def name_of(method: Method) -> str:
    return vars(type(method)).get("name") or type(method).__name__


def refines(method: Method) -> bool:
    return type(method).refine is not Method.refine
