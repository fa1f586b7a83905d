"""Sampled episodes that end, and their discounted visits."""

import jax
import numpy as np
import pytest

import decoyjax as dj

DISCOUNT = np.array([0.9, 0.5, 0.8, 0.0])
P = np.eye(4)[[[0, 1], [0, 2], [1, 3], [3, 3]]]
P[0, 0] = 0
POLICY = np.array([[0.2, 0.8], [0.4, 0.6], [0.7, 0.3], [0.9, 0.1]])


@pytest.fixture(scope="module")
def mdp():
    return dj.MDP.from_dense(P, discount=DISCOUNT)


@pytest.fixture(scope="module")
def runs(mdp):
    with jax.numpy_dtype_promotion("strict"):
        return dj.sample_trajectories(mdp, POLICY, jax.random.key(0), count=20_000, length=25)


def test_visits_count_the_steps_and_not_the_padding(mdp, runs):
    expected = np.zeros((4, 2))
    for states, actions in zip(runs.states.tolist(), runs.actions.tolist(), strict=True):
        weight = 1 / 20_000
        for state, action in zip(states, actions, strict=True):
            if state < 0:
                break
            expected[state, action] += weight
            weight *= DISCOUNT[state]
    assert np.mean(np.asarray(runs.valid)) < 0.5
    np.testing.assert_array_equal(runs.valid, np.asarray(runs.states) >= 0)
    np.testing.assert_allclose(runs.visits(mdp), expected, rtol=1e-10)


def test_visits_estimate_the_occupancy(mdp, runs):
    chain = DISCOUNT[:, None] * np.einsum("sa,sat->st", POLICY, P)
    exact = np.linalg.solve(np.eye(4) - chain.T, np.full(4, 0.25))[:, None] * POLICY
    np.testing.assert_allclose(dj.occupancy(mdp, POLICY), exact, atol=1e-9)
    np.testing.assert_allclose(runs.visits(mdp), exact, atol=0.01)


def test_a_last_state_without_actions_is_no_step():
    mdp = dj.MDP.from_sparse(np.array([[1.0, 0], [0, 1]]), [0, 0], discount=0.5)
    choices = np.array([[0, 1, -1, -1]])
    runs = dj.Trajectories(np.array([[0, 0, 1, -1]]), choices, choices)
    assert runs.valid.tolist() == [[True, True, False, False]]
    assert runs.visits(mdp).tolist() == [1, 0.5]
    of_another_mdp = dj.Trajectories(runs.states, choices, 2 * choices)
    assert np.isnan(of_another_mdp.visits(mdp)).all()
    with pytest.raises(dj.InputError, match="vmap"):
        jax.tree.map(lambda x: x[None], runs).visits(mdp)
