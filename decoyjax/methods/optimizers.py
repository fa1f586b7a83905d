"""The settings that choose an optax optimizer, shared by the methods that take steps."""

import inspect
from typing import Any, Self

from pydantic import Field, model_validator

from decoyjax.errors import suggestion
from decoyjax.methods.base import Method
from decoyjax.methods.common import Positive

LEARNING_RATE = 0.1


class OptimizingMethod(Method):
    optimizer: Any = None
    """The name of an optax optimizer, or one that you have built. None is the method's own."""
    optimizer_args: dict[str, float | int | bool] = Field(default_factory=dict)
    """The arguments of a named optimizer, other than its learning rate."""
    learning_rate: Positive = LEARNING_RATE
    """The first step, as a share of the largest target reward."""

    @model_validator(mode="after")
    def _optimizer_fits(self) -> Self:
        if isinstance(self.optimizer, str):
            check_named(self.optimizer, self.optimizer_args)
        elif self.optimizer_args:
            raise ValueError('optimizer_args are for a named optimizer. Add optimizer = "adam".')
        elif self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise ValueError('optimizer must be a name such as "adam", or optax.adam(0.1).')
        elif self.optimizer is not None and self.learning_rate != LEARNING_RATE:
            raise ValueError("an optimizer brings its own learning rate. Remove learning_rate.")
        return self


def check_named(name: str, arguments: dict[str, Any]) -> None:
    import optax

    takes_rate = (
        key for key, value in vars(optax).items() if "learning_rate" in _parameters(value)
    )
    known = [key for key in takes_rate if not key.startswith(("scale_by", "_"))]
    if name not in known:
        missing = f"optax has no optimizer {name!r} that takes a learning rate."
        raise ValueError(f"{missing} {suggestion(name, known)}")
    allowed = [key for key in _parameters(getattr(optax, name)) if key != "learning_rate"]
    for key in arguments.keys() - {*allowed}:
        raise ValueError(f"optimizer_args: {name} takes no {key!r}. {suggestion(key, allowed)}")
    try:
        getattr(optax, name)(learning_rate=LEARNING_RATE, **arguments)
    except (TypeError, ValueError) as error:
        raise ValueError(f"optax.{name} cannot be built from these settings: {error}") from None


def _parameters(function: Any) -> list[str]:
    return [*inspect.signature(function).parameters] if inspect.isfunction(function) else []
