"""Changes to a problem file's settings, addressed by dotted keys."""

import re
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats.text import parse_toml
from decoyjax.problem.keys import KEY, key_parts


def parse_override(text: str) -> tuple[str, Any]:
    """Split "dotted.key=VALUE". The value is TOML if it can be, and else a string."""
    match = re.fullmatch(rf"({KEY})=(.*)", text, re.DOTALL)
    if not match:
        raise InputError(f"cannot read the setting {text!r}. Write it like defense.budget=2.")
    key, written = match[1].strip(), match[2].strip()
    try:
        (value,) = parse_toml(f"value = {written}").values()
    except ValueError:
        return key, written
    # As a number, the state 1.10 would become 1.1.
    names_a_state = key_parts(key)[-1] == "start" and not isinstance(value, str | dict)
    return key, written if names_a_state else value


def apply_overrides(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `settings` with each dotted key set."""
    changed = deepcopy(dict(settings))
    for key, value in overrides.items():
        with located(f"cannot set {key}"):
            *path, last = key_parts(key)
            table: Any = changed
            for part in path:
                table = _entry(table, part)
            if not isinstance(table, dict):
                raise InputError(f"{path[-1]!r} is not a table. Set it as a whole.")
            named = path[-1:] in (["targets"], ["probabilities"], ["prices"], ["catches"])
            table[as_spelt_in(table, last, changed.get("model")) if named else last] = deepcopy(
                value
            )
    return changed


def as_spelt_in(table: Mapping[str, Any], name: str, model: Any) -> str:
    """`name`, or its other spelling under `model.names` if that is the one in `table`."""
    names = model.get("names") if isinstance(model, Mapping) else None
    pairs = names.items() if isinstance(names, Mapping) and name not in table else ()
    twins = (x for pair in pairs if name in pair for x in pair if isinstance(x, str))
    return next((twin for twin in twins if twin in table), name)


def _entry(table: Any, part: str) -> Any:
    if isinstance(table, dict):
        return table.setdefault(part, [] if part == "attackers" else {})
    entries = table if isinstance(table, list) else []
    named = {str(one["name"]): one for one in entries if isinstance(one, dict) and "name" in one}
    if part not in named:
        raise InputError(f"there is no entry named {part!r}. {suggestion(part, named)}")
    return named[part]
