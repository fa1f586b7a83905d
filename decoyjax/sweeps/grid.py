"""The [grid] of a sweep: which settings vary, and over which values."""

import difflib
import json
import math
import re
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

from decoyjax.errors import InputError, located, suggestion
from decoyjax.game.described import described
from decoyjax.methods import METHODS, Method
from decoyjax.methods.common import CommonOptions
from decoyjax.methods.options import method_class
from decoyjax.problem.keys import key_parts
from decoyjax.problem.spec import Spec

MAX_POINTS = 100_000
_METHOD_KEYS = ("method", "solve.method")
_CLOSE_SPELLING = 0.75
"""A bare key this like a method's setting is taken for a misspelling of it."""
_TABLES_OF_NAMES = ("targets", "start", "probabilities", "attackers")
"""Their keys are the user's own names, in which a dot separates nothing."""


class Axis(NamedTuple):
    key: str
    """As the user wrote it. It heads a column."""
    path: tuple[str, ...]
    """The key's parts. A method setting always begins with "solve"."""
    values: list[Any]

    @property
    def of_method(self) -> bool:
        return self.path[0] == "solve"


def axes_of(grid: Mapping[str, Any], fixed: Mapping[str, Any]) -> list[Axis]:
    """`fixed` is the [solve] table."""
    entries = dict(_flattened(grid, ""))
    known = _method_settings([fixed.get("method"), *(entries.get(key) for key in _METHOD_KEYS)])
    taken = {_method_path([name], known): f"{name} under [solve]" for name in fixed}
    axes = []
    for key, values in _flattened(grid, ""):
        with located(f"grid key {key}"):
            axis = Axis(key, _path(key, known), _values(values))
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
    return json.loads(json.dumps(described(value)), parse_constant=str)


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


def _method_settings(choices: list[Any]) -> list[str]:
    """Those of the built-in methods, and of any Method among these `choices` or lists of them."""
    each = [one for choice in choices for one in (choice if isinstance(choice, list) else [choice])]
    own = [method_class(one) for one in each if isinstance(one, Method | type)]
    fields = (name for kind in (*METHODS.values(), *own) for name in kind.model_fields)
    return [*dict.fromkeys(["method", *CommonOptions.model_fields, *fields])]


def _path(key: str, known: list[str]) -> tuple[str, ...]:
    first, *rest = key_parts(key)
    if first == "solve":
        return _method_path(rest or [""], known)
    misspelt = not rest and difflib.get_close_matches(first, known, cutoff=_CLOSE_SPELLING)
    if first not in (*Spec.model_fields, "model") and (first in known or misspelt):
        return _method_path([first, *rest], known)
    return (first, *rest)


def _method_path(parts: list[str], known: list[str]) -> tuple[str, ...]:
    if parts[0] not in known:
        raise InputError(f"unknown method setting {parts[0]!r}. {suggestion(parts[0], known)}")
    return ("solve", *parts)
