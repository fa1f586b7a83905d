"""Control flow that stays cheap under vmap."""

from collections.abc import Callable
from typing import TypeVar

from jax import lax
from jaxtyping import Array, Bool

T = TypeVar("T")


def when(condition: Bool[Array, ""], update: Callable[[T], T], value: T) -> T:
    """`update(value)` if `condition` holds, else `value`.

    Under vmap `lax.cond` always runs both branches. A loop runs only if some lane needs it.
    """

    def once(carry: tuple[Array, T]) -> tuple[Array, T]:
        return ~carry[0], update(carry[1])

    return lax.while_loop(lambda carry: carry[0], once, (condition, value))[1]
