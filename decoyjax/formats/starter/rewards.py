"""Rewards for which attacking is worth while, and a temperature that is small beside them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from decoyjax.problem.attacker import Attacker

DISCOUNT = 0.95
_KEPT = 0.5
"""The share of his winnings that the attacker should keep after his costs."""
_NOISE = 0.01
"""The temperature, as a share of his value. With more he strays or quits with no defense at all."""
_TOLERANCE = 1e-3
_MAX_TENFOLDS = 15
"""A reward may be at most 1e15."""


class Stakes(NamedTuple):
    targets: dict[str, float]
    temperature: float


def stakes_for(attacker: Attacker) -> Stakes:
    """The rewards grow tenfold until costs no longer deter him."""
    targets, top = dict(attacker.targets), max(attacker.targets.values())
    winnings = value = _value(attacker, targets, with_costs=False)
    for tenfolds in range(_MAX_TENFOLDS) if attacker.graph.cost.any() else ():
        targets = {label: reward * 10**tenfolds for label, reward in attacker.targets.items()}
        value = _value(attacker, targets, with_costs=True)
        if value >= _KEPT * winnings * 10**tenfolds or top * 10**tenfolds > 1e14:
            break
    return Stakes(targets, float(f"{_NOISE * value:.0e}"))


def _value(attacker: Attacker, targets: Mapping[str, float], *, with_costs: bool) -> float:
    """A rational attacker's who may quit, roughly. Value iteration here spares importing JAX."""
    graph, going = attacker.graph, attacker.ending == 0
    paid = np.zeros(len(graph.states))
    for label, reward in targets.items():
        paid[graph.states_under(label)] = reward
    value = paid
    while True:
        best = np.zeros_like(paid)
        gain = DISCOUNT * (graph.transitions @ value) - graph.cost * with_costs
        np.maximum.at(best, graph.state_of_choice, gain)
        value, before = np.where(going, best, paid), value
        if (value - before <= _TOLERANCE * value).all():
            return float(attacker.initial @ value)
