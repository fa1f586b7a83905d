"""Each state's answer is accurate for its own size, or the result says that it is not.

The references are dense solves in extended precision that subtract nothing.
"""

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.special import logsumexp, softmax

import decoyjax as dj
from tests.models import PATHS, on_path

each_path = pytest.mark.parametrize("path", PATHS)
EXACT_SUMS = ("tiny", np.float32)
"""This case also shows that the optimiser leaves the residuals' exact sums alone."""
RTOL = {np.float32: 2e-4, np.float64: 1e-8}


def eliminated(moves, ending):
    """(I - moves)^-1 for rows that lack `ending` of 1, after Grassmann, Taksar and Heyman."""
    size = len(moves)
    work = np.hstack([moves, ending[:, None], np.eye(size)]).astype(np.longdouble)
    for k in range(size):
        work[k, k] = 0
        work[k] /= work[k, : size + 1].sum()
        rows, columns = np.flatnonzero(work[:, k]), np.flatnonzero(work[k])
        work[np.ix_(rows, columns)] += np.outer(work[rows, k], work[k, columns])
        work[:, k] = 0
    return work[:, size + 1 :]


def inverse_of(P, policy, discount):
    """Of I - discount * P_policy. A row of P sums to exactly 1, or to 0."""
    chain = np.einsum("sa,sat->st", policy, P)
    ending = 1 - discount + discount * (policy * (P.sum(2) == 0)).sum(1)
    return eliminated(discount * chain, ending)


def soft_optimum(P, reward, discount, temperature):
    """Policy iteration. Returns the values and the policy."""
    value = np.zeros(len(P), np.longdouble)
    for _ in range(30):
        rise = np.einsum("sat,st->sa", P, value - value[:, None])
        rise -= (P.sum(2) == 0) * value[:, None]
        policy = softmax(((reward + discount * rise) / temperature).astype(float), axis=1)
        entropy = -(policy * np.log(np.maximum(policy, 1e-300))).sum(1)
        inverse = inverse_of(P, policy, discount)
        before = value
        value = inverse @ ((policy * reward).sum(1) + temperature * entropy)
        size = inverse @ ((policy * np.abs(reward)).sum(1) + temperature)
        if (np.abs(value - before) <= 1e-15 * size).all():
            break
    return value.astype(float), policy


def as_stored(x, dtype):
    return np.asarray(x, dtype).astype(float)


@jax.jit
def answers(mdp, discount, reward, policy, temperature):
    mdp = mdp.replace(discount=discount)
    solution = dj.solve_soft(mdp, reward, temperature, tol=0)
    return dj.policy_value(mdp, policy, reward), dj.occupancy(mdp, policy), solution


def solved(mdp, *numbers):
    return answers(mdp, *(np.asarray(x, mdp.probabilities.dtype) for x in numbers))


@pytest.mark.parametrize(
    ("path", "dtype"),
    [
        pytest.param(path, dtype, marks=[pytest.mark.optimised] * ((path, dtype) == EXACT_SUMS))
        for path in PATHS
        for dtype in (np.float32, np.float64)
    ],
)
@pytest.mark.slow
def test_rewards_of_every_size_and_discounts_near_one(path, dtype):
    answered = 0
    for seed, discount in enumerate([0.9, 0.99, 0.999, 0.9999, 0.99999, 1 - 1e-8]):
        rng = np.random.default_rng(seed)
        mdp, P, part = on_path(path, rng, dtype)
        discount = as_stored(discount, dtype)
        scale = rng.permutation([1e-6, 1, 1e6])[part]
        reward = as_stored(scale[:, None] * rng.uniform(0.5, 1.5, P.shape[:2]), dtype)
        policy = rng.dirichlet(np.ones(P.shape[1]), len(P))
        start = scale / scale.sum()
        earned, visits, solution = solved(
            mdp.replace(initial=start), discount, reward, policy, 1e-6
        )
        if discount == 1:
            assert np.isnan(earned).all() and np.isnan(visits).all() and not solution.converged
            continue
        inverse = inverse_of(P, policy, discount)
        if np.isfinite(earned).any():
            right = (inverse @ (policy * reward).sum(1)).astype(float)
            np.testing.assert_allclose(earned, right, rtol=RTOL[dtype])
        if np.isfinite(visits).any():
            right = (start @ inverse).astype(float)[:, None] * policy
            np.testing.assert_allclose(visits, right, rtol=RTOL[dtype])
        if solution.converged:
            value, _ = soft_optimum(P, reward, discount, 1e-6)
            np.testing.assert_allclose(solution.value, value, rtol=RTOL[dtype])
        answered += bool(solution.converged and np.isfinite(earned + visits.sum(1)).all())
    assert answered >= 5


@each_path
@pytest.mark.slow
def test_a_large_common_offset_leaves_the_policy_accurate_in_float32(path):
    rng = np.random.default_rng(0)
    mdp, P, _ = on_path(path, rng, np.float32)
    uniform = np.full(P.shape[:2], 1 / P.shape[1])
    for offset, discount in [(1, 0.99999), (1000, 0.99)]:
        reward = as_stored(offset + rng.random(P.shape[:2]), np.float32)
        solution = solved(mdp, discount, reward, uniform, 0.1)[2].check()
        _, policy = soft_optimum(P, reward, as_stored(discount, np.float32), 0.1)
        np.testing.assert_allclose(solution.policy, policy, atol=1e-3)


def test_the_same_holds_over_a_finite_horizon():
    rng = np.random.default_rng(0)
    mdp, P, _ = on_path("tiny", rng, np.float32)
    reward = as_stored(1000 + rng.random(P.shape[:2]), np.float32)
    reward[0, 1] = -np.inf
    solution = dj.solve_soft(mdp.replace(discount=1), reward.astype(np.float32), 0.1, horizon=200)
    value = np.zeros(len(P))
    for _ in range(200):
        q = reward + P @ value
        value = 0.1 * logsumexp(q / 0.1, axis=1)
    np.testing.assert_allclose(solution.policy[0], softmax(q / 0.1, axis=1), atol=1e-3)


@pytest.mark.parametrize(("dtype", "penalty"), [(np.float32, -1e6), (np.float64, -1e12)])
@pytest.mark.slow
def test_a_penalty_that_nothing_leads_to_changes_no_other_state(dtype, penalty):
    size = 300
    steps = np.random.default_rng(0).integers(size, size=(size + 1, 1, 3))
    steps[size] = size
    mdp = dj.MDP.from_successors(steps, np.full(3, 1 / 3, dtype))
    reward = np.append(np.ones(size), penalty).astype(dtype)
    earned = dj.policy_value(mdp, np.ones((size + 1, 1), dtype), reward)
    np.testing.assert_allclose(earned[:size], 20, rtol=1e-4)

    def first(discount):
        return dj.solve_soft(mdp.replace(discount=discount), reward, 1.0).value[0]

    assert jax.jit(jax.jacfwd(first))(dtype(0.95)) == pytest.approx(400, rel=1e-4)


def resetting_walk(side, dtype, solver):
    """It is sent back to its middle half of the time, and ends on the left with the chance 0.7."""
    P = np.zeros((2 * side + 1, 1, 2 * side + 1), dtype)
    P[side, 0, [side - 1, side + 1]] = 0.7, 0.3
    for k in range(1, side):
        P[k, 0, [k - 1, side]] = 0.5
        P[2 * side - k, 0, [2 * side - k + 1, side]] = 0.5
    return dj.MDP.from_dense(P, discount=1, solver=solver), np.arange(len(P)) == 0


@pytest.mark.parametrize(
    ("dtype", "side", "solver", "solvable"),
    [
        (np.float32, 12, "dense", True),
        (np.float32, 200, "dense", False),  # The answer underflows in the middle.
        (np.float64, 30, "auto", True),
        (np.float64, 10, "iterative", True),
        (np.float64, 100, "auto", False),
    ],
)
@pytest.mark.slow
def test_very_long_episodes_are_right_or_refused(dtype, side, solver, solvable):
    mdp, goal = resetting_walk(side, dtype, solver)
    reach = dj.reach_probability(mdp, np.ones((len(goal), 1), dtype), goal)
    solution = dj.solve_hard(mdp, goal.astype(dtype))
    if solvable:
        assert reach[side] == pytest.approx(0.7, rel=RTOL[dtype])
        assert solution.converged and solution.value[side] == pytest.approx(0.7, rel=RTOL[dtype])
    else:
        assert np.isnan(reach).all() and not solution.converged


@pytest.mark.parametrize(("chance", "solvable"), [(1e-4, True), (1e-7, False)])
def test_a_retry_that_hardly_ever_ends_is_right_or_refused(chance, solvable):
    rows = sparse.csr_array(np.float32([[1 - chance, 0.7 * chance, 0.3 * chance]]))
    mdp = dj.MDP.from_sparse(rows, [0], solver="acyclic")
    reach = dj.reach_probability(mdp, np.ones(1, np.float32), np.arange(3) == 1)
    assert reach[0] == pytest.approx(0.7 if solvable else np.nan, rel=1e-4, nan_ok=True)


def test_the_reference_agrees_with_a_plain_solve():
    rng = np.random.default_rng(0)
    P, reward = rng.dirichlet(np.ones(4), (4, 2)), rng.normal(size=(4, 2))
    value, _ = soft_optimum(P, reward, 0.9, 0.5)
    np.testing.assert_allclose(value, 0.5 * logsumexp((reward + 0.9 * P @ value) / 0.5, axis=1))
