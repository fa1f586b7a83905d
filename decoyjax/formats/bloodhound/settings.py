"""The keys of [model] that only a directory has."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from decoyjax.schema import Schema

TierZeroSource = Literal["auto", "rules", "marks"]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class DirectorySettings(Schema):
    leave_out: Annotated[list[str], BeforeValidator(_as_list)] = Field(default_factory=list)
    """Kinds of edge that the attacker does not use."""
    starts: Literal["with_path", "all"] = "with_path"
    """Whether those who have no path count among the starts."""
    tier_zero: TierZeroSource = "auto"
