"""Settings as JSON can hold them, so that a folder knows which sweep it belongs to."""

import functools
import hashlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from decoyjax.errors import InputError

_DIGITS = 12
"""Of a digest that stands in for an array or a function's source."""
_DEEPEST = 12
"""Objects that nest deeper than this probably hold themselves."""


def described(value: Any, depth: int = 0) -> Any:
    """An object is its name and its fields. A function is its name, source and closure."""
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth > _DEEPEST:
        raise InputError(f"a sweep cannot record {type(value).__name__}. Give it simpler fields.")
    inner = functools.partial(described, depth=depth + 1)
    if isinstance(value, Mapping):
        return {str(key): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [*map(inner, value)]
    if hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        return array.item() if not array.ndim else f"array {_digest(array.tobytes())}"
    if isinstance(value, functools.partial):
        return {"function": inner(value.func), "args": inner(value.args), **inner(value.keywords)}
    if inspect.isroutine(value) or isinstance(value, type) or hasattr(value, "__wrapped__"):
        return _definition(inspect.unwrap(value), depth)
    if not hasattr(value, "__dict__"):
        return str(value)
    fields = {key: item for key, item in vars(value).items() if not key.startswith("_")}
    return {"type": _definition(type(value), depth), **inner(fields)}


def _definition(value: Any, depth: int) -> Any:
    try:
        source = f" {_digest(inspect.getsource(value).encode())}"
    except (OSError, TypeError):  # It was typed at a prompt, or is built in.
        source = ""
    ours = getattr(value, "__module__", "").startswith("decoyjax.")
    name = getattr(value, "__name__", type(value).__name__) + source * (not ours)
    cells = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    bound = [*cells, *(getattr(value, "__defaults__", None) or ())]
    if inspect.ismethod(value):
        bound.append(value.__self__)
    return [name, described(bound, depth + 1)] if bound else name


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]
