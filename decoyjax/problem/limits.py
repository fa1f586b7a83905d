"""The choices of yes-or-no measures that the budgets allow."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from decoyjax.problem.allocation import Selection
from decoyjax.problem.space import SLACK, DefenseSpace


@dataclass(frozen=True, eq=False)
class Limits:
    space: DefenseSpace
    budgets: tuple[tuple[slice, float], ...]
    """Spans of entries, which may overlap, and what each may cost."""

    @classmethod
    def of(cls, space: DefenseSpace) -> Self:
        return cls(space, tuple((x.span, float(x.budget)) for x in space.groups if x.binary))

    def capped(self, price: float) -> Self:
        """With a limit on all the measures together as well."""
        return replace(self, budgets=(*self.budgets, (self.space.measures, price)))

    def lifted(self) -> Self:
        """Without the limits on measures. A kind that is switched off beside another stays off."""
        first = self.space.measures.start
        some = any(budget for span, budget in self.budgets if span.start >= first)
        kept = [(span, x) for span, x in self.budgets if span.start < first or (some and not x)]
        return replace(self, budgets=tuple(kept))

    def price(self, chosen: Iterable[int]) -> float:
        """Of the measures. A decoy's place costs nothing."""
        return float(self.space.price[_within(self.space.measures, chosen)].sum())

    @cached_property
    def offered(self) -> np.ndarray:
        """[N] mask of the entries that a defense can choose."""
        return self.affordable(())

    @cached_property
    def most_measures(self) -> int:
        """How many a defense can add, if it takes the cheapest."""
        entries = np.flatnonzero(self.offered)
        return len(self.first_of(entries[np.argsort(self.space.price[entries], kind="stable")]))

    @cached_property
    def most_price(self) -> float:
        """No defense costs more."""
        return self.most_price_of(self.offered)

    def most_price_of(self, usable: np.ndarray) -> float:
        """The same, if it takes only the entries in this mask."""
        space, prices = self.space, self.space.price * usable
        own = [x for x in self.budgets if x[0].start >= space.measures.start]
        excess = [max(prices[span].sum() - x, 0) for span, x in own if span != space.measures]
        caps = [budget for span, budget in own if span == space.measures]
        return float(min([prices[space.measures].sum() - sum(excess), *caps]))

    def affordable(self, chosen: Selection) -> np.ndarray:
        """[N] mask of the entries that could be added."""
        mask = self.space.lower == 0
        mask[: self.space.continuous] = mask[[*chosen]] = False
        for span, spare in self._spare(chosen):
            mask[span] &= self.space.price[span] <= spare
        return mask

    def overspent(self, chosen: Selection) -> list[int]:
        """The entries that take from a budget which is exceeded."""
        over = (_within(span, chosen) for span, spare in self._spare(chosen) if spare < 0)
        return sorted({entry for entries in over for entry in entries if self.space.price[entry]})

    def first_of(
        self, wanted: Iterable[int], chosen: Selection = (), most: float = np.inf
    ) -> Selection:
        """`chosen`, and up to `most` of `wanted` as they can be afforded, the first ones first."""
        taken, spare = {*chosen}, [[span, left] for span, left in self._spare(chosen)]
        wanted = np.fromiter(wanted, int)
        for entry, price in zip(wanted.tolist(), self.space.price[wanted].tolist(), strict=True):
            if len(taken) >= len(chosen) + most:
                break
            own = [pair for pair in spare if pair[0].start <= entry < pair[0].stop]
            if entry not in taken and all(price <= left for _, left in own):
                taken.add(entry)
                for pair in own:
                    pair[1] -= price
        return tuple(sorted(taken))

    def all_selections(self, most: float) -> list[Selection] | None:
        """The smallest first, or None if there are more than `most`."""
        found: list[Selection] = [()]
        for chosen in found:
            if len(chosen) == self.most_measures:
                break
            later = np.flatnonzero(self.affordable(chosen)[(first := max(chosen, default=0)) :])
            if len(found) + len(later) > most:
                return None
            found += [(*chosen, first + entry) for entry in later.tolist()]
        return found

    def _spare(self, chosen: Selection) -> Iterator[tuple[slice, float]]:
        for span, budget in self.budgets:
            yield span, budget * SLACK - float(self.space.price[_within(span, chosen)].sum())


def _within(span: slice, entries: Iterable[int]) -> list[int]:
    return [entry for entry in entries if span.start <= entry < span.stop]
