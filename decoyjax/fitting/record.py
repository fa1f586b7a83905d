"""The result of a fit, as plain data."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field

from decoyjax.errors import InputError, located
from decoyjax.formats.text import read_text
from decoyjax.game.levers import FORMAT
from decoyjax.problem.keys import key_parts
from decoyjax.schema import Amount, Schema


class _Stored(Schema):
    model_config = ConfigDict(extra="ignore")

    format: Literal[1] = 1
    estimates: dict[str, float]
    standard_errors: dict[str, Amount | None]
    log_likelihood: float | None
    converged: bool
    covariance: dict[str, dict[str, float]] = Field(default_factory=dict)
    at_limit: list[str] = Field(default_factory=list)
    warnings: list[str] = Field(default_factory=list)
    episodes: int = 0
    steps: int = 0


@dataclass(frozen=True, kw_only=True)
class Fit:
    """The settings under which some traces are likeliest. Keys are spelt as they were given.

    Attributes:
        estimates: By key, in the key's own units. `load_problem(path, fit.estimates)` gives the
            problem at these values.
        standard_errors: By key. It is None for a key that the traces cannot identify.
        log_likelihood: The log-likelihood of the traces at the estimates.
        converged: Whether the search ended at a maximum.
        covariance: The covariance of each two estimates, by both keys. It leaves out the directions
            that the traces cannot identify.
        at_limit: The keys whose estimate is at an end of their range.
        warnings: Reasons to doubt the estimates, as sentences.
        episodes: How many attacks were read.
        steps: How many steps were read.
    """

    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float | None]
    log_likelihood: float
    converged: bool
    covariance: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False)
    at_limit: Sequence[str] = ()
    warnings: Sequence[str] = ()
    episodes: int = 0
    steps: int = 0

    def to_dict(self) -> dict[str, Any]:
        """Convert the fit to plain data.

        Returns:
            The object that `decoyjax fit --json` prints.
        """
        known = self.log_likelihood if math.isfinite(self.log_likelihood) else None
        return {"format": FORMAT, **asdict(self), "log_likelihood": known}

    def without(self, keys: Iterable[str]) -> Self:
        """The same fit, with no estimate for these keys."""
        paths = [*map(key_parts, keys)]
        kept = {key: x for key, x in self.estimates.items() if key_parts(key) not in paths}
        return replace(self, estimates=kept)

    def require_convergence(self) -> None:
        """Raise InputError unless the search ended at a maximum."""
        if not self.converged:
            raise InputError("the fit did not converge. Fit again, with more starts or fewer keys.")

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n"

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a fit.

        Args:
            path: A file from `decoyjax fit --out` or `--json`.

        Returns:
            The fit.

        Raises:
            InputError: If the file holds something else.
        """
        text = read_text(Path(path))
        with located(path):
            try:
                data = json.loads(text)
            except (ValueError, RecursionError):
                data = None
            if not isinstance(data, dict) or "estimates" not in data:
                raise InputError("this is not a fit. Write one with `decoyjax fit --out FILE`.")
            stored = _Stored.parse(data).model_dump(exclude={"format"})
        known = stored.pop("log_likelihood")
        return cls(**stored, log_likelihood=math.nan if known is None else known)
