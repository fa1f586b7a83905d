import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import decoyjax as dj
from decoyjax.mdp.backends.elimination import Elimination
from tests.models import SOLVERS, random_mdp, random_rows, tiny, value_iteration

each_solver = pytest.mark.parametrize("solver", SOLVERS)


@each_solver
@settings(max_examples=25)
@given(
    seed=st.integers(0, 10_000),
    temperature=st.sampled_from([0, 1e-3, 0.1, 2.0]),
    discount=st.sampled_from([0.3, 0.95, 0.999, 1.0]),
)
@pytest.mark.slow
@pytest.mark.optimised
def test_solves_match_value_iteration(solver, seed, temperature, discount):
    mdp, reward, P, owner = random_mdp(seed, solver, discount=discount)
    solution = dj.solve_soft(mdp, reward, temperature, tol=1e-10)
    value, q = value_iteration(P, owner, reward, discount, temperature)
    assert solution.converged
    np.testing.assert_allclose(solution.value, value, rtol=0, atol=1e-10)
    policy = np.exp((q - value[owner]) / temperature) if temperature else q == value[owner]
    np.testing.assert_allclose(solution.policy, policy, atol=1e-7)
    np.testing.assert_allclose(solution.q_values, q, rtol=0, atol=1e-9)
    backed_up = dj.soft_backup(mdp, reward, value, temperature)
    np.testing.assert_allclose(backed_up, value, rtol=0, atol=1e-11)


@pytest.mark.parametrize("temperature", [0, 0.05])
@pytest.mark.slow
def test_the_three_paths_agree_on_a_graph_with_a_hub(temperature):
    P, owner = random_rows(0, 150, acyclic=True, widths=[2] * 70 + [3000] + [2] * 78 + [0])
    reward = np.random.default_rng(0).normal(size=len(owner))
    mdps = [dj.MDP.from_sparse(sparse.csr_array(P), owner, solver=name) for name in SOLVERS]
    solutions = [dj.solve_soft(mdp, reward, temperature, tol=1e-11) for mdp in mdps]
    visits = [dj.occupancy(mdp, solutions[0].policy) for mdp in mdps]
    for solution, visit in zip(solutions[1:], visits[1:], strict=True):
        np.testing.assert_allclose(solution.value, solutions[0].value, atol=1e-10)
        np.testing.assert_allclose(solution.policy, solutions[0].policy, atol=1e-8)
        np.testing.assert_allclose(visit, visits[0], atol=1e-9)
    for mdp in mdps:
        assert sum(leaf.size for leaf in jax.tree.leaves(mdp)) < 12 * np.count_nonzero(P)


@pytest.mark.parametrize("discount", [0.9, 0.999])
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_tol_bounds_the_error_on_a_slowly_mixing_ring(discount, tol):
    size = 300
    ring = np.roll(np.eye(size), 1, axis=1)
    P, reward = (ring + ring.T) / 2, np.random.default_rng(1).random(size)
    mdp = dj.MDP.from_sparse(sparse.csr_array(P), np.arange(size), discount=discount)
    solution = dj.solve_soft(mdp, reward, 1.0, tol=tol)
    error = np.abs(solution.value - np.linalg.solve(np.eye(size) - discount * P, reward)).max()
    assert mdp.solver == "iterative" and solution.converged
    assert error <= solution.residual / (1 - discount) + 1e-10 <= tol + 1e-10


@each_solver
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("discount", [0.95, 1.0])
@pytest.mark.slow
def test_extremes_stay_finite(solver, dtype, discount):
    mdp, reward, P, owner = random_mdp(3, solver, discount=discount, dtype=dtype)
    reward = reward * dtype(1e6)
    solution = dj.solve_soft(mdp, reward, 1e-6)
    value, _ = value_iteration(P, owner, reward.astype(float), discount, 0)
    assert solution.converged and solution.value.dtype == dtype
    np.testing.assert_allclose(solution.value, value, atol=1e7 * np.finfo(dtype).eps * 20 + 1e-4)
    gradient = jax.grad(lambda r: mdp.initial @ dj.solve_soft(mdp, r, 1e-6).value)(reward)
    np.testing.assert_allclose(gradient, dj.occupancy(mdp, solution.policy), atol=1e-4)


@each_solver
@pytest.mark.parametrize(
    ("reward", "temperature"),
    [([1, 0, 0], 0), ([1e-4, 5, 0], 0), ([0, 1, 0], 0.01), ([0, 0, -1], 0), ([-1, 0, -1], 0.1)],
    ids=["gain", "small gain", "entropy", "trap", "soft trap"],
)
@pytest.mark.slow
def test_infinite_values_are_refused(solver, reward, temperature):
    mdp = tiny([[1, 0], [0, 1], [0, 1]], [0, 0, 1], solver)
    solution = dj.solve_soft(mdp, np.array(reward, float), temperature)
    assert not solution.converged
    with pytest.raises(dj.InputError, match="no finite value"):
        solution.check()


@each_solver
@pytest.mark.parametrize(("prize", "value"), [(5.0, 1.0), (1.0, 0.0)])
@pytest.mark.slow
def test_a_free_loop_is_worth_nothing_and_never_traps_the_policy(solver, prize, value):
    # State 0 may wait, or gamble on the prize against a loss of 3 that comes one step later.
    rows = [[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
    mdp = tiny(rows, [0, 0, 1, 2, 3], solver)
    solution = dj.solve_hard(mdp, [0, 0, prize, 0, -3]).check()
    assert solution.value[0] == pytest.approx(value, abs=1e-12)
    won = dj.reach_probability(mdp, solution.policy, np.arange(4) == 1)
    assert won[0] == pytest.approx(0.5 if value else 0, abs=1e-12)


@pytest.mark.parametrize("solver", ["dense", "iterative"])
@pytest.mark.slow
def test_a_solve_that_is_cut_short_says_so_and_has_no_gradient(solver):
    mdp, reward, _, _ = random_mdp(0, solver)
    with pytest.raises(dj.ConvergenceError, match="max_steps"):
        dj.solve_soft(mdp, reward, 0.1, max_steps=2).check()
    gradient = jax.grad(lambda r: dj.solve_soft(mdp, r, 0.1, max_steps=2).value.sum())(reward)
    assert np.isnan(gradient).all()


@each_solver
@pytest.mark.slow
def test_nan_rewards_never_converge(solver):
    mdp, reward, _, _ = random_mdp(0, solver)
    reward[2] = np.nan
    assert not dj.solve_soft(mdp, reward, 0.1).converged
    assert not dj.solve_hard(mdp, reward).converged


@each_solver
@pytest.mark.slow
def test_vmap_equals_a_loop(solver):
    mdp, reward, _, _ = random_mdp(1, solver)
    heats, discounts = jnp.array([1e-3, 0.1, 3.0]), jnp.array([0.5, 0.99, 1.0])

    def solve(heat, discount):
        return dj.solve_soft(mdp.replace(discount=discount), reward, heat).value

    looped = [solve(*pair) for pair in zip(heats, discounts, strict=True)]
    np.testing.assert_allclose(jax.vmap(solve)(heats, discounts), np.stack(looped), atol=1e-12)


@each_solver
@pytest.mark.parametrize("temperature", [0, 1e-3])
@pytest.mark.slow
def test_one_huge_value_does_not_drown_the_others_in_float32(solver, temperature):
    P = np.zeros((2, 2, 2), np.float32)
    P[0, :, 0] = 1
    reward = np.float32([[0.1, 0.4], [-1e6, -1e6]])
    solution = dj.solve_soft(dj.MDP.from_dense(P, solver=solver), reward, temperature).check()
    assert solution.value[0] == pytest.approx(8, abs=1e-3) and solution.policy[0, 1] == 1


def test_rounded_rows_do_not_compound():
    mdp = dj.MDP.from_dense(np.full((6, 1, 6), 0.16667), discount=0.9999)
    np.testing.assert_allclose(dj.solve_hard(mdp, np.ones((6, 1))).value, 10_000, rtol=1e-9)


def test_the_structure_picks_the_path():
    def chosen(size, shift):
        P = sparse.eye_array(size, k=1).tolil()
        P[-1, (size - 1 + shift) % size] = 1
        return dj.MDP.from_sparse(P, np.arange(size)).solver

    assert [chosen(20, 1), chosen(400, 0), chosen(400, 1)] == SOLVERS


def test_states_are_eliminated_only_where_the_graph_is_long_and_thin():
    def eliminated(rows, columns):
        cell = np.arange(rows * columns).reshape(rows, columns)
        around = [np.roll(cell, step, axis) for step in (1, -1) for axis in (0, 1)]
        mdp = dj.MDP.from_successors(np.stack(around, -1).reshape(-1, 4, 1), 1.0)
        return isinstance(mdp.backend.chain, Elimination)

    assert eliminated(400, 2) and not eliminated(40, 40)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dj.MDP.from_dense(np.full((2, 1, 2), 0.4)), "state 0.*sum to 0.8"),
        (lambda: dj.MDP.from_dense([[[np.nan]]]), "probability nan"),
        (lambda: dj.MDP.from_dense([[[1.0]]], discount=1.1), "discount"),
        (lambda: dj.MDP.from_dense([[[1.0]]], initial=[0.5]), "initial"),
        (lambda: dj.MDP.from_dense(np.ones((2, 2))), "shape"),
        (lambda: dj.MDP.from_sparse(sparse.eye_array(2), [1, 0]), "ascending"),
        (lambda: dj.solve_soft(dj.MDP.from_dense([[[1.0]]]), [1.0, 2.0], 1), r"needs \(1, 1\)"),
        (lambda: dj.solve_soft(dj.MDP.from_dense([[[1.0]]]), [[1.0]], -1), "temperature"),
        (lambda: tiny([[0, 1], [1, 0]], [0, 1], "acyclic"), "cycles"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(dj.InputError, match=message):
        build()


@each_solver
def test_a_bandit_has_no_transitions_at_all(solver):
    mdp = dj.MDP.from_dense(np.zeros((1, 2, 1)), solver=solver)
    solution = dj.solve_soft(mdp, [[0.0, 1.0]], 1.0)
    assert solution.value[0] == pytest.approx(np.log(1 + np.e))
    np.testing.assert_allclose(dj.occupancy(mdp, solution.policy), solution.policy)
