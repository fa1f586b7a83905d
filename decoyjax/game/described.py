"""Settings and functions as JSON can hold them, to tell whether they have changed.

A folder knows its sweep by this, and a compiled program its objective or attacker model.
"""

import functools
import hashlib
import inspect
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from decoyjax.errors import InputError

_DIGITS = 12
"""Of a digest that stands in for an array or a function's source."""
_DEEPEST = 24
_DATA = (int, float, str, list, tuple, dict, Namespace, SimpleNamespace)


def described(value: Any, within: tuple[int, ...] = ()) -> Any:
    """An object is its name and its fields. A function is its name, its source, and what it reads
    from its closure and its module. `within` has the ids of the objects that hold `value`.
    """
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if id(value) in within:
        return "itself"
    if len(within) > _DEEPEST:
        raise InputError(f"a sweep cannot record {type(value).__name__}. Give it simpler fields.")
    inner = functools.partial(described, within=(*within, id(value)))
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
        name, bound = _definition(inspect.unwrap(value))
        return [name, *map(inner, bound)] if bound else name
    if not hasattr(value, "__dict__"):
        return str(value)
    own = _ours(type(value)) or hasattr(value, "model_dump")
    fields = {key: x for key, x in vars(value).items() if not key.startswith("_" if own else "__")}
    return {"type": inner(type(value)), **{key: inner(x) for key, x in fields.items()}}


def _definition(value: Any) -> tuple[str, list[Any]]:
    """Its name, and the values that it depends on."""
    name = getattr(value, "__name__", type(value).__name__)
    if _ours(value):
        return name, [value.__self__] if inspect.ismethod(value) else []
    with suppress(OSError, TypeError):  # It was typed at a prompt, or is built in.
        name += f" {_digest(inspect.getsource(value).encode())}"
    cells = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
    bound = [*cells, *(getattr(value, "__defaults__", None) or ())]
    bound += (getattr(value, "__kwdefaults__", None) or {}).values()
    if inspect.ismethod(value):
        bound.append(value.__self__)
    for function in vars(value).values() if isinstance(value, type) else [value]:
        bound += _globals_read(function)
    return name, bound


def _globals_read(function: Any) -> Iterator[Any]:
    """Data, and the functions and objects of its own module. Libraries are taken to be constant."""
    if not inspect.isfunction(function := getattr(function, "__func__", function)):
        return
    module = function.__globals__.get("__name__")
    for name in _names(function.__code__) if module == function.__module__ else ():
        value = function.__globals__.get(name)
        own = getattr(value, "__module__", None) == module
        data = isinstance(value, _DATA) or hasattr(type(value), "__array__")
        if own or data or (is_dataclass(value) and not _ours(value)):
            yield value


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


def _ours(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).startswith("decoyjax.")


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]
