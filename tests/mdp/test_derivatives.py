import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import decoyjax as dj
from tests.models import SOLVERS, random_mdp, tiny

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def everything(solver):
    """A scalar that depends on every input through values, Q-values, policy and occupancy."""
    mdp, reward, _, _ = random_mdp(2, solver, states=6)
    point, unravel = ravel_pytree((reward, 0.7, mdp.discount, mdp.initial, mdp.probabilities))
    weights = np.random.default_rng(0).normal(size=len(reward))

    def scalar(point):
        reward, temperature, discount, initial, probabilities = unravel(point)
        moved = mdp.replace(initial=initial, probabilities=probabilities)
        if solver == "dense":
            moved = moved.replace(discount=discount)
        else:  # As a leaf it still counts as below 1, which compiles far sooner.
            moved = eqx.tree_at(lambda mdp: mdp.discount, moved, discount)
        solution = dj.solve_soft(moved, reward, temperature, tol=1e-13)
        visits = dj.occupancy(moved, solution.policy, tol=1e-13)
        earned = dj.policy_value(moved, solution.policy, reward**2, tol=1e-13)
        return initial @ (solution.value + earned) + weights @ (visits + solution.q_values)

    return scalar, point


def differences(function, point, directions, step=1e-5):
    return np.array(
        [function(point + step * d) - function(point - step * d) for d in directions]
    ) / (2 * step)


@each_solver
@pytest.mark.slow
def test_first_and_second_derivatives_match_finite_differences(solver):
    scalar, point = everything(solver)
    direction = np.random.default_rng(1).normal(size=len(point))
    gradient = jax.jit(jax.grad(scalar))
    expected = differences(jax.jit(scalar), point, np.eye(len(point)))
    np.testing.assert_allclose(gradient(point), expected, atol=1e-7)
    forward = jax.jit(lambda x: jax.jvp(scalar, (x,), (direction,))[1])
    assert forward(point) == pytest.approx(expected @ direction, abs=1e-6)
    curvature = differences(gradient, point, [direction], 1e-6)[0]
    over_reverse = jax.jit(jax.grad(lambda x: gradient(x) @ direction))
    np.testing.assert_allclose(over_reverse(point), curvature, atol=1e-6)


@each_solver
@pytest.mark.slow
@pytest.mark.optimised
def test_the_hessian_of_the_value_is_the_slope_of_the_occupancy(solver):
    mdp, reward, _, _ = random_mdp(4, solver, states=6)
    hessian = jax.jit(jax.hessian(lambda r, m: m.initial @ dj.solve_soft(m, r, 0.5, 1e-12).value))

    def visits(r):
        return dj.occupancy(mdp, dj.solve_soft(mdp, r, 0.5, 1e-13).policy, tol=1e-13)

    expected = differences(visits, reward, np.eye(len(reward)))
    np.testing.assert_allclose(hessian(reward, mdp), expected, atol=1e-8)


@pytest.mark.slow
def test_gradients_reach_a_dense_table_and_the_mdp_as_a_pytree():
    rng = np.random.default_rng(0)
    P, reward = rng.dirichlet(np.ones(3), (3, 2)), rng.normal(size=(3, 2))

    def total(mdp):
        return mdp.initial @ dj.solve_hard(mdp, reward).value

    mdp = dj.MDP.from_dense(P, discount=0.8)
    solution = dj.solve_hard(mdp, reward)
    closed_form = 0.8 * np.multiply.outer(dj.occupancy(mdp, solution.policy), solution.value)
    traced = jax.grad(lambda P: total(dj.MDP.from_dense(P, discount=0.8)))(P)
    # A table's rows are rescaled, so only shifts within a row have an effect.
    within = closed_form - np.sum(closed_form * P, axis=2, keepdims=True)
    np.testing.assert_allclose(traced, within, atol=1e-10)
    leaves = eqx.filter_grad(total)(mdp)
    np.testing.assert_allclose(leaves.probabilities, closed_form.ravel(), atol=1e-10)


@each_solver
@pytest.mark.slow
def test_an_absorbing_sink_leaves_undiscounted_gradients_finite(solver):
    def reach(p):
        P = jnp.array([[[0.5, p, 0.5 - p]], [[0, 1, 0]], [[0, 0, 1.0]]])
        mdp = base.replace(probabilities=P[pattern])
        return dj.reach_probability(mdp, jnp.ones((3, 1)), jnp.arange(3) == 1)[0]

    table = np.array([[[0.5, 0.2, 0.3]], [[0, 1, 0]], [[0, 0, 1]]])
    base, pattern = dj.MDP.from_dense(table, discount=1, solver=solver), table > 0
    assert jax.value_and_grad(reach)(0.2) == pytest.approx((0.4, 2.0))


@pytest.mark.parametrize("solver", ["dense", "iterative"])
@pytest.mark.slow
def test_a_closed_cycle_leaves_undiscounted_gradients_finite(solver):
    # State 0 reaches the goal 1 with the chance p, and state 2 with the chance q. All else falls
    # into the cycle of 3, 4 and 5. At q = 0, state 2 is worth nothing but still has a slope.
    def table(p, q):
        P = jnp.zeros((6, 6)).at[0, 1:3].set([p, 1 - p]).at[2, 1].set(q).at[2, 4].set(1 - q)
        return P.at[3, 4].set(1).at[4, 3].set(0.5).at[4, 5].set(0.5).at[5, 3].set(1)

    pattern, goal = np.array(table(0.5, 0.5)) > 0, np.arange(6) == 1
    base = tiny(table(0.5, 0.5), np.arange(6), solver)

    def both(p, q):
        mdp = base.replace(probabilities=table(p, q)[pattern])
        return dj.reach_probability(mdp, np.ones(6), goal) + dj.policy_value(mdp, np.ones(6), goal)

    slopes = jax.jit(jax.grad(lambda p, q: both(p, q)[0] / 2, (0, 1)))
    assert slopes(0.3, 0.0) == pytest.approx((1.0, 0.7))
    assert slopes(0.3, 0.2) == pytest.approx((0.8, 0.7))


def test_traced_rows_are_rescaled_only_if_they_are_rounded():
    def value(total):
        mdp = dj.MDP.from_dense(jnp.full((2, 1, 2), total / 2), discount=0.8)
        solution = dj.solve_hard(mdp, np.ones((2, 1)))
        return solution.value[0], solution.converged

    run = jax.jit(jax.value_and_grad(value, has_aux=True))
    assert jax.tree.leaves(run(0.25)) == pytest.approx([1 / 0.8, True, 0.8 / 0.8**2])
    assert run(1.00002)[0][0] == pytest.approx(5, rel=1e-12)
    assert not run(1.5)[0][1] and not run(-0.5)[0][1]


def test_a_failed_adjoint_is_not_a_plausible_gradient():
    swap = dj.MDP.from_dense(np.array([[[0, 1.0]], [[1.0, 0]]]), discount=1)
    assert dj.solve_hard(swap, np.zeros((2, 1))).converged
    assert np.isnan(jax.grad(lambda r: dj.solve_hard(swap, r).value[0])(np.zeros((2, 1)))).all()
    earned = jax.grad(lambda r: dj.policy_value(swap, np.ones((2, 1)), r)[0])
    assert np.isnan(earned(np.zeros((2, 1)))).all()


def test_gradient_memory_does_not_grow_with_the_iterations():
    mdp, reward, _, _ = random_mdp(0, "iterative")

    def saved(max_steps):
        pullback = jax.vjp(lambda r: dj.solve_soft(mdp, r, 0.1, max_steps=max_steps).value, reward)
        return sum(np.size(leaf) for leaf in jax.tree.leaves(pullback[1]))

    assert 0 < saved(10) == saved(100_000)
