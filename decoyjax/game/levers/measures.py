"""What tripwires and fixes share: counts, prices, limits and those already in place."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, WrapValidator, model_validator
from scipy import sparse

from decoyjax.errors import InputError, located
from decoyjax.game.levers.actions import covered
from decoyjax.game.levers.base import Budget
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.subgraph import shape_of
from decoyjax.schema import Amount, Label, Schema

ALL = "all"


def list_or(*words: str) -> WrapValidator:
    """Takes a list, "all", which it reads as None, or one of `words`."""

    def parse(value: Any, parse_list: Callable[[Any], Any]) -> Any:
        if not isinstance(value, str):
            return parse_list(value)
        if value not in (ALL, *words):
            known = ", ".join(f'"{word}"' for word in (ALL, *words))
            raise ValueError(f"it is {value!r}, but it should be {known} or a list in [brackets].")
        return None if value == ALL else value

    return WrapValidator(parse)


Chance = Annotated[float, Field(gt=0, le=1)]


class MeasureTable(Schema):
    count: Annotated[int, Field(ge=0)] | None = None
    price: Amount | None = None
    prices: dict[Label, Amount] = Field(default_factory=dict)
    also: list[Label] = Field(default_factory=list)
    """Offered whatever else is offered or excluded. They are named as in a result."""

    @model_validator(mode="after")
    def _count_or_prices(self) -> Self:
        if self.count is not None and (self.price is not None or self.prices):
            raise ValueError(
                "count and prices are alternatives. Remove count to draw on "
                "defense.measure_budget, or remove the prices."
            )
        return self


class MeasureSettings(Schema):
    measure_budget: Amount | None = None

    @model_validator(mode="after")
    def _budget_is_used(self) -> Self:
        tables = [value for _, value in self if isinstance(value, MeasureTable)]
        if self.measure_budget is not None and all(t.count is not None for t in tables):
            raise ValueError(
                "nothing draws on measure_budget. Remove it, or add [defense.tripwires] or "
                "[defense.fixes] without a count."
            )
        return self


class MeasureSet(NamedTuple):
    """Named measures, and what they cover in each attacker's graph."""

    names: list[str]
    covers: list[sparse.csr_array]

    @classmethod
    def union(
        cls,
        graphs: Sequence[AttackGraph],
        offer_in: Callable[[AttackGraph], tuple[list[str], sparse.csr_array]],
    ) -> Self:
        """The measures of every graph, matched by name."""
        offers = {graph: offer_in(graph) for graph in dict.fromkeys(graphs)}
        index: dict[str, int] = {}
        rows = {
            graph: np.array([index.setdefault(name, len(index)) for name in names], int)
            for graph, (names, _) in offers.items()
        }
        covers = {}
        for graph, (_, own) in offers.items():
            entries = own.tocoo()
            where = (rows[graph][entries.row], entries.col)
            covers[graph] = sparse.csr_array((entries.data, where), (len(index), shape_of(own)[1]))
        return cls([*index], [covers[graph] for graph in graphs])

    def keeping(self, mask: np.ndarray) -> Self:
        kept = np.flatnonzero(mask)
        return type(self)([self.names[i] for i in kept.tolist()], [c[kept] for c in self.covers])

    def joined(self, other: Self) -> Self:
        pairs = zip(self.covers, other.covers, strict=True)
        return type(self)(self.names + other.names, [sparse.vstack(x, "csr") for x in pairs])  # pyright: ignore[reportArgumentType]

    def extended(self, other: Self) -> Self:
        """With those of `other` that it lacks."""
        return self.joined(other.keeping(~other.named(self.names))) if other.names else self

    def named(self, names: Sequence[str]) -> np.ndarray:
        wanted = set(names)
        return np.array([name in wanted for name in self.names], bool)

    def count_under(self, masks: Sequence[np.ndarray]) -> np.ndarray:
        """How many of each measure's states or choices lie in these masks, one for each graph."""
        counts = [
            covers @ mask.astype(float) for covers, mask in zip(self.covers, masks, strict=True)
        ]
        return np.sum(counts, axis=0)


def at_labels(graphs: Sequence[AttackGraph], labels: Sequence[str]) -> MeasureSet:
    """Measures named by labels. One graph that has a label is enough."""
    return MeasureSet([*labels], covered(graphs, labels, AttackGraph.states_under, on_states=True))


def lever_fields(
    key: str,
    table: MeasureTable,
    shared_budget: float | None,
    offer: MeasureSet,
    existing: MeasureSet,
    matching: Callable[[MeasureSet, str], np.ndarray],
    graphs: Sequence[AttackGraph] = (),
) -> dict[str, Any]:
    """The fields of a Lever. Measures already in place come last, are always on, and are free."""
    offer = offer.keeping(~offer.named(existing.names))
    with located(f"defense.{key}.prices"):
        price = by_measure(
            offer, 1.0 if table.price is None else table.price, table.prices, matching
        )
    # A directory changes under its problem file, and one with nothing left to do is a success.
    if not offer.names + existing.names and not any(graph.changes for graph in graphs):
        raise InputError(f"defense.{key} offers nothing. List more, exclude less, or remove it.")
    counted = table.count is not None or (
        shared_budget is None and table.price is None and not table.prices
    )
    return {
        **offer.joined(existing)._asdict(),
        "budget": Budget(f"{key}.count", table.count)
        if counted
        else Budget("measure_budget", shared_budget),
        "lower": np.repeat([0.0, 1.0], [len(offer.names), len(existing.names)]),
        "price": np.append(price, np.zeros(len(existing.names))),
    }


def by_measure(
    offer: MeasureSet,
    usual: float,
    prices: Mapping[str, float],
    matching: Callable[[MeasureSet, str], np.ndarray],
) -> np.ndarray:
    """[n] a number with exceptions. A measure's own name counts for more than a group."""
    price = np.full(len(offer.names), usual)
    index = {name: number for number, name in enumerate(offer.names)} if prices else {}
    for name, amount in sorted(prices.items(), key=lambda item: item[0] in index):
        price[index[name] if name in index else matching(offer, name)] = amount
    return price
