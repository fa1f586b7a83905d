"""The levers that a problem may use. A new one is listed in the three places below."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cache
from typing import Any, Self

from pydantic import create_model

from decoyjax.errors import InputError
from decoyjax.game.levers.base import Lever
from decoyjax.game.levers.concealment import Concealment, ConcealmentSettings
from decoyjax.game.levers.decoys import Decoys, DecoySettings
from decoyjax.game.levers.fixes import Fixes, FixSettings
from decoyjax.game.levers.hardening import Hardening, HardeningSettings
from decoyjax.game.levers.measures import MeasureSettings
from decoyjax.game.levers.placement import Placement
from decoyjax.game.levers.tripwires import Tripwires, TripwireSettings
from decoyjax.schema import Amount, Label, Schema

FORMAT = 1
"""Of results, and so of the defenses in them."""

LEVERS: tuple[type[Lever], ...] = (Decoys, Hardening, Concealment, Placement, Fixes, Tripwires)
"""In the order in which they apply. The binary ones come last, and those that may share a budget
stand together."""


class DefenseSpec(
    MeasureSettings,
    FixSettings,
    TripwireSettings,
    ConcealmentSettings,
    HardeningSettings,
    DecoySettings,
):
    """The [defense] table."""


@dataclass(frozen=True)
class Defense:
    """What the defender deploys, by name. A name that is missing gets 0, or is not deployed.

    Every function that takes a Defense also takes a dict with these keys.

    Attributes:
        decoys: The fake reward on each decoy. A candidate is a decoy only if it is named here.
        costs: The cost that each hardening entry adds.
        concealment: How much of each target's reward is hidden.
        tripwires: Where tripwires are added to those that the problem already has.
        fixes: The fixes that are added to those that the problem already has.

    Examples:
        >>> import decoyjax as dj
        >>> dj.Defense(decoys={"11": 1.5}).to_dict()
        {'decoys': {'11': 1.5}, 'costs': {}}
    """

    decoys: Mapping[str, float] = field(default_factory=dict)
    costs: Mapping[str, float] = field(default_factory=dict)
    concealment: Mapping[str, float] = field(default_factory=dict)
    tripwires: Sequence[str] = ()
    fixes: Sequence[str] = ()

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Build a defense from plain data.

        Args:
            data: The `defense` object of a result, or a whole result.

        Returns:
            The defense. Its names are checked only when it is used with a problem.

        Raises:
            InputError: If a key is unknown, an amount is negative, or the format is too new.
        """
        prefix = ""
        if isinstance(data, Mapping) and "defense" in data:
            if data.get("format", FORMAT) != FORMAT:
                raise InputError(
                    f"this result has format {data['format']!r}, and this version of decoyjax "
                    f"reads format {FORMAT}. Upgrade decoyjax."
                )
            data, prefix = data["defense"], "defense"
        return cls(**_stored_defense().parse(data, prefix).model_dump(exclude_unset=True))

    def to_dict(self) -> dict[str, Any]:
        """Convert the defense to plain data.

        Returns:
            A dict that always has `decoys` and `costs`, and the other keys where they are set.
        """
        unset = Defense()
        return {
            key: dict(value) if isinstance(value, Mapping) else _listed(value)
            for key, value in vars(self).items()
            if key in ("decoys", "costs") or value not in (None, getattr(unset, key))
        }


def _listed(value: Any) -> Any:
    """Text stays text, so that it is refused and not read as a list of letters."""
    return value if isinstance(value, str) else list(value)


@cache
def _stored_defense() -> type[Schema]:
    binary = {lever.key for lever in LEVERS if lever.binary}
    keys: dict[str, Any] = {
        one.name: (list[Label], []) if one.name in binary else (dict[Label, Amount], {})
        for one in fields(Defense)
    }
    return create_model("Defense", __base__=Schema, **keys)
