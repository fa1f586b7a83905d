"""One free key, and the numbers of a game that it sets.

Those numbers come in named blocks, such as the rewards of one attacker type. Several keys may claim
one number, as `discount` and `objective.discount` do. Of the keys that have been given a value the
lowest rank decides, and if there is none the number stays as it was loaded.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from decoyjax.errors import InputError

Path = tuple[str, ...]
"""The parts of a key, in one standard spelling."""
LARGEST = 1e15


class Range(NamedTuple):
    low: float
    high: float
    low_open: bool = False
    high_open: bool = False
    why: str = ""
    """Why an end is left out, where a problem file would allow it."""

    def holds(self, value: Any) -> Any:
        """For one range, or for arrays of them."""
        above = (value > self.low) | ((value == self.low) & (self.low_open ^ True))
        return above & ((value < self.high) | ((value == self.high) & (self.high_open ^ True)))

    def check(self, key: str, value: float) -> None:
        if not self.holds(value):
            low = f"{'above' if self.low_open else 'at least'} {self.low:g}"
            high = f"{'below' if self.high_open else 'at most'} {self.high:g}"
            why = self.why if value in (self.low, self.high) else ""
            raise InputError(f"{key} is {value:g}, but it must be {low} and {high}. {why}".strip())


AMOUNT, WEIGHT = Range(0, LARGEST), Range(-LARGEST, LARGEST)
SHARE, CHANCE = Range(0, 1), Range(0, 1, low_open=True)


class Claim(NamedTuple):
    block: str
    items: np.ndarray
    rank: float = 0

    @property
    def kind(self) -> tuple[str, int]:
        """The block's name, and the number of the type whose it is, or else 0."""
        name, _, number = self.block.partition(" ")
        return name, int(number or 0)


def claim(block: str, *items: int) -> Claim:
    """On these items, or on the only one."""
    return Claim(block, np.array(items or [0]))


@dataclass(frozen=True, eq=False)
class Setting:
    path: Path
    value: float
    range: Range
    claims: Sequence[Claim]
    given: bool = True
    """False for a key that the problem leaves out."""
    inherits: Path | None = None
    """The key that this one follows until it is given, and then replaces."""
    companions: Sequence[Path] = field(default_factory=list)
    """The keys that must be given whenever this one is."""


def one_value(values: Sequence[float] | np.ndarray) -> float:
    """The default of a key that is left out, from the numbers that it would set."""
    low, high = min(values), max(values)
    if high - low > 1e-12 * high:
        raise InputError(
            f"it is not set, and what it would replace ranges from {low:g} to {high:g}, so it "
            "has no value to start from. Set it in the problem first."
        )
    return float(high)
