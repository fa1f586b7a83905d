"""The [grid] of a sweep: which settings vary, and over which values."""

import difflib
import json
import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats.overrides import key_parts
from decoyjax.game.spec import Spec
from decoyjax.methods.options import Options

MAX_POINTS = 100_000
METHOD_SETTINGS = [name for name in Options.model_fields if name != "optimizer"]
_TABLES_OF_NAMES = ("targets", "start", "probabilities", "attackers")
"""Their keys are the user's own names, in which a dot separates nothing."""


class Axis(NamedTuple):
    key: str
    """As the user wrote it. It heads a column."""
    path: tuple[str, ...]
    """The key's parts. A method setting is always ("solve", name)."""
    values: list[Any]

    @property
    def of_method(self) -> bool:
        return self.path[0] == "solve"


def axes_of(grid: Mapping[str, Any], fixed: Mapping[str, Any]) -> list[Axis]:
    """`fixed` is the [solve] table."""
    taken = {_method_path(name): f"{name} under [solve]" for name in fixed}
    axes = []
    for key, values in _flattened(grid, ""):
        with located(f"grid key {key}"):
            axis = Axis(key, _path(key), _values(values))
            if axis.path in taken:
                raise InputError(f"it sets the same as {taken[axis.path]}. Remove one.")
        taken[axis.path] = key
        axes.append(axis)
    if not axes:
        raise InputError('the grid is empty. Add a line like "defense.budget" = [1, 2] to [grid].')
    if (size := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        raise InputError(
            f"the grid has {size:,} points, and the limit is {MAX_POINTS:,}. Use fewer values."
        )
    return axes


def crossed(axes: list[Axis]) -> Iterator[tuple[Any, ...]]:
    """Each point's values, with the last key changing fastest."""
    return product(*(axis.values for axis in axes))


def storable(value: Any) -> Any:
    """`value` as JSON can hold it. NaN and dates, which TOML allows, become text."""
    return json.loads(json.dumps(value, default=str), parse_constant=str)


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, entry in table.items():
        if prefix.endswith(tuple(f"{table}." for table in _TABLES_OF_NAMES)):
            name = json.dumps(name, ensure_ascii=False) if re.search("[.=\"']", name) else name
        if isinstance(entry, Mapping) and entry:
            yield from _flattened(entry, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", entry


def _values(values: Any) -> list[Any]:
    if not isinstance(values, list | range) or not values:
        raise InputError(f"it is {values!r}, but it should be a list of values, like [1, 2].")
    return list(values[: MAX_POINTS + 1])


def _path(key: str) -> tuple[str, ...]:
    first, *rest = key_parts(key)
    if first == "solve":
        return _method_path(".".join(rest))
    unknown = not rest and first not in (*Spec.model_fields, "model")
    if unknown and difflib.get_close_matches(first, Options.model_fields, cutoff=0.75):
        return _method_path(first)
    return (first, *rest)


def _method_path(name: str) -> tuple[str, ...]:
    if name == "optimizer":
        raise InputError("a sweep cannot record an optimizer. Sweep learning_rate or steps.")
    if name not in METHOD_SETTINGS:
        raise InputError(f"unknown method setting {name!r}. {suggestion(name, METHOD_SETTINGS)}")
    return ("solve", name)
