"""Strict validation of nested settings, with errors that name the key and the remedy."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from decoyjax.errors import InputError, suggestion


def _whole_number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def plain(value: Any) -> Any:
    """NumPy scalars and tuples, as Python callers pass them, become what TOML would give."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


Label = Annotated[str, BeforeValidator(_whole_number_as_text)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Weight = Annotated[float, Field(ge=-1e15, le=1e15)]


class Schema(BaseModel):
    """A table of settings. Unknown keys, NaN and values of the wrong type are refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def parse(cls, data: Any, prefix: str = "") -> Self:
        """Validate `data`. `prefix` is the dotted key under which the user wrote it."""
        with cls._explaining(prefix):
            return cls.model_validate(plain(data))

    @classmethod
    @contextmanager
    def _explaining(cls, prefix: str = "") -> Iterator[None]:
        """Turn a failed validation into an InputError."""
        try:
            yield
        except ValidationError as error:
            # A misspelt key also leaves a key missing, and the misspelling is the cause.
            fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
            raise InputError(_explain(cls, fault, prefix)) from None


def _explain(schema: type[Schema], fault: Mapping[str, Any], prefix: str) -> str:
    path = fault["loc"]
    key = prefix + "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in path
    )
    key = key.lstrip(".")
    match fault["type"]:
        case "extra_forbidden":
            return f"unknown key {key!r}. {_key_hint(schema, path)}"
        case "missing":
            return f"the key {key!r} is missing. Add it."
        case "value_error":
            return f"{key}: {fault['ctx']['error']}" if key else str(fault["ctx"]["error"])
        case "model_type" | "dict_type":
            demand = 'be a table, like { key = "value" }'
        case "list_type":
            demand = "be a list in [brackets]"
        case "string_type":
            demand = "be text in quotes"
        case "float_type":
            demand = "be a number, with a decimal point and no quotes"
        case _:
            demand = fault["msg"].removeprefix("Input should ")
    return f"{key or 'the content'} is {repr(fault['input'])[:80]}, but it should {demand}."


def _key_hint(schema: type[Schema], path: Sequence[Any]) -> str:
    # In TOML a key belongs to the last header above it, which is easy to miss.
    if len(path) > 1 and path[-1] in schema.model_fields:
        return f"Move {path[-1]!r} up, above the first [table]."
    table: type[BaseModel] = schema
    for part in path[:-1]:
        if part in table.model_fields:
            table = _table_in(table.model_fields[part].annotation) or table
    for name, entry in table.model_fields.items():
        inner = _table_in(entry.annotation)
        if inner and path[-1] in inner.model_fields:
            return f"Did you mean {f'{name}.{path[-1]}'!r}?"
    return suggestion(str(path[-1]), table.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
