"""The rational-attacker problem as a big-M mixed-integer program, solved by HiGHS.

It shares nothing with the library's own search, and serves as its baseline and its check.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

import decoyjax as dj


class Milp(NamedTuple):
    value: float | None
    """None if no feasible point was found in time."""
    bound: float


def solve_milp(problem: dj.Problem, time_limit: float = 60, gap: float = 1e-9) -> Milp:
    """Ties go to the defender. Needs a discount below 1, and no candidates or concealment."""
    spec, attack = problem.spec, dj.best_response(problem)
    choices, states = len(attack.payoff), len(attack.states)
    levers, caps, budgets = _levers(problem)
    owner = sparse.csr_array(
        (np.ones(choices), (np.arange(choices), attack.state_of_choice)), (choices, states)
    )
    # Each row of `flow` is V(s) - discount * E V(s'), and its transpose balances occupancy.
    flow, one = owner - spec.discount * attack.transitions, sparse.eye_array(choices)
    horizon = 1 / (1 - spec.discount)
    prize = max(attack.payoff.max(), spec.defense.budget or 0)
    loss = (np.maximum(-attack.payoff, 0) + np.maximum(-levers, 0) @ caps).max()
    big = prize + loss * (1 + horizon)
    # The variables: levers, values, occupancies, and whether each choice may be used.
    rows = sparse.block_array(
        [
            [sparse.csr_array(-levers), flow, None, None],
            [sparse.csr_array(-levers), flow, None, big * one],
            [None, None, flow.T, None],
            [None, None, one, -horizon * one],
            [None, None, None, owner.T],
            [sparse.csr_array(budgets[:, :-1]), None, None, None],
        ]
    )
    acting, free = np.minimum(owner.sum(axis=0), 1), np.full(choices, -np.inf)
    balance = np.where(acting, attack.initial, -np.inf)
    lower = [attack.payoff, free, balance, free, acting, np.zeros(2)]
    upper = [-free, attack.payoff + big, attack.initial, np.zeros(choices), acting, budgets[:, -1]]
    weights = np.array([0, spec.objective.target, spec.objective.decoy, spec.objective.sensor])
    score = weights[attack.ending[attack.state_of_choice]]
    sizes = [len(caps), states, choices, choices]
    least = np.concatenate([0 * caps, -loss * horizon * acting, np.zeros(2 * choices)])
    most = np.concatenate([caps, prize * acting, np.full(choices, horizon), np.ones(choices)])
    constraints: Any = (rows, np.concatenate(lower), np.concatenate(upper))
    found = optimize.milp(
        -np.concatenate([np.zeros(len(caps) + states), score, np.zeros(choices)]),
        constraints=optimize.LinearConstraint(*constraints),
        integrality=np.repeat([0, 0, 0, 1], sizes),
        bounds=(least, most),
        options={"time_limit": time_limit, "mip_rel_gap": gap},
    )
    bound = found.mip_dual_bound
    return Milp(None if found.x is None else -found.fun, np.inf if bound is None else -bound)


def _levers(problem: dj.Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The [C, N] effect of each lever on the rewards, their caps, and the two budget rows."""
    spec, base = problem.spec.defense, dj.best_response(problem).payoff
    max_cost = max(problem.target_rewards.values()) if spec.max_cost is None else spec.max_cost
    cost_budget = np.inf if spec.cost_budget is None else spec.cost_budget
    levers = [("decoys", name, spec.budget or 0) for name in spec.decoys]
    levers += [("costs", lever.name, min(max_cost, cost_budget)) for lever in spec.hardening]
    effects = [
        (dj.best_response(problem, {kind: {name: cap}}).payoff - base) / (cap or 1)
        for kind, name, cap in levers
    ]
    lures = np.array([kind == "decoys" for kind, _, _ in levers], float)
    budgets = np.array([[*lures, spec.budget or 0], [*(1 - lures), cost_budget]])
    return np.array(effects).T, np.array([cap for _, _, cap in levers]), budgets
