"""Every sparse layout, on shapes that need it, against the dense path."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

import decoyjax as dj
from decoyjax.mdp.logarithm import log
from tests.models import value_iteration


def uneven(states, *, acyclic, seed=0):
    """Many single choices, two hubs, retries, an alarm, and a few choices with many outcomes."""
    rng = np.random.default_rng(seed)
    widths = np.append(rng.choice([1, 1, 1, 2, 3, 5], states - 2), [1, 0])
    widths[[3, states // 2]] = 150, 40
    owner = np.repeat(np.arange(states), widths)
    P = np.zeros((len(owner), states))
    for row, state in enumerate(owner[:-1]):
        pool = np.arange(state + 1 if acyclic else 0, states)
        P[row, rng.choice(pool, 25 if row % 50 == 0 else 1)] = rng.uniform(0.5, 1)
        P[row, [state, -1]] += rng.random(2) * [row % 2, 0.1]
        P[row] /= P[row].sum()
    return sparse.csr_array(P), owner, rng.normal(size=len(owner))


def figures(mdp, reward, temperature, discount):
    mdp = mdp.replace(discount=discount)

    def outcome(reward):
        solution = dj.solve_soft(mdp, reward, temperature, tol=1e-11)
        earned = dj.policy_value(mdp, solution.policy, jnp.sin(reward), tol=1e-12)
        return mdp.initial @ earned, (solution.value, solution.q_values, solution.converged)

    return jax.value_and_grad(outcome, has_aux=True)(reward)


@pytest.mark.parametrize(("states", "acyclic"), [(120, True), (120, False), (300, False)])
@pytest.mark.slow
def test_uneven_graphs_match_the_dense_path(states, acyclic):
    P, owner, reward = uneven(states, acyclic=acyclic)
    mdp, dense = (dj.MDP.from_sparse(P, owner, solver=name) for name in ("auto", "dense"))
    assert mdp.solver == ("acyclic" if acyclic else "iterative")
    assert (getattr(mdp.backend, "presolver", None) is not None) == (states == 300)
    rng = np.random.default_rng(1)
    rewards = np.tile(reward, (4, 1))
    rewards[1, (np.diff(owner, prepend=-1) == 0) & (rng.random(len(owner)) < 0.3)] = -1e3
    discounts = np.array([0.5, 0.95, 0.999, 1])[:, None] * (rng.random((4, states)) < 0.98)
    batch = (rewards, np.array([2, 0.01, 0.3, 0.1]), discounts)
    run = jax.jit(jax.vmap(figures, (None, 0, 0, 0)))
    found = run(mdp, *batch)
    assert found[0][1][2].all()
    chex.assert_trees_all_close(found, run(dense, *batch), rtol=1e-7, atol=1e-8)
    hard = dj.solve_hard(mdp, reward, tol=1e-10).check()
    np.testing.assert_allclose(hard.value, value_iteration(P, owner, reward, 0.95, 0)[0], atol=1e-9)


def test_a_small_model_that_defeats_sweeps_is_still_solved():
    size, discount = 60, 1 - 1e-7
    ring = np.roll(np.eye(size), 1, axis=1)
    P, reward = (ring + ring.T) / 2, np.random.default_rng(0).random(size)
    mdp = dj.MDP.from_sparse(sparse.csr_array(P), np.arange(size), discount=discount)
    exact = np.linalg.solve(np.eye(size) - discount * P, reward)
    assert mdp.solver == "iterative"
    np.testing.assert_allclose(dj.solve_soft(mdp, reward, 1.0).check().value, exact, rtol=1e-7)
    np.testing.assert_allclose(dj.policy_value(mdp, np.ones(size), reward), exact, rtol=1e-7)
    np.testing.assert_allclose(dj.occupancy(mdp, np.ones(size)), 1e7 / size, rtol=1e-7)


def test_the_logarithm_is_right_to_the_last_places():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.geomspace(1e-300, 1e300, 999), 1 + rng.normal(size=999) * 1e-9])
    x = np.concatenate([x, rng.uniform(0.5, 2, 9999), [0, 1, -1, np.inf, np.nan]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=5e-16)
