"""Models by their successors, known at once or traced, against dense NumPy."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

import decoyjax as dj
from tests.models import PATHS, dense_of, on_path, value_iteration


def random_model(seed, states=40, actions=3, outcomes=3):
    """With repeats, outcomes of chance 0, and an action that ends the episode."""
    rng = np.random.default_rng(seed)
    next_state = rng.integers(states, size=(states, actions, outcomes))
    next_state[::2, :, 1] = next_state[::2, :, 0]
    chances = rng.dirichlet(np.ones(outcomes), (states, actions))
    chances[1, 0] = np.eye(outcomes)[0]
    chances[2, 1] = 0
    return next_state, chances, rng.normal(size=(states, actions))


def optimum(P, reward, discount, temperature):
    states, actions = reward.shape
    owner = np.repeat(np.arange(states), actions)
    return value_iteration(P.reshape(-1, states), owner, reward.ravel(), discount, temperature)[0]


@pytest.mark.parametrize("traced", ["neither", "chances", "both"])
@pytest.mark.slow
def test_every_solver_agrees_with_numpy(traced):
    next_state, chances, reward = random_model(0)
    P = dense_of(next_state, chances)
    mask = np.ones(reward.shape, bool)
    mask[3, 1:] = False
    reference = np.array([0.2, 0.3, 0.5]) * np.ones_like(reward)

    @jax.jit
    def figures(given_next, given_chances):
        successors = given_next if traced == "both" else next_state
        numbers = chances if traced == "neither" else given_chances
        mdp = dj.MDP.from_successors(successors, numbers, discount=0.9)
        soft = dj.solve_soft(mdp, reward, 0.3, 1e-11, mask=mask, reference=reference)
        hard = dj.solve_hard(mdp, reward, 1e-11)
        short = dj.solve_soft(mdp, reward, 0.3, horizon=4)
        runs = dj.sample_trajectories(mdp, soft.policy, jax.random.key(0), count=50, length=5)
        return soft, hard.value, short.value[0], dj.occupancy(mdp, soft.policy), runs

    soft, hard, short, visits, runs = figures(next_state, chances)
    tilted = np.where(mask, reward + 0.3 * np.log(reference), -np.inf)
    np.testing.assert_allclose(soft.check().value, optimum(P, tilted, 0.9, 0.3), atol=1e-10)
    np.testing.assert_allclose(hard, optimum(P, reward, 0.9, 0), atol=1e-10)
    value = np.zeros(len(P))
    for _ in range(4):
        value = 0.3 * logsumexp((reward + 0.9 * P @ value) / 0.3, axis=1)
    np.testing.assert_allclose(short, value, atol=1e-12)
    chain = np.einsum("sa,sat->st", soft.policy, P)
    present = np.linalg.solve(np.eye(len(P)) - 0.9 * chain.T, np.full(len(P), 1 / len(P)))
    np.testing.assert_allclose(visits, present[:, None] * np.asarray(soft.policy), atol=1e-9)
    moved = np.asarray(runs.valid[:, 1:])
    assert (P[runs.states[:, :-1], runs.actions[:, :-1], runs.states[:, 1:]][moved] > 0).all()


@pytest.mark.slow
@pytest.mark.optimised
def test_one_vmap_solves_different_models_and_marks_an_index_out_of_range():
    next_state, chances, reward = map(np.stack, zip(*map(random_model, range(4)), strict=True))
    next_state[2, 5, 0, 0] = 40
    next_state[3, 5, 0, 0] = -1

    @jax.jit
    @jax.vmap
    def solve(next_state, chances, reward):
        return dj.solve_soft(dj.MDP.from_successors(next_state, chances), reward, 0.5)

    solutions = solve(next_state, chances, reward)
    assert solutions.converged.tolist() == [True, True, False, False]
    for lane in range(2):
        right = optimum(dense_of(next_state[lane], chances[lane]), reward[lane], 0.95, 0.5)
        np.testing.assert_allclose(solutions.value[lane], right, atol=1e-8)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.slow
def test_derivatives_in_the_chances_match_finite_differences(traced):
    next_state, _, reward = random_model(1, states=20)

    def total(logits, successors):
        mdp = dj.MDP.from_successors(successors if traced else next_state, jax.nn.softmax(logits))
        return dj.solve_soft(mdp, reward, 0.5, 1e-13).value.mean()

    def right(logits):
        return optimum(dense_of(next_state, jax.nn.softmax(logits)), reward, 0.95, 0.5).mean()

    point, steps = np.array([0.3, -0.2, 0.5]), 1e-3 * np.eye(3)
    slope = [(right(point + h) - right(point - h)) / 2e-3 for h in steps]
    bend = [(right(point + h) - 2 * right(point) + right(point - h)) / 1e-6 for h in steps]
    gradient, hessian = jax.jit(lambda *x: (jax.grad(total)(*x), jax.hessian(total)(*x)))(
        point, next_state
    )
    np.testing.assert_allclose(gradient, slope, atol=1e-6)
    np.testing.assert_allclose(np.diag(hessian), bend, atol=1e-5)


@pytest.mark.parametrize("path", [x for x in PATHS if x not in ("tiny", "acyclic", "shallow")])
@pytest.mark.slow
def test_each_path_takes_masks_and_new_numbers_in_lanes(path):
    """The first lane keeps the numbers that were planned for. The others do not."""
    rng = np.random.default_rng(0)
    mdp, P, _ = on_path(path, rng)
    reward = rng.normal(size=(4, *P.shape[:2]))
    reward[:, ::7, 0] = -np.inf
    kept = rng.uniform(0.9, 1, (4, len(mdp.probabilities)))
    kept[0] = 1

    def total(reward, kept):
        moved = mdp.replace(probabilities=kept * mdp.probabilities)
        value = dj.solve_soft(moved, reward, 0.4, 1e-11).value
        return mdp.initial @ value, (value, dj.solve_hard(moved, reward, 1e-11).value)

    slopes, (values, hard) = jax.jit(jax.vmap(jax.grad(total, has_aux=True)))(reward, kept)
    alone = jax.jit(total)(reward[0], kept[0])[1]
    np.testing.assert_allclose(alone, [values[0], hard[0]], atol=1e-10)
    for lane in range(4):
        rows = np.zeros((mdp.num_choices, len(P)))
        rows[mdp.choice_of_transition, mdp.next_state] = kept[lane] * mdp.probabilities
        changed = rows.reshape(P.shape)
        value = optimum(changed, reward[lane], 0.95, 0.4)
        np.testing.assert_allclose(values[lane], value, atol=1e-10)
        np.testing.assert_allclose(hard[lane], optimum(changed, reward[lane], 0.95, 0), atol=1e-10)
        policy = np.exp((reward[lane] + 0.95 * changed @ value - value[:, None]) / 0.4)
        chain = np.einsum("sa,sat->st", policy, changed)
        present = np.linalg.solve(np.eye(len(P)) - 0.95 * chain.T, mdp.initial)
        np.testing.assert_allclose(slopes[lane], present[:, None] * policy, atol=1e-9)


@pytest.mark.slow
def test_a_large_wide_model_is_kept_as_given_and_still_checked():
    rng = np.random.default_rng(0)
    next_state = rng.integers(20_000, size=(20_000, 8, 13))
    chances, reward = rng.dirichlet(np.ones(13)), rng.normal(size=(20_000, 8))
    mdp = dj.MDP.from_successors(next_state, chances)
    np.testing.assert_array_equal(mdp.next_state, next_state.ravel())
    value = np.asarray(dj.solve_hard(mdp, reward, 1e-9).check().value)
    np.testing.assert_allclose(
        value, (reward + 0.95 * value[next_state] @ chances).max(1), atol=1e-10
    )
    with pytest.raises(dj.InputError, match="sum to 2"):
        dj.MDP.from_successors(next_state, 2 * chances)


def test_traced_indices_may_fill_their_integer_type():
    next_state = np.roll(np.arange(256, dtype=np.uint8), 1)[:, None, None]
    chances = jax.jit(lambda x: dj.MDP.from_successors(x, 1.0).probabilities)(next_state)
    assert (chances == 1).all()


def test_models_with_different_discounts_stack_and_pass_through_a_loop():
    ending = [[[1]], [[1]]], np.array([[[1.0]], [[0.0]]])
    models = [dj.MDP.from_successors(*ending, discount=x) for x in (0.5, 1.0)]
    stacked = jax.tree.map(lambda *x: jnp.stack(x), *models)

    def first(mdp):
        return dj.policy_value(mdp, np.ones((2, 1)), np.ones((2, 1)))[0]

    def step(mdp, _):
        return mdp.replace(discount=0.4999999 + mdp.discount), first(mdp)

    assert jax.vmap(first)(stacked) == pytest.approx([1.5, 2])
    assert jax.lax.scan(step, models[0], length=2)[1] == pytest.approx([1.5, 2])
    assert first(eqx.tree_at(lambda mdp: mdp.discount, models[0], jnp.ones(()))) == pytest.approx(2)


@pytest.mark.parametrize(
    ("next_state", "probability", "message"),
    [
        ([[0]], 1.0, "must be .states, actions, outcomes."),
        ([[[0.0]]], 1.0, "must hold integers"),
        ([[[0, 1]]], 0.5, r"next_state\[0, 0, 1\] is 1, but the states are 0 to 0"),
        ([[[-1]]], 1.0, "is -1"),
        ([[[0, 0]]], [0.2, 0.3, 0.5], "does not broadcast"),
        ([[[0, 0]]], [0.2, 0.3], "sum to 0.5"),
        ([[[0, 0]]], [1.5, -0.5], "probability -0.5"),
    ],
)
def test_bad_successors_name_their_cause(next_state, probability, message):
    with pytest.raises(dj.InputError, match=message):
        dj.MDP.from_successors(next_state, probability)
