"""Masks, reference policies, rewards by state, and the forms that a model may take."""

import weakref

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import sparse as jax_sparse
from scipy import sparse

import decoyjax as dj
from tests.models import SOLVERS, random_mdp, tiny, value_iteration

each_solver = pytest.mark.parametrize("solver", SOLVERS)


def deleted(P, owner, allowed):
    """What is left once the masked choices are deleted, and then all that lead to no choice."""
    while True:
        stuck = np.isin(np.arange(P.shape[1]), np.setdiff1d(owner, owner[allowed]))
        left = allowed & (P @ stuck == 0)
        if (left == allowed).all():
            return allowed, stuck
        allowed = left


@each_solver
@pytest.mark.parametrize("temperature", [0, 0.3])
@pytest.mark.slow
def test_masking_equals_deleting(solver, temperature):
    seen = set()
    for seed in range(20):
        mdp, reward, P, owner = random_mdp(seed, solver, discount=[0.9, 1.0][seed % 2])
        mask = np.random.default_rng(seed).random(len(owner)) < 0.85
        kept, stuck = deleted(P, owner, mask)
        seen.add(bool(stuck.any()))
        value, q = value_iteration(P[kept], owner[kept], reward[kept], mdp.discount, temperature)
        value[stuck], masked = -np.inf, np.where(mask, reward, -np.inf)
        solution = dj.solve_soft(mdp, masked, temperature, tol=1e-10).check()
        np.testing.assert_allclose(solution.value, value, atol=1e-9)
        np.testing.assert_allclose(solution.q_values[kept], q, atol=1e-9)
        assert (solution.q_values[~kept] == -np.inf).all() and not solution.policy[~kept].any()
        backed_up = dj.soft_backup(mdp, reward, value, temperature, mask=mask)
        np.testing.assert_allclose(backed_up, value, atol=1e-9)
        earned = np.where(stuck, -np.inf, dj.policy_value(mdp, solution.policy, reward))
        np.testing.assert_allclose(dj.policy_value(mdp, solution.policy, masked), earned)
    assert seen == {False, True}


@each_solver
@pytest.mark.slow
def test_masks_leave_gradients_finite_and_right(solver):
    # State 1 has no allowed action, so the first action of state 0 is out too.
    rows = [[0, 0.5, 0.5], [0.4, 0, 0.6], [0, 0, 1], [0, 0, 1], [0, 0, 0], [0, 0, 0]]
    mask, owner = np.array([1, 1, 1, 0, 1, 0], bool), np.array([0, 0, 0, 1, 2, 2])
    mdp, reward = tiny(rows, owner, solver, 0.9), np.array([5, 1.0, 2, 0, 1, 7])

    @jax.jit
    def outcome(x):
        moved = mdp.replace(discount=0.9 * x[0], probabilities=mdp.probabilities * x[1])
        masked = jnp.where(mask, reward * x[2], -jnp.inf)
        solution = dj.solve_soft(moved, masked, x[3], tol=1e-13)
        return solution.value[0] + dj.policy_value(moved, solution.policy, masked, tol=1e-13)[0]

    point = np.array([1, 0.9, 1, 0.7])
    expected = [(outcome(point + h) - outcome(point - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(jax.jit(jax.grad(outcome))(point), expected, atol=1e-7)


def test_a_policy_that_takes_a_masked_action_is_worth_minus_infinity():
    mdp = tiny([[0, 1, 0], [0, 0, 0], [0, 0, 1], [0, 0, 0]], [0, 1, 1, 2], discount=0.5)
    value = dj.policy_value(mdp, np.array([1, 0.1, 0.9, 1]), np.array([1, -np.inf, 1, 3]))
    np.testing.assert_allclose(value, [-np.inf, -np.inf, 3])


class TestReference(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True)
    def test_the_value_is_the_reward_less_the_divergence(self):
        mdp, reward, P, owner = random_mdp(0, "dense")
        reference = np.random.default_rng(0).random(len(owner))
        reference[np.flatnonzero(np.diff(owner) == 0)[0]] = 0
        reference /= np.bincount(owner, reference)[owner]
        solution = self.variant(lambda r, p: dj.solve_soft(mdp, r, 0.4, reference=p))(  # pyright: ignore
            reward, reference
        )
        used, q = reference > 0, reward + 0.9 * P @ np.asarray(solution.value)
        np.testing.assert_allclose(solution.q_values[used], q[used], atol=1e-8)
        tilted = reference * np.exp((q - solution.value[owner]) / 0.4)
        np.testing.assert_allclose(solution.policy, tilted, atol=1e-8)
        divergence = np.log(np.where(used, tilted, 1) / np.where(used, reference, 1))
        earned = dj.policy_value(mdp, solution.policy, reward - 0.4 * divergence)
        np.testing.assert_allclose(solution.value, earned, atol=1e-8)


def test_a_reward_by_state_is_paid_on_each_of_its_actions():
    mdp, _, P, owner = random_mdp(1, "dense")
    reward = np.arange(9.0)
    solution = dj.solve_soft(mdp, reward, 0.5)
    np.testing.assert_allclose(
        solution.value, value_iteration(P, owner, reward[owner], 0.9, 0.5)[0]
    )
    slope = jax.grad(lambda r: mdp.initial @ dj.policy_value(mdp, solution.policy, r))(reward)
    np.testing.assert_allclose(slope, np.bincount(owner, dj.occupancy(mdp, solution.policy), 9))


@pytest.mark.parametrize("kind", [jax_sparse.BCOO, jax_sparse.BCSR])
def test_jax_sparse_matrices_are_accepted(kind):
    expected, _, P, owner = random_mdp(0, "dense")
    mdp = dj.MDP.from_sparse(kind.fromdense(P, nse=P.size), owner)
    np.testing.assert_allclose(sparse.csr_array(P).data, mdp.probabilities[mdp.probabilities > 0])
    np.testing.assert_array_equal(mdp.next_state[mdp.probabilities > 0], expected.next_state)


def test_a_model_is_freed_and_leaks_no_tracer():
    mdp, reward, _, _ = random_mdp(0, "dense", states=5)
    with jax.checking_leaks():
        jax.jit(jax.grad(lambda r, m: dj.soft_backup(m, r, np.ones(5), 0.5)[0])).trace(reward, mdp)
    alive = weakref.ref(mdp.replace(discount=0.5).discount)
    assert alive() is None


ONE = dj.MDP.from_dense(np.zeros((1, 2, 1)))


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: jax.jit(lambda P: dj.MDP.from_sparse(P, [0]))(np.ones((1, 1))), "mdp.replace"),
        (lambda: dj.solve_hard(ONE, [[0, 0]], mask=[[0, -np.inf]]), "mask must be True"),
        (lambda: dj.solve_hard(ONE, [[0, 0]], mask=[True]), "mask has shape"),
        (lambda: dj.solve_soft(ONE, [[0, 0]], 1, reference=[[-1, -1]]), "not their logarithms"),
        (lambda: dj.solve_hard(ONE, [[0, 0]], horizon=0), "horizon is 0"),
        (lambda: dj.solve_hard(ONE, [[0, 0]], terminal=[1]), "Give a horizon"),
        (lambda: dj.solve_hard(ONE, np.zeros((2, 1, 2)), horizon=3), "first axis of length 3"),
    ],
)
def test_bad_options_name_their_remedy(run, message):
    with pytest.raises(dj.InputError, match=message):
        run()
