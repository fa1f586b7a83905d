"""Control flow over lanes. A lane's result never depends on the lanes beside it."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

T = TypeVar("T")


def where(condition: Bool[Array, ""], new: T, old: T) -> T:
    """`new` in the lanes where `condition` holds, and `old` in the others."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), new, old)


def when(condition: Bool[Array, ""], update: Callable[[T], T], value: T) -> T:
    """`update(value)` in the lanes where `condition` holds. It runs only if there are any."""
    return lax.cond(jnp.any(condition), _only(lambda _: condition, update), lambda x: x, value)


def repeat(unfinished: Callable[[T], Bool[Array, ""]], step: Callable[[T], T], state: T) -> T:
    """A while loop in which finished lanes keep their state."""
    return lax.while_loop(lambda s: jnp.any(unfinished(s)), _only(unfinished, step), state)


def _only(active: Callable[[T], Array], step: Callable[[T], T]) -> Callable[[T], T]:
    def masked(state: T) -> T:
        lanes = active(state)
        return where(lanes, step(state), state) if lanes.ndim else step(state)

    return masked
