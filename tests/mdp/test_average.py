"""The average reward, against dense NumPy, a linear program, closed forms and differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import logsumexp

import decoyjax as dj
from tests.models import dense_of


def shares_of(P, policy):
    chain = np.einsum("sa,sat->st", policy, P)
    system = np.vstack([chain.T - np.eye(len(P)), np.ones(len(P))])
    return np.linalg.lstsq(system, np.eye(len(P) + 1)[-1])[0][:, None] * np.asarray(policy)


def best_gain(P, reward):
    """The best reward of any distribution over choices whose flows balance."""
    states, actions = reward.shape
    balance = np.repeat(np.eye(states), actions, axis=1) - P.reshape(-1, states).T
    rows = np.vstack([balance, np.ones(reward.size)])
    return -linprog(-reward.ravel(), A_eq=rows, b_eq=np.eye(states + 1)[-1]).fun


def successors(kind):
    shape = np.random.default_rng(0)
    if kind == "tiny":
        return np.broadcast_to(np.arange(5), (5, 2, 5))
    if kind == "dense":
        return np.broadcast_to(np.arange(130), (130, 2, 130))
    state = np.arange(90)[:, None, None]
    if kind == "period 3":
        return (state // 30 + 1) % 3 * 30 + shape.integers(30, size=(90, 3, 3))
    if kind == "transient":
        return shape.integers(np.minimum(state // 2, 40), 90, size=(90, 3, 3))
    if kind == "ring":
        return (state + np.array([[[-1, 1], [1, 3]]])) % 90
    if kind == "acyclic":
        return np.minimum(state + shape.integers(4, size=(90, 2, 3)) + [0, 1, 1], 89)
    row, column = np.divmod(state, 9)
    down, right = np.array([[[1, 0, 0], [-1, 0, 0], [0, 1, -1], [0, 1, -1]]]), [[0, 1, -1]] * 2
    right = np.array([[*right, [1, 0, 0], [-1, 0, 0]]])
    return np.clip(row + down, 0, 9) * 9 + np.clip(column + right, 0, 8)


@pytest.mark.parametrize(
    "kind", ["tiny", "dense", "period 3", "transient", "ring", "acyclic", "grid"]
)
@pytest.mark.slow
def test_the_gain_and_the_values_solve_the_equation(kind):
    next_state = successors(kind)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        chances = rng.dirichlet(np.full(next_state.shape[2], 3.0), next_state.shape[:2])
        reward = rng.normal(size=next_state.shape[:2])
        mdp, P = dj.MDP.from_successors(next_state, chances), dense_of(next_state, chances)
        soft = dj.solve_average(mdp, reward, 0.5, 1e-10).check()
        q = reward + P @ soft.value
        assert soft.value[0] == 0
        np.testing.assert_allclose(soft.gain + soft.value, 0.5 * logsumexp(q / 0.5, 1), atol=1e-10)
        np.testing.assert_allclose(soft.q_values, q, atol=1e-10)
        shares = shares_of(P, soft.policy)
        np.testing.assert_allclose(dj.stationary(mdp, soft.policy), shares, atol=1e-10)
        hard = dj.solve_average(mdp, reward, 0).check()
        assert hard.gain == pytest.approx(best_gain(P, reward), abs=1e-7)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-9), (np.float32, 1e-3)])
@pytest.mark.slow
def test_a_queue_has_a_geometric_length(dtype, rtol):
    size, load = 300, 0.8
    next_state = np.clip(np.arange(size)[:, None, None] + [1, -1], 0, size - 1)
    mdp = dj.MDP.from_successors(next_state, np.array([load, 1], dtype) / dtype(1 + load))
    shares = dj.stationary(mdp, np.ones((size, 1), dtype))
    np.testing.assert_allclose(shares[:40, 0], (1 - load) * load ** np.arange(40), rtol=rtol)
    solution = dj.solve_average(mdp, -np.arange(size, dtype=dtype), 0).check()
    assert solution.gain == pytest.approx(-load / (1 - load), rel=rtol)
    waiting = np.arange(40)
    bias = -waiting * (waiting + 1) / 2 * (1 + load) / (1 - load)
    np.testing.assert_allclose(solution.value[:40], bias, rtol=rtol)


@pytest.mark.parametrize("solver", ["dense", "iterative"])
@pytest.mark.slow
def test_a_model_without_a_single_answer_says_so(solver):
    def model(rows):
        return dj.MDP.from_sparse(sparse.csr_array(rows), np.arange(4), solver=solver)

    two_classes = model(np.eye(4)[[1, 0, 3, 2]])
    with pytest.raises(dj.InputError, match="no single gain"):
        dj.solve_average(two_classes, np.array([1.0, 0, 2, 0]), 0.1).check()
    same = dj.solve_average(two_classes, np.array([1.0, 0, 0.5, 0.5]), 0.1).check()
    assert same.gain == pytest.approx(0.5)
    assert np.isnan(dj.stationary(two_classes, np.ones(4))).all()

    cycle = model(np.eye(4)[[1, 2, 3, 0]])
    assert dj.solve_average(cycle, np.arange(4.0), 0.1).check().gain == pytest.approx(1.5)
    assert dj.stationary(cycle, np.ones(4)) == pytest.approx(0.25)

    ending = cycle.replace(probabilities=np.array([1, 1, 1, 0.5]))
    assert not dj.solve_average(ending, np.ones(4), 0.1).converged
    assert np.isnan(dj.stationary(ending, np.ones(4))).all()


def test_in_float32_large_values_hide_neither_the_gain_nor_a_second_one():
    def solve(next_state, reward):
        mdp = dj.MDP.from_successors(np.reshape(next_state, (3, 1, 1)), np.float32(1))
        return dj.solve_average(mdp, np.float32(reward), 0)

    assert solve([1, 2, 1], [-1e9, 0.1, 0.5]).check().gain == pytest.approx(0.3, rel=1e-4)
    assert not solve([0, 2, 1], [0, 0.1, 0.5]).converged


@pytest.mark.slow
def test_a_slow_walk_on_a_grid_is_uniform_in_float32():
    side = 50
    row, column = np.divmod(np.arange(side * side)[:, None, None], side)
    down, right = np.array([[[1, -1, 0, 0]]]), np.array([[[0, 0, 1, -1]]])
    next_state = np.clip(row + down, 0, side - 1) * side + np.clip(column + right, 0, side - 1)
    mdp = dj.MDP.from_successors(next_state, np.float32(0.25))
    shares = dj.stationary(mdp, np.ones((side * side, 1), np.float32))
    np.testing.assert_allclose(shares, 1 / side**2, rtol=2e-4)


@pytest.mark.slow
def test_masks_a_reference_and_a_guess():
    rng = np.random.default_rng(0)
    P, reward = rng.dirichlet(np.ones(4), (5, 2)), rng.normal(size=(5, 2))
    P = np.concatenate([np.zeros((5, 2, 1)), P], axis=2)
    P[1, 0] = 0.2
    mask = np.ones((5, 2), bool)
    mask[0] = False  # So the first action of state 1, which can lead there, is out too.
    reference = rng.dirichlet(np.ones(2), 5)
    mdp = dj.MDP.from_dense(P)

    def solve(guess):
        return dj.solve_average(mdp, reward, 0.3, guess=guess, mask=mask, reference=reference)

    solution = solve(np.zeros(5)).check()
    assert solution.value[0] == -np.inf and solution.value[1] == 0
    q = reward[1:] + P[1:, :, 1:] @ np.asarray(solution.value[1:])
    q[0, 0] = -np.inf
    backed_up = 0.3 * logsumexp(q / 0.3, axis=1, b=reference[1:])
    np.testing.assert_allclose(solution.gain + solution.value[1:], backed_up, atol=1e-8)
    shares = dj.stationary(mdp, solution.policy)
    np.testing.assert_allclose(shares[1:], shares_of(P[1:, :, 1:], solution.policy[1:]), atol=1e-10)
    assert not shares[0].any()
    assert solve(np.asarray(solution.value) + 7).steps == 1 < solution.steps


@pytest.mark.slow
def test_derivatives_match_finite_differences_and_the_stationary_distribution():
    rng = np.random.default_rng(0)
    point, unravel = ravel_pytree((rng.normal(size=(3, 2)), 0.7, rng.normal(size=(3, 2, 3))))
    weights = rng.normal(size=(3, 2))

    def figures(point):
        reward, temperature, logits = unravel(point)
        mdp = dj.MDP.from_dense(jax.nn.softmax(logits))
        solution = dj.solve_average(mdp, reward, temperature, 1e-13)
        shares = dj.stationary(mdp, solution.policy, tol=1e-13)
        mixed = solution.value.sum() + jnp.sum(weights * (shares + solution.q_values))
        return jnp.stack([solution.gain, mixed]), shares

    steps = 1e-5 * np.eye(len(point))
    ahead, behind = (jax.jit(jax.vmap(figures))(point[None] + h)[0] for h in (steps, -steps))
    slopes, shares = jax.jit(jax.jacrev(figures, has_aux=True))(point)
    np.testing.assert_allclose(slopes, (ahead - behind).T / 2e-5, atol=1e-7)
    np.testing.assert_allclose(unravel(slopes[0])[0], shares, atol=1e-10)

    hessian = jax.jit(jax.hessian(lambda x: figures(x)[0][0]))(point)
    ahead, behind = (jax.jit(jax.vmap(figures))(point[None] + h)[1] for h in (steps, -steps))
    np.testing.assert_allclose(hessian[:, :6], (ahead - behind).reshape(-1, 6) / 2e-5, atol=1e-7)
