import jax
import numpy as np
import pytest
from scipy import sparse

import decoyjax as dj
from tests.models import SOLVERS, chain_of, random_mdp

each_solver = pytest.mark.parametrize("solver", SOLVERS)


@each_solver
@pytest.mark.parametrize("discount", [0.9, 1.0])
def test_values_and_occupancy_match_a_direct_solve(solver, discount):
    mdp, reward, P, owner = random_mdp(5, solver, discount=discount)
    policy = np.asarray(dj.solve_soft(mdp, reward, 1.0).policy)
    inverse = np.linalg.inv(np.eye(P.shape[1]) - discount * chain_of(P, owner, policy))
    earned = np.bincount(owner, policy * reward, P.shape[1])
    np.testing.assert_allclose(dj.policy_value(mdp, policy, reward), inverse @ earned, atol=1e-9)
    visits = (np.asarray(mdp.initial) @ inverse)[owner] * policy
    np.testing.assert_allclose(dj.occupancy(mdp, policy), visits, atol=1e-9)


@each_solver
@pytest.mark.slow
def test_probabilities_match_simulation(solver):
    mdp, reward, _, owner = random_mdp(6, solver)
    policy = dj.solve_soft(mdp, reward, 1.0).policy
    count, length = 40_000, 50
    runs = dj.sample_trajectories(mdp, policy, jax.random.key(0), count=count, length=length)
    states, choices = np.asarray(runs.states), np.asarray(runs.choices)
    taken, noise = choices >= 0, 4 / np.sqrt(count)
    assert (owner[choices[taken]] == states[taken]).all()
    assert (runs.actions == np.where(taken, choices - np.searchsorted(owner, states), -1)).all()
    weights = np.broadcast_to(0.9 ** np.arange(length), choices.shape)
    counted = np.bincount(choices[taken], weights[taken], len(owner)) / count
    np.testing.assert_allclose(dj.occupancy(mdp, policy), counted, atol=noise / 2)
    for goal in range(mdp.num_states):
        reach = mdp.initial @ dj.reach_probability(mdp, policy, np.arange(mdp.num_states) == goal)
        assert reach == pytest.approx((states == goal).any(axis=1).mean(), abs=noise / 2)


def test_gamblers_ruin_on_a_long_line():
    size = 1001
    P = sparse.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(size, size)).tocsr()[1:-1]
    mdp = dj.MDP.from_sparse(P, np.arange(1, size - 1))
    reach = dj.reach_probability(mdp, np.ones(size - 2), np.arange(size) == size - 1)
    np.testing.assert_allclose(reach, np.linspace(0, 1, size), atol=1e-8)
    random = dj.MDP.from_successors(
        np.random.default_rng(0).integers(size, size=(size, 1, 3)), 1 / 3
    )
    cut_short = dj.reach_probability(random, np.ones((size, 1)), np.arange(size) == 0, max_steps=1)
    assert np.isnan(cut_short).all()


@pytest.mark.parametrize("solver", ["dense", "iterative"])
def test_a_closed_cycle_reaches_nothing_and_has_no_finite_occupancy(solver):
    P = np.array([[0, 0.3, 0, 0.7], [0, 0.1, 0.9, 0], [0, 0.7, 0.3, 0], [0, 0, 0, 0]])
    mdp = dj.MDP.from_dense(P[:, None], discount=1, solver=solver)
    reach = dj.reach_probability(mdp, np.ones((4, 1)), np.arange(4) == 3)
    np.testing.assert_allclose(reach, [0.7, 0, 0, 1], atol=1e-12)
    assert np.isnan(dj.occupancy(mdp, np.ones((4, 1)))).all()


def test_in_float32_a_horizon_that_cannot_be_resolved_gives_nan():
    P, ones = np.full((2, 1, 2), 0.5, np.float32), np.ones((2, 1), np.float32)
    near, beyond = (dj.MDP.from_dense(P, discount=1 - 1 / steps) for steps in (1e5, 1e6))
    np.testing.assert_allclose(
        dj.policy_value(near, ones, ones), 1 / (1 - float(near.discount)), rtol=1e-4
    )
    assert np.isnan(dj.policy_value(beyond, ones, ones)).all()


def test_a_policy_that_sums_to_two_has_no_finite_value():
    mdp, ones = dj.MDP.from_dense(np.full((2, 2, 2), 0.5)), np.ones((2, 2))
    assert np.isnan(dj.policy_value(mdp, ones, ones)).all()
    assert np.isnan(dj.occupancy(mdp, ones)).all()
