"""A user's function as a pytree, so that it can pass through `jit` inside a Game."""

from collections.abc import Callable, Hashable
from typing import Any, Self

import equinox as eqx
import jax

from decoyjax.errors import InputError
from decoyjax.game.described import described


class _Static:
    """Compares by value where that is possible, and else by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value
        try:
            self.key = (hash(value), value)
        except TypeError:
            self.key = (id(value), None)

    def __hash__(self) -> int:
        return self.key[0]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and self.key == other.key


class UserFunction(eqx.Module):
    """The arrays of a callable module are leaves, so they can be differentiated and mapped."""

    arrays: list[Any]
    rest: _Static = eqx.field(static=True)
    name: str = eqx.field(static=True)

    @classmethod
    def of(cls, function: Callable[..., Any], role: str) -> Self:
        if not callable(function):
            raise InputError(f"{role} is {function!r}, but it should be a function.")
        leaves, structure = jax.tree.flatten(function)
        arrays = [leaf if eqx.is_array(leaf) else None for leaf in leaves]
        others = tuple(_Static(None if eqx.is_array(leaf) else leaf) for leaf in leaves)
        name = getattr(function, "__name__", type(function).__name__)
        state = _state([type(function), *(other.value for other in others)])
        return cls(arrays, _Static((structure, others, state)), name)

    def __call__(self, *args: Any) -> Any:
        structure, others, _ = self.rest.value
        pairs = zip(self.arrays, others, strict=True)
        leaves = [other.value if array is None else array for array, other in pairs]
        return jax.tree.unflatten(structure, leaves)(*args)


def _state(parts: list[Any]) -> Hashable:
    """A program keeps the attributes and globals that it was traced with, so they key it."""
    try:
        return repr(described(parts))
    except (InputError, TypeError, ValueError):
        return object()
