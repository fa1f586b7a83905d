"""Choose which candidates become decoys. A placement is data, so none needs a compilation."""

from itertools import combinations, product
from math import comb

import numpy as np

from decoyjax.game.levers import Levers, Plan
from decoyjax.methods.gradient import Pool, ascend, ladder, search_gradient
from decoyjax.methods.jobs import Job, join, pick, stack
from decoyjax.methods.search import Search
from decoyjax.methods.starts import first_plans

_ENUMERATION_SECONDS = 30
"""Enumerate while the estimated work stays under this."""
_STEPS = 10
_SHORTLIST = 8
_FINALISTS = 3
_MOST_SWAPS = 20


def all_placements(search: Search) -> np.ndarray | None:
    """[P, D] masks of every allowed placement, or None if there are too many to try."""
    levers = search.game.levers
    free = range(levers.fixed, len(levers.decoys.names))
    sizes = range(min(levers.max_decoys, len(free)) + 1)
    climbs = sum(comb(len(free), size) * _starts(levers, levers.fixed + size) for size in sizes)
    if sizes[-1] > 1 and climbs > _ENUMERATION_SECONDS / search.cost / _STEPS / 2:
        return None
    return np.stack([levers.placing(chosen) for n in sizes for chosen in combinations(free, n)])


def search_placements(search: Search, placements: np.ndarray | None) -> Job[Pool]:
    """Try `placements`, or with None search greedily, and design the best few in full."""
    if placements is None:
        pool = yield from _greedy(search)
    else:
        pool = yield from _enumerate(search, placements)
    ranked = pool.best(len(pool.values)).plans.placed
    finalists = list({placed.tobytes(): placed for placed in ranked}.values())[:_FINALISTS]
    histories, designs = [], []
    for placed in finalists:
        known = pick(pool, (pool.plans.placed == placed).all(axis=1)).best(1).plans
        designs.append((yield from search_gradient(search, placed, known)))
        histories.append(search.history)
    search.history = histories[int(np.argmax([design.values.max() for design in designs]))]
    return join([*designs, pool])


def _starts(levers: Levers, decoys: int) -> int:
    others = levers.size - len(levers.decoys.names)
    return (decoys + 1 if decoys > 1 else 1) * (2 if others else 1)


def _enumerate(search: Search, placements: np.ndarray) -> Job[Pool]:
    levers = search.game.levers
    counts = [_starts(levers, int(placed.sum())) for placed in placements]
    plans = [
        first_plans(levers, *pair, search.rng) for pair in zip(placements, counts, strict=True)
    ]
    return (yield from _climb(search, f"Trying {len(placements)} placements", join(plans)))


def _climb(search: Search, stage: str, plans: Plan) -> Job[Pool]:
    """A short cooled climb from each plan: enough to rank placements."""
    rungs = ladder(search)
    if len(rungs) > 1:
        plans = (yield from ascend(search, stage, plans, rungs[len(rungs) // 2], _STEPS)).plans
    return (yield from ascend(search, stage, plans, rungs[-1], _STEPS))


def _greedy(search: Search) -> Job[Pool]:
    """Add the best candidate until none may be added, then swap or drop while that helps."""
    levers = search.game.levers
    pools = [(yield from _enumerate(search, levers.placing()[None]))]
    most = min(levers.max_decoys, len(levers.decoys.names) - levers.fixed)
    for number in range(most):
        plan = pick(pools[-1].best(1).plans, 0)
        stage = f"Placing decoy {number + 1} of {most}"
        pools.append((yield from _best_of(search, stage, _additions(levers, plan))))
    for number in range(_MOST_SWAPS):
        best = join(pools).best(1)
        moves = _swaps(levers, pick(best.plans, 0))
        pools.append((yield from _best_of(search, f"Swapping, pass {number + 1}", moves)))
        if pools[-1].values.max() <= best.values[0] + 1e-5 * search.game.stakes:
            break
    return join(pools)


def _best_of(search: Search, stage: str, moves: list[Plan]) -> Job[Pool]:
    """Screen every move with a few steps, and climb from the most promising."""
    rungs = ladder(search)
    screened = yield from ascend(search, stage, stack(moves), rungs[len(rungs) // 2], 2)
    return (yield from _climb(search, stage, screened.best(_SHORTLIST).plans))


def _additions(levers: Levers, plan: Plan, share: float | None = None) -> list[Plan]:
    """Each unplaced candidate with none of the budget, all, or `share`, by default an equal one."""
    moves, budget = [], levers.decoys.budget
    shares = {0.0, 1.0, 1 / (plan.placed.sum() + 1) if share is None else share}
    for new, part in product(np.flatnonzero(~plan.placed), sorted(shares)):
        amounts, placed = plan.amounts.copy(), plan.placed.copy()
        amounts[levers.decoys.span] *= 1 - part
        amounts[new], placed[new] = part * budget, True
        moves.append(Plan(amounts, placed))
    return moves


def _swaps(levers: Levers, plan: Plan) -> list[Plan]:
    """Each placed candidate dropped, or replaced by an unplaced one."""
    chosen, budget = np.flatnonzero(plan.placed)[levers.fixed :], levers.decoys.budget
    moves = _additions(levers, plan) if len(chosen) < levers.max_decoys else []
    for old in chosen:
        amounts, placed = plan.amounts.copy(), plan.placed.copy()
        amounts[old], placed[old] = 0, False
        amounts[levers.decoys.span] += placed * plan.amounts[old] / max(placed.sum(), 1)
        without = Plan(amounts, placed)
        moves += [without, *_additions(levers, without, float(plan.amounts[old]) / (budget or 1))]
    return moves
