"""An optax optimizer whose numbers are traced, so that sweeping them compiles nothing."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from decoyjax.methods.optimizers import OptimizingMethod

_CONSTANT_RATE = ("optimistic_adam", "rprop", "sm3")
"""These take no schedule."""


class Optimizer(eqx.Module):
    choice: str | optax.GradientTransformation = eqx.field(static=True)
    numbers: dict[str, Any]
    flags: tuple[tuple[str, Any], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, choice: str | optax.GradientTransformation, arguments: dict[str, Any]) -> Self:
        numbers = {key: np.float64(x) for key, x in arguments.items() if isinstance(x, float)}
        return cls(
            choice, numbers, tuple(item for item in arguments.items() if item[0] not in numbers)
        )

    @classmethod
    def chosen_in(cls, method: OptimizingMethod) -> Self | None:
        return None if method.optimizer is None else cls.of(method.optimizer, method.optimizer_args)

    def build(self, learning_rate: Array, steps: Array) -> optax.GradientTransformationExtraArgs:
        """A named optimizer's learning rate decays to 0 along a cosine."""
        if not isinstance(self.choice, str):
            return optax.with_extra_args_support(self.choice)

        def schedule(count: Array) -> Array:
            done = jnp.minimum(count / jnp.maximum(steps, 1), 1).astype(learning_rate.dtype)
            return learning_rate * (1 + jnp.cos(jnp.pi * done)) / 2

        factory = partial(getattr(optax, self.choice), **self.numbers, **dict(self.flags))
        scheduled = self.choice not in _CONSTANT_RATE
        return optax.with_extra_args_support(
            factory(learning_rate=schedule if scheduled else learning_rate)
        )


def step(
    optimizer: optax.GradientTransformationExtraArgs,
    state: Any,
    vector: Array,
    loss: Array,
    gradient: Array,
    loss_at: Callable[[Array], Array],
) -> tuple[Array, Any]:
    """One update, with all that a line search may ask for. The state keeps its types."""
    extra = {"value": loss, "grad": gradient, "value_fn": loss_at}
    with jax.numpy_dtype_promotion("standard"):  # optax mixes its step counts with floats.
        update, new = optimizer.update(gradient, state, vector, **extra)
    new = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(old)), new, state)
    return vector + jnp.asarray(update, vector.dtype), new
