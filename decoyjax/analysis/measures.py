"""The things to do that make up a defense."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from decoyjax.analysis import NOISE
from decoyjax.game.levers import Lever
from decoyjax.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Measure:
    kind: str
    """Such as "tripwire", "fix" or "decoy"."""
    name: str
    """As a defense lists it."""
    amount: float | None
    """None for a yes-or-no measure."""
    price: float | None
    """None for an amount."""
    lever: Lever = field(repr=False)
    member: int = field(repr=False)
    """Its number among the lever's names."""
    entries: list[int] = field(repr=False)
    """Where it stands in a defense's vector. A placed decoy has its reward and its switch."""

    @classmethod
    def at(cls, problem: Problem, entry: int, amount: float = 1.0) -> Self:
        space = problem.space
        pairs = zip(problem.levers, space.parts, strict=True)
        lever, member = next((x, entry - part.start) for x, part in pairs if entry < part.span.stop)
        entries = [entry] if (switch := int(space.switch[entry])) == space.size else [entry, switch]
        figures = (None, float(space.price[entry])) if lever.binary else (float(amount), None)
        return cls(lever.kind or lever.key, lever.names[member], *figures, lever, member, entries)

    def covered(self, attacker: int) -> np.ndarray:
        """The states or choices of that attacker's graph that a step other than a decoy covers."""
        covers = self.lever.covers[attacker]
        span = slice(*covers.indptr[self.member : self.member + 2])
        return covers.indices[span][covers.data[span] > 0]


def measures_in(problem: Problem, vector: np.ndarray) -> list[Measure]:
    """Without what was in place already, and without amounts that are only noise."""
    space = problem.space
    binary = np.arange(space.size) >= space.continuous
    used = np.where(binary, vector > space.lower, vector > NOISE * space.scale)
    placed = np.append(used, False)[space.switch]
    used[space.switches] = False
    return [Measure.at(problem, n, vector[n]) for n in np.flatnonzero(used | placed).tolist()]
