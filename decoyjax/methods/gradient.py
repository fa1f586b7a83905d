"""Direct design: many cooled climbs, then a closer look at the best of them."""

from typing import NamedTuple

import numpy as np

from decoyjax.errors import ConvergenceError
from decoyjax.game.levers import Plan
from decoyjax.methods.ascent import Climb, Landscape, climb
from decoyjax.methods.jobs import Call, Job, join, pick
from decoyjax.methods.search import Search
from decoyjax.methods.space import Space
from decoyjax.methods.starts import first_plans, mutations

_HOTTEST = 0.1
_COLDEST = 1e-4
"""Shares of the reward scale. A rational attacker is climbed at the coldest."""
_STEPS = 12
_SECONDS = 20
"""Larger models get fewer starts, to keep near this much estimated work."""


class Pool(NamedTuple):
    plans: Plan
    values: np.ndarray

    def best(self, count: int) -> "Pool":
        """The `count` highest, without those that merely repeat a higher one's value."""
        order = np.argsort(-self.values, kind="stable")
        values = np.nan_to_num(self.values[order], neginf=-1e300)
        fresh = np.abs(np.diff(values, prepend=np.inf)) > 1e-7 * np.abs(values)
        return pick(self, order[fresh][:count])


def search_gradient(search: Search, placed: np.ndarray, known: Plan | None = None) -> Job[Pool]:
    """Every summit that was reached, with its value. `known` plans are polished as well."""
    levers = search.game.levers
    size = max(int(placed.sum()) + levers.size - len(placed), 1)
    affordable = int(_SECONDS / search.cost / _STEPS / 5)
    count = search.options.starts or int(np.clip(affordable, min(placed.sum() + 1, 4), 8 * size))
    plans = first_plans(levers, placed, count, search.rng)
    pool, trail = yield from cool(search, "Climbing", plans, _HOTTEST)
    search.history = [row[np.isfinite(row)].tolist() for row in trail]
    # Many levers, or a very cold attacker, make many summits.
    rugged = size > 2 or len(ladder(search)) > 4
    if search.unbeatable(pool.values):
        return pool
    hops = min(affordable, count) // 2 if rugged else 0
    for _ in range(2 if hops >= 4 else 0):
        plans = mutations(levers, pool.best(3).plans, hops, search.rng)
        pool = join([pool, (yield from cool(search, "Hopping", plans, hottest=0.03))[0]])
    finalists = pool.best(int(np.clip(affordable // 4, 1, 8 if known is None else 7))).plans
    polished = yield from polish(search, finalists if known is None else join([known, finalists]))
    pool = join([polished, pool])
    if not np.isfinite(pool.values).any():
        raise ConvergenceError("no solve of the attacker's response converged in the search.")
    return pool


def cool(search: Search, stage: str, plans: Plan, hottest: float) -> Job[tuple[Pool, np.ndarray]]:
    """Climb from each plan, and also return its true value before and after each stage.

    A warmer attacker has no plateaus, but loses the narrow summits. So the plans take turns to
    start at each temperature of the ladder, the coldest included.
    """
    rungs, steps = ladder(search, hottest), search.options.steps or _STEPS
    first_rung = (np.arange(len(plans.amounts)) + 1) % len(rungs)
    pool = yield from ascend(search, "", plans, rungs[-1], 0)
    trail = [pool.values.copy()]
    for number, blur in enumerate(rungs):
        going = np.flatnonzero(first_rung <= number)
        if not going.size or search.unbeatable(pool.values):
            continue
        label = f"{stage}, stage {number + 1} of {len(rungs)}"
        reached, values = yield from ascend(search, label, pick(pool.plans, going), blur, steps)
        pool.plans.amounts[going] = reached.amounts
        pool.values[going] = values if blur == rungs[-1] else (yield from score(search, reached))
        trail.append(pool.values.copy())
    return pool, np.array(trail).T


def polish(search: Search, plans: Plan) -> Job[Pool]:
    """Climb to convergence at the attacker's own temperature."""
    pool, steps = Pool(plans, np.zeros(0)), 5 * (search.options.steps or _STEPS)
    # A second climb forgets the ridges that the first had crossed.
    for _ in range(2 if search.cost < 0.1 else 1):
        pool = yield from ascend(search, "Polishing", pool.plans, ladder(search)[-1], steps, 1e-4)
    return pool


def score(search: Search, plans: Plan) -> Job[np.ndarray]:
    return (yield from ascend(search, "", plans, ladder(search)[-1], 0)).values


def ladder(search: Search, hottest: float = _HOTTEST) -> np.ndarray:
    """Temperatures from hot down to the attacker's own, about a factor of 3 apart."""
    scale = search.game.levers.scale
    coldest = min(float(view.temperature) or _COLDEST * scale for view in search.game.views)
    top = max(hottest * scale, coldest)
    return np.geomspace(top, coldest, 1 + min(round(np.log(top / coldest) / np.log(3.2)), 7))


def ascend(
    search: Search, stage: str, plans: Plan, blur: float, steps: int, finest: float = 0.03
) -> Job[Pool]:
    """One climb from each plan. Its last step is about `finest` times the width of a cliff."""
    levers, each = search.game.levers, np.ones(len(plans.amounts))
    cliff = min(blur, levers.scale)
    stride = (search.options.learning_rate or 0.1) * np.sqrt(cliff * levers.scale * 10)
    space = Space.of(levers, plans.placed)
    lanes = Climb(plans, space, blur * each, stride * each, finest * cliff * each, steps * each)
    call = Call(climb, Landscape.of(search.game), lanes)
    amounts, values = yield from search.map(stage, call)
    return Pool(Plan(amounts, plans.placed), values)
