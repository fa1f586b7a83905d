"""All the defenses of a problem, as vectors with an entry for each member of each lever.

The continuous levers come first, and then the binary ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from decoyjax.errors import InputError, suggestion
from decoyjax.game.levers import Defense, Lever

SLACK = 1 + 1e-9
"""A stored defense may pass a limit by this factor, for the rounding of its sum."""
_UNLIMITED = 1e15
"""The bound of an amount that has neither cap nor budget. No setting can be larger."""
_DUST = 1e-12
"""Amounts under this share of the reward scale are rounding error."""


@dataclass(frozen=True)
class Part:
    """One lever's share of the vector."""

    lever: type[Lever]
    names: tuple[str, ...] = field(hash=False)
    start: int
    upper_key: str
    budget_key: str
    limited: bool
    """Whether that budget is set."""

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.names))

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names, self.start)}


class Group(NamedTuple):
    """The entries that share one budget."""

    span: slice
    key: str
    budget: Any
    binary: bool


@dataclass(frozen=True, eq=False)
class DefenseSpace:
    """A pytree once JAX is loaded, with `parts` static. Only `split` and `groups` are traceable."""

    parts: tuple[Part, ...]
    lower: Any
    cap: Any
    """[N] each entry's own limit, whatever the budget."""
    upper: Any
    price: Any
    budgets: Any
    """[groups], infinite where there is none."""
    switch: Any
    """[N] the binary entry without which each entry is 0, or N if there is none."""
    scale: Any
    """The size of the attacker's rewards."""

    @classmethod
    def of(cls, levers: Sequence[Lever], scale: float) -> Self:
        starts = np.cumsum([0, *(len(lever.names) for lever in levers)]).tolist()
        parts = tuple(
            Part(
                type(lever),
                tuple(lever.names),
                start,
                lever.upper_key,
                lever.budget.key,
                lever.budget.amount is not None,
            )
            for lever, start in zip(levers, starts, strict=False)
        )

        def joined(values: Sequence[Any]) -> np.ndarray:
            each = [np.broadcast_to(v, len(p.names)) for v, p in zip(values, parts, strict=True)]
            return np.concatenate([np.zeros(0), *each])

        budgets = {
            key: np.inf if amount is None else amount for key, amount in (x.budget for x in levers)
        }
        most = [x.upper if x.binary else np.minimum(x.upper, budgets[x.budget.key]) for x in levers]
        switch = np.full(starts[-1], starts[-1], np.int32)
        entries = {part.lever.key: np.arange(starts[-1])[part.span] for part in parts}
        for lever in (lever for lever in levers if lever.switches):
            switch[entries[lever.switches][-len(lever.names) :]] = entries[lever.key]
        return cls(
            parts=parts,
            lower=joined([lever.lower for lever in levers]),
            cap=joined([lever.upper for lever in levers]),
            upper=np.minimum(joined(most), _UNLIMITED),
            price=joined([lever.price for lever in levers]),
            budgets=np.array([*budgets.values()], float),
            switch=switch,
            scale=np.float64(scale),
        )

    @property
    def size(self) -> int:
        return self.parts[-1].span.stop if self.parts else 0

    @cached_property
    def continuous(self) -> int:
        """How many entries come before the binary ones."""
        return sum(len(part.names) for part in self.parts if not part.lever.binary)

    @property
    def groups(self) -> list[Group]:
        runs = [[*run] for _, run in groupby(self.parts, lambda part: part.budget_key)]
        return [
            Group(slice(a.start, b.span.stop), a.budget_key, self.budgets[n], a.lever.binary)
            for n, (a, b) in enumerate((run[0], run[-1]) for run in runs)
        ]

    @property
    def lures(self) -> slice:
        """The entries of the decoys' rewards, which come first."""
        return next((part.span for part in self.parts if part.lever.lures), slice(0, 0))

    @property
    def switches(self) -> slice:
        """The binary entries that put an amount in use."""
        return next((part.span for part in self.parts if part.lever.switches), slice(0, 0))

    @property
    def measures(self) -> slice:
        """The binary entries that have a price, such as tripwires and fixes. They come last."""
        return slice(max(self.continuous, self.switches.stop), self.size)

    def span(self, key: str) -> slice:
        """The entries of the lever with this key, which are none if the problem lacks it."""
        return next((part.span for part in self.parts if part.lever.key == key), slice(0, 0))

    def split(self, vector: Any) -> dict[str, Any]:
        return {part.lever.key: vector[..., part.span] for part in self.parts}

    def join(self, x: Mapping[str, Any]) -> np.ndarray:
        self.check_keys(x)
        each = [np.asarray(x[part.lever.key], float) for part in self.parts]
        return np.concatenate(each, axis=-1) if each else np.zeros(0)

    def check_keys(self, x: Any) -> None:
        sizes = {part.lever.key: (len(part.names),) for part in self.parts}
        if not isinstance(x, Mapping) or {key: np.shape(x[key])[-1:] for key in x} != sizes:
            raise InputError(
                f"x must be a dict of arrays with the shapes {sizes}. Make it with game.encode."
            )

    def bounds(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of each entry, with the binary ones held as in `vector`."""
        on = np.concatenate([vector, np.ones((*vector.shape[:-1], 1))], axis=-1)[..., self.switch]
        held = np.arange(self.size) >= self.continuous
        return np.where(held, vector, self.lower * on), np.where(held, vector, self.upper * on)

    def shrunk(self, vectors: np.ndarray) -> np.ndarray:
        """With the amounts clipped, and scaled down to their budgets up to rounding."""
        lower, upper = self.bounds(vectors)
        vectors = np.clip(vectors, lower, upper)
        vectors = np.where(vectors < lower + _DUST * self.scale, lower, vectors)
        for span, _, budget, binary in self.groups:
            if not binary and np.isfinite(budget):
                least, free = lower[..., span], (vectors - lower)[..., span]
                room, total = budget - least.sum(-1, keepdims=True), free.sum(-1, keepdims=True)
                scaled = least + free * np.maximum(room, 0) / np.where(total > 0, total, 1)
                vectors[..., span] = np.where(total > room, scaled, vectors[..., span])
        return vectors

    def feasible(self, vector: np.ndarray) -> np.ndarray:
        """One defense with whole binary entries, and within every limit to the last digit."""
        vector = self.shrunk(self.rounded(vector))
        lower = self.bounds(vector)[0]
        for span, _, budget, binary in self.groups:
            if not binary:
                vector[span] = _within_budget(vector[span], lower[span], budget)
        return vector + 0.0

    def trimmed(self, vector: np.ndarray, slack: float) -> np.ndarray:
        """Without any excess of at most the share `slack`. A larger one is left to be refused."""
        near = (vector <= self.cap * (1 + slack)) & (np.arange(self.size) < self.continuous)
        vector = np.where(near, np.minimum(vector, self.cap), vector)
        for span, _, budget, binary in self.groups:
            if not binary and budget * SLACK < vector[span].sum() <= budget * (1 + slack):
                vector[span] = _within_budget(vector[span], 0 * vector[span], budget)
        return vector

    def rounded(self, vector: np.ndarray) -> np.ndarray:
        """Binary entries above one half become 1, the highest first, while their budget lasts."""
        whole = np.where(np.arange(self.size) < self.continuous, vector, self.lower)
        for span, _, budget, binary in self.groups:
            wanted = span.start + np.flatnonzero(binary & (vector[span] > 0.5))
            left = budget * SLACK
            for entry in wanted[np.argsort(-vector[wanted], kind="stable")].tolist():
                if self.price[entry] <= left:
                    whole[entry], left = 1, left - self.price[entry]
        return whole

    def encode(self, defense: Defense | Mapping | None) -> np.ndarray:
        """Check a user's defense against the problem."""
        given = defense.to_dict() if isinstance(defense, Defense) else defense
        fields = Defense.from_dict({} if given is None else given).to_dict()
        parts = {part.lever.key: part for part in self.parts}
        vector = np.where(np.arange(self.size) < self.continuous, 0.0, self.lower)
        for part in (part for part in self.parts if part.lever.switches):
            fields[part.lever.key] = [x for x in fields[part.lever.switches] if x in part.index]
        for key, named in fields.items():
            amounts = named if isinstance(named, dict) else dict.fromkeys(named, 1.0)
            for name, amount in amounts.items():
                vector[self._entry(parts.get(key), key, name, amount)] = amount
        for group in self.groups:
            self._check_budget(group, vector)
        return vector

    def decode(self, vector: np.ndarray) -> Defense:
        """Measures that were in place already are not listed."""
        fields: dict[str, Any] = {}
        on = np.append(vector, 1)[self.switch] > 0
        for part in (part for part in self.parts if not part.lever.switches):
            shown = vector > self.lower if part.lever.binary else on
            members = np.flatnonzero(shown[part.span])
            names = [part.names[member] for member in members.tolist()]
            amounts = dict(zip(names, vector[part.span][members].tolist(), strict=True))
            fields[part.lever.key] = names if part.lever.binary else amounts
        return Defense(**fields)

    def _entry(self, part: Part | None, key: str, name: str, amount: float) -> int:
        if part is None or name not in part.index:
            hint = suggestion(name, part.names) if part else "Add it to the problem's [defense]."
            raise InputError(f"{key}: the problem has no lever {name!r}. {hint}")
        if amount > (cap := self.cap[part.index[name]]) * SLACK:
            raise InputError(
                f"{key}: {name!r} is {amount:g}, above {part.upper_key} ({cap:g}). "
                "Lower the one or raise the other."
            )
        return part.index[name]

    def _check_budget(self, group: Group, vector: np.ndarray) -> None:
        spent = self.price[group.span] @ vector[group.span]
        if spent <= group.budget * SLACK:
            return
        keys = " and ".join(part.lever.key for part in self.parts if part.budget_key == group.key)
        if group.span == self.switches:
            raise InputError(
                f"decoys: {spent:g} candidates are named, but defense.{group.key} is "
                f"{group.budget:g}. Leave out those that are not placed."
            )
        total = "they come to" if group.binary else "the amounts sum to"
        raise InputError(
            f"{keys}: {total} {spent:.10g}, above defense.{group.key} ({group.budget:g}). "
            "Use less or raise the limit."
        )


def _within_budget(amounts: np.ndarray, lower: np.ndarray, budget: float) -> np.ndarray:
    """`amounts` shrunk towards `lower` until their sum, as a reader would add it, fits."""
    room = max(budget - lower.sum(), 0)
    while sum(amounts.tolist()) > budget and (free := (amounts - lower).sum()) > 0:
        shrunk = lower + (amounts - lower) * min(room / free, 1)
        amounts = np.maximum(np.nextafter(shrunk, 0), lower)
    return amounts
