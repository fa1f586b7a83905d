"""Slips that leave a problem file valid TOML, but put a key in the wrong place."""

from collections.abc import Mapping
from typing import Any

from decoyjax.errors import InputError
from decoyjax.formats.settings import OPTIONS, ModelSettings
from decoyjax.problem.spec import Spec


def check_layout(settings: Mapping[str, Any]) -> None:
    """Name the remedy, where validation would only name the type that it expected."""
    if "problem" in settings and "grid" in settings:
        raise InputError("this is a sweep, not a problem. Run it with `decoyjax sweep`.")
    _check_model(settings)
    if isinstance(settings.get("attackers"), Mapping):
        raise InputError("[attackers] needs two brackets. Write [[attackers]] above each type.")
    if isinstance(settings.get("attacker"), list):
        raise InputError("for several types write [[attackers]], and for one [attacker].")
    for key in ("targets", "start"):
        _check_names(key, settings.get(key))
    for key in ("probabilities", "names"):
        _check_names(f"model.{key}", settings.get("model", {}).get(key))


def _check_model(settings: Mapping[str, Any]) -> None:
    """In TOML a key belongs to the last header above it, which is easy to miss."""
    for key in settings.keys() & ModelSettings.model_fields:
        raise InputError(f"unknown key {key!r}. Move it under [model].")
    model = settings.get("model", {})
    if not isinstance(model, Mapping):
        raise InputError(f"model should be a table. Write [model], and one of {list(OPTIONS)}.")
    for key in model.keys() & Spec.model_fields:
        raise InputError(f"unknown key 'model.{key}'. Move {key!r} up, above the first [table].")


def _check_names(key: str, table: Any) -> None:
    """Without quotes, TOML makes nested tables of a name like 10.0.0.1."""
    for first, value in table.items() if isinstance(table, Mapping) else ():
        name = first
        while isinstance(value, Mapping) and value:
            part, value = next(iter(value.items()))
            name = f"{name}.{part}"
        if name != first:
            raise InputError(f'{key}: a name with a dot needs quotes. Write "{name}".')
