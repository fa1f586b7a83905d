"""The [model] table of a problem file: one source, and the settings that it uses."""

import codecs
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from decoyjax.formats.bloodhound import DirectorySettings
from decoyjax.formats.limits import MAX_STATES
from decoyjax.formats.overrides import as_spelt_in
from decoyjax.schema import Label, Schema

_ENUMERATED = {"detection", "max_states", "probabilities", "foothold", "remember", "encoding"}
OPTIONS = {
    "grid": set(),
    "transitions": {"encoding", "decimal", "sheet", "detection"},
    "mulval": _ENUMERATED | {"default_probability"},
    "nasim": _ENUMERATED,
    "bloodhound": {"detection", "probabilities", "default_probability", "foothold"}
    | set(DirectorySettings.model_fields),
    "prism": {"costs", "max_states", "encoding"},
    "drn": {"costs", "max_states", "encoding"},
}
"""Each source, and the other keys that go with it. `names` goes with all."""


def _cell_name(value: Any) -> Any:
    return ",".join(map(str, value)) if isinstance(value, list) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _text_encoding(name: str) -> str:
    try:
        known = codecs.lookup(name).name
    except (LookupError, ValueError):
        known = ""
    # Python also has codecs for escapes and compression, which are not for files.
    families = ("utf", "cp", "iso", "mac", "koi", "gb", "big", "euc", "shift", "ascii", "tis")
    if not known.startswith(families):
        raise ValueError(f'{name!r} is not a known encoding. Use one like "cp1252" or "utf-16".')
    return known


def _distinct_names(names: dict[str, str]) -> dict[str, str]:
    for name, count in Counter(names.values()).items():
        if count > 1:
            raise ValueError(f"{name!r} stands for two things. Give each its own name.")
        if not name.strip() or name.startswith("{") or " + " in name or name == "all":
            raise ValueError(f"{name!r} cannot be a name. Use plain words.")
    return names


Probability = Annotated[float, Field(ge=0, le=1)]


class GridSettings(Schema):
    rows: Annotated[int, Field(ge=1)]
    cols: Annotated[int, Field(ge=1)]
    slip: Annotated[float, Field(ge=0, le=0.5)] = 0.1
    walls: list[Annotated[str, BeforeValidator(_cell_name)]] = Field(default_factory=list)


class ModelSettings(DirectorySettings):
    grid: GridSettings | None = None
    transitions: str | None = None
    mulval: str | None = None
    nasim: str | None = None
    bloodhound: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    prism: str | None = None
    drn: str | None = None

    names: Annotated[dict[str, Label], AfterValidator(_distinct_names)] = Field(
        default_factory=dict
    )
    encoding: Annotated[str, AfterValidator(_text_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Label | None = None
    detection: Probability = 0.0
    default_probability: Probability = 0.8
    probabilities: dict[str, Probability] = Field(default_factory=dict)
    foothold: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)
    remember: Literal["all", "needed"] | None = None
    max_states: Annotated[int, Field(ge=1, le=MAX_STATES)] | None = None
    costs: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        named = [source for source in OPTIONS if getattr(self, source) is not None]
        if len(named) != 1:
            found = " and ".join(named) or "no source"
            raise ValueError(f"it names {found}. Set exactly one of {', '.join(OPTIONS)}.")
        for key in sorted(self.model_fields_set - OPTIONS[self.source] - {self.source, "names"}):
            users = " or ".join(source for source in OPTIONS if key in OPTIONS[source])
            raise ValueError(f"{key} goes with {users}, not with {self.source}. Remove it.")
        return self

    @property
    def source(self) -> str:
        return next(source for source in OPTIONS if getattr(self, source) is not None)


class Goals(NamedTuple):
    """The labels that decide how much of a MulVAL, NASim or BloodHound model is kept."""

    targets: tuple[str, ...] | None = None
    """None for the model's own."""
    decoys: tuple[str, ...] = ()
    sensors: tuple[str, ...] = ()
    candidates: tuple[str, ...] = ()
    levers_at: tuple[tuple[str, str], ...] = ()
    """The label and the action of each lever that acts only under a label."""
    hardening: bool = False
    """Whether the defender can add costs."""
    starts: tuple[str, ...] = ()
    """For a directory, the labels that the problem starts at."""

    @property
    def labels(self) -> set[str]:
        return {*(self.targets or ()), *self.decoys, *self.sensors, *self.candidates}


def merge_models(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """An attacker's keys over [model]. Another source drops the keys that it has no use for."""
    for source in OPTIONS.keys() & own.keys() - shared.keys():
        unused = set(OPTIONS).union(*OPTIONS.values()) - OPTIONS[source]
        shared = {key: value for key, value in shared.items() if key not in unused}
    theirs, ours = shared.get("probabilities"), own.get("probabilities")
    if isinstance(theirs, Mapping) and isinstance(ours, Mapping):
        respelt = {as_spelt_in(ours, name, shared): chance for name, chance in theirs.items()}
        shared = {**shared, "probabilities": respelt}
    return _merged(shared, own)


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        merged[key] = _merged(base[key], value) if both else value
    return merged
