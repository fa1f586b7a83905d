"""Drop the hardening and concealment that buy nothing."""

import numpy as np

from decoyjax.game.levers import Plan
from decoyjax.methods.gradient import score
from decoyjax.methods.jobs import Job, pick
from decoyjax.methods.search import Search

_NOTHING = 1e-7
"""The most that all the drops together may lose, as a share of the stakes."""


def without_waste(search: Search, plan: Plan, value: float) -> Job[Plan]:
    enough = value - _NOTHING * search.game.stakes
    while (live := spent_on_others(plan)).size:
        singly = yield from score(search, _dropping(plan, live, np.eye(len(live), dtype=bool)))
        idle = live[np.argsort(-singly, kind="stable")][: np.sum(singly >= enough)]
        # Two levers may each cover for the other, so check the drops together.
        together = _dropping(plan, idle, np.tri(len(idle), dtype=bool))
        fine = np.flatnonzero((yield from score(search, together)) >= enough) if idle.size else idle
        if not fine.size:
            break
        plan = pick(together, fine[-1])
    return plan


def spent_on_others(plan: Plan) -> np.ndarray:
    """The indices of the levers in use, decoys apart."""
    used = np.flatnonzero(plan.amounts)
    return used[used >= len(plan.placed)]


def _dropping(plan: Plan, levers: np.ndarray, drops: np.ndarray) -> Plan:
    """One plan for each row of the mask `drops` over `levers`."""
    amounts = np.tile(plan.amounts, (len(drops), 1))
    amounts[:, levers] *= ~drops
    return Plan(amounts, np.tile(plan.placed, (len(drops), 1)))
