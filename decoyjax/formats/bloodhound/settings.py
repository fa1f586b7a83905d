"""The keys of [model] that only a directory has."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Protocol

from pydantic import BeforeValidator, Field

from decoyjax.schema import Schema

TierZeroSource = Literal["auto", "rules", "marks"]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class DirectorySettings(Schema):
    leave_out: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)
    """Kinds of edge that the attacker does not use."""
    tier_zero: TierZeroSource = "auto"


class Settings(Protocol):
    """All that a directory reads from [model]."""

    @property
    def leave_out(self) -> Sequence[str]: ...
    @property
    def tier_zero(self) -> TierZeroSource: ...
    @property
    def detection(self) -> float: ...
    @property
    def default_probability(self) -> float | None: ...
    @property
    def probabilities(self) -> Mapping[str, float]: ...
    @property
    def foothold(self) -> Sequence[str]: ...
    @property
    def model_fields_set(self) -> set[str]: ...
