"""Lower bounds on the price of any defense that meets a goal for the breach."""

import numpy as np

from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers.effects import CatchingLever, MeasureLever, RemovingLever
from decoyjax.methods.bounds import programs
from decoyjax.methods.bounds.interdiction import in_use, rows_in
from decoyjax.methods.flows.cuts import Cuts
from decoyjax.methods.flows.network import Network
from decoyjax.methods.tuning import ProofTuning
from decoyjax.problem.limits import Limits

_ROUNDING = 1e-6
"""Of a price, and of the breach that a search has computed."""


def least_price(
    evaluator: Evaluator, price: float, tuning: ProofTuning, seconds: float | None = None
) -> float:
    """For a problem whose objective is the breach. It is infinite if no price meets the goal.

    `price` is that of a defense which meets it, or else infinite. Work ends once that is proved
    to be the least. With `seconds`, the integer program gets that long.
    """
    goal, space = evaluator.problem.spec.objective.max_breach or 0.0, evaluator.space
    limits = Limits.of(space).lifted()
    prices = space.price[space.measures][limits.offered[space.measures]]
    whole = np.array_equal(prices, prices.round())

    def rounded(bound: float) -> float:
        return float(np.ceil(bound - _ROUNDING) if whole else bound)

    least = max(
        _by_trials(evaluator, goal, price), rounded(0 if goal else by_cuts(evaluator, limits))
    )
    if least < price * (1 - _ROUNDING):
        if seconds and not programs.why_unusable(evaluator, tuning, limits):
            model = programs.sound_program(evaluator, limits)
        elif not (model := programs.cheap_program(evaluator, limits, tuning)):
            return least
        model.program.set_floor(model.caps[0], -goal - (programs.ALLOWANCE if goal else 0))
        least = max(least, rounded(model.program.relax(model.price).lower_bound))
        small = model.whole and rows_in(evaluator) <= tuning.cut_rows
        if least < price * (1 - _ROUNDING) and (seconds or (small and price < np.inf)):
            limit = {"time_limit": seconds} if seconds else {"node_limit": 1}
            solved = model.program.minimise(model.price, 0, **limit)
            least = max(least, rounded(solved.lower_bound * (1 - _ROUNDING / 10)))
    # A bound that the defense itself passes was lost to rounding, and proves nothing.
    return float(min(least, price)) + 0.0 if least <= price * (1 + _ROUNDING) else 0.0


def by_cuts(evaluator: Evaluator, limits: Limits) -> float:
    """Of leaving no path, whether or not an attacker would take one that is left."""
    space, least = evaluator.space, 0.0
    levers = in_use(evaluator, limits)
    if not all(isinstance(lever, MeasureLever) for lever in levers if lever.binary):
        return least
    closes = np.zeros(space.size, bool)
    for lever in levers:
        if isinstance(lever, CatchingLever | RemovingLever):
            chance = lever.catch if isinstance(lever, CatchingLever) else lever.effect
            closes[space.span(lever.key)] = np.equal(chance, 1)
    prices = np.where(closes & (limits.offered | (space.lower > 0)), space.price, np.inf)
    for number in np.flatnonzero(np.max(evaluator.exact.mixture.bounding_weights(), axis=0)):
        cuts = Cuts(Network.of_type(evaluator, int(number)), prices, shared=True)
        if cuts.inflow[cuts.lost].any():
            return np.inf
        least = max(least, cuts.least_price(cuts.at(np.inf)))
    return least


def _by_trials(evaluator: Evaluator, goal: float, price: float) -> float:
    """`price`, if every cheaper choice has been solved and misses the goal."""
    space, values = evaluator.space, evaluator.known_values()
    if space.continuous or evaluator.precision != "float64" or np.isinf(price):
        return 0.0
    cheaper = Limits.of(space).capped(price * (1 - _ROUNDING)).all_selections(len(values))
    found = np.array([values.get((x, ()), 0.0) for x in cheaper or [None]])
    breaches = -found / evaluator.problem.value_scale
    return price if (np.isfinite(found) & (breaches > goal + _ROUNDING)).all() else 0.0
