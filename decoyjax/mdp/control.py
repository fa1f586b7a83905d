"""Control flow over lanes. A lane's result never depends on the lanes beside it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool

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


def packed(scalars: Sequence[ArrayLike], like: Array) -> Array:
    """Numbers of each lane as the rows of one array, with the float type and the lanes of `like`.

    XLA compiles a kernel for each array that a loop carries, however small. Counts stay exact up
    to 2^24.
    """
    shape = (len(scalars), *like.shape[1:])
    constants = [x if isinstance(x, int | float) else 0 for x in scalars]
    result = lax.broadcast_in_dim(np.array(constants, like.dtype), shape, (0,))
    for here, x in zip(np.eye(len(scalars), dtype=bool), scalars, strict=True):
        if not isinstance(x, int | float):
            number = jnp.broadcast_to(lax.convert_element_type(x, like.dtype), shape)
            result = lax.select(lax.broadcast_in_dim(here, shape, (0,)), number, result)
    return result
