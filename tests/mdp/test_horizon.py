"""Finite horizons, against an enumeration of every trajectory and every policy."""

import itertools

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

import decoyjax as dj

H, S, A, DISCOUNT = 3, 3, 2, 0.8
RNG = np.random.default_rng(0)
P, REWARD, TERMINAL = RNG.dirichlet(np.ones(S), (S, A)), RNG.normal(size=(H, S, A)), RNG.random(S)
INITIAL, POLICY = RNG.dirichlet(np.ones(S)), RNG.dirichlet(np.ones(A), (H, S))
MDP = dj.MDP.from_dense(P, discount=DISCOUNT, initial=INITIAL)
STEPS = np.arange(H)
PATHS = np.array(list(itertools.product(*[range(S), range(A)] * H, range(S))))
STATES, ACTIONS = PATHS[:, ::2], PATHS[:, 1::2]


def chances(policy):
    """Of each trajectory."""
    taken = policy[STEPS, STATES[:, :-1], ACTIONS] * P[STATES[:, :-1], ACTIONS, STATES[:, 1:]]
    return INITIAL[STATES[:, 0]] * taken.prod(axis=1)


def expected_return(policy, reward=REWARD):
    earned = reward[STEPS, STATES[:, :-1], ACTIONS] @ DISCOUNT**STEPS
    return chances(policy) @ (earned + DISCOUNT**H * TERMINAL[STATES[:, -1]])


def test_the_hard_solve_finds_the_best_of_all_policies():
    tables = itertools.product(range(A), repeat=H * S)
    best = max(expected_return(np.eye(A)[np.reshape(table, (H, S))]) for table in tables)
    solution = dj.solve_hard(MDP, REWARD, horizon=H, terminal=TERMINAL).check()
    assert INITIAL @ solution.value[0] == pytest.approx(best)
    assert expected_return(np.asarray(solution.policy)) == pytest.approx(best)


def test_the_soft_solve_maximises_reward_and_entropy():
    def objective(policy):
        return expected_return(policy, REWARD - 0.5 * np.log(policy))

    solution = dj.solve_soft(MDP, REWARD, 0.5, horizon=H, terminal=TERMINAL).check()
    policy = np.asarray(solution.policy)
    assert INITIAL @ solution.value[0] == pytest.approx(objective(policy))
    assert objective(0.999 * policy + 0.001 * POLICY) < objective(policy)
    np.testing.assert_allclose(solution.value, 0.5 * logsumexp(solution.q_values / 0.5, axis=2))


def test_a_given_policy_matches_its_trajectories():
    chance, visits = chances(POLICY), np.zeros((H, S, A))
    for k in STEPS:
        np.add.at(visits[k], (STATES[:, k], ACTIONS[:, k]), DISCOUNT**k * chance)
    np.testing.assert_allclose(dj.occupancy(MDP, POLICY, horizon=H), visits)
    value = dj.policy_value(MDP, POLICY, REWARD, horizon=H, terminal=TERMINAL)
    assert INITIAL @ value[0] == pytest.approx(expected_return(POLICY))
    reach = dj.reach_probability(MDP, POLICY, np.arange(S) == 1, horizon=H)
    assert INITIAL @ reach[0] == pytest.approx(chance @ (STATES[:, :-1] == 1).any(axis=1))
    runs = dj.sample_trajectories(MDP, POLICY, jax.random.key(0), count=40_000, length=H)
    assert isinstance(runs, dj.Trajectories)
    counted = [DISCOUNT**k * np.bincount(runs.choices[:, k]) / 40_000 for k in STEPS]
    np.testing.assert_allclose(counted, visits.reshape(H, -1), atol=0.01)


def test_the_gradient_of_the_value_is_the_occupancy_also_under_masks_and_vmap():
    mask = np.array([[True, False], [True, True], [True, True]])

    def solve(reward, temperature):
        solution = dj.solve_soft(MDP, reward, temperature, horizon=H, mask=mask)
        return INITIAL @ solution.value[0], solution

    slopes = jax.jit(jax.vmap(jax.grad(solve, (0, 1), has_aux=True), (None, 0)))
    (by_reward, by_temperature), solutions = slopes(REWARD[0], np.linspace(0.2, 1, 4))
    for lane in range(4):
        visits = dj.occupancy(MDP, solutions.policy[lane], horizon=H)
        np.testing.assert_allclose(by_reward[lane], visits.sum(axis=0), atol=1e-12)
        assert by_temperature[lane] == pytest.approx(-np.sum(visits * solutions.log_policy[lane]))


def test_a_long_horizon_approaches_the_fixed_point():
    far = dj.solve_soft(MDP, REWARD[0], 0.5, horizon=150)
    np.testing.assert_allclose(far.value[0], dj.solve_soft(MDP, REWARD[0], 0.5).value, atol=1e-8)
