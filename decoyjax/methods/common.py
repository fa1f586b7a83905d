"""What every design method shares: its common options, and the types of its settings."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from decoyjax.game.levers import Defense
from decoyjax.schema import Schema

Progress = Callable[[str, float], None]
"""Called with a stage's name and the share of it that is done."""

Count = Annotated[int, Field(ge=1, le=1_000_000)]
Positive = Annotated[float, Field(gt=0)]
Defenses = list[
    Annotated[
        dict[str, Any], BeforeValidator(lambda d: d.to_dict() if isinstance(d, Defense) else d)
    ]
]


class CommonOptions(Schema):
    """`design` documents these."""

    seed: Annotated[int, Field(ge=0)] = 0
    certify: Positive | None = None
    time_limit: Positive | None = None
    batch_size: Count | None = None
    precision: Literal["float32", "float64"] = "float64"
    objective: Any = None
    attacker_model: Any = None
