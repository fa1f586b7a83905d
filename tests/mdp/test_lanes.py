"""Batches give what a loop gives, however they are nested, blocked or sharded."""

import subprocess
import sys

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.mdp import blocks
from tests.models import SOLVERS, random_mdp, tiny


def outcome(mdp, reward, temperature):
    solution = dj.solve_soft(mdp, reward, temperature, tol=1e-12)
    return mdp.initial @ dj.policy_value(mdp, solution.policy, jnp.cos(reward), tol=1e-13)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.slow
@pytest.mark.optimised
def test_values_and_gradients_of_lanes_equal_a_loop(solver):
    mdp, reward, _, _ = random_mdp(1, solver)
    rng = np.random.default_rng(0)
    rewards = reward + rng.normal(size=(5, len(reward)))
    rewards[1, 0], rewards[2, 3] = -50, np.nan
    discounts = np.array([0.5, 0.9, 0.9, 0.99, 1])[:, None] * (rng.random((5, 9)) < 0.9)
    batch = (rewards, np.geomspace(1e-3, 3, 5), discounts, rng.uniform(0.9, 1, 5))

    def one(reward, temperature, discount, kept):
        moved = mdp.replace(discount=discount, probabilities=kept * mdp.probabilities)
        return outcome(moved, reward, temperature)

    run = jax.jit(jax.value_and_grad(one, (0, 1, 2, 3)))
    looped = jax.tree.map(lambda *x: np.stack(x), *map(run, *batch))
    assert np.isfinite(looped[0]).tolist() == [True, True, False, True, True]
    chex.assert_trees_all_close(jax.vmap(run)(*batch), looped, atol=1e-9)


def test_a_gradient_through_vmap_sums_over_the_lanes_of_every_block(monkeypatch):
    mdp, reward, _, _ = random_mdp(2, "dense", states=6)
    monkeypatch.setattr(blocks, "_CACHED_BYTES", 4 * mdp.probabilities.nbytes)
    temperatures = np.linspace(0.2, 1, 6).reshape(2, 3)

    def value(reward, temperature):
        return mdp.initial @ dj.solve_soft(mdp, reward, temperature, tol=1e-12).value

    nested = jax.vmap(jax.vmap(value, (None, 0)), (None, 1))
    slope = jax.jit(jax.grad(lambda r: nested(r, temperatures).sum()))(reward)
    policies = [dj.solve_soft(mdp, reward, t).policy for t in temperatures.ravel()]
    np.testing.assert_allclose(slope, sum(dj.occupancy(mdp, p) for p in policies), atol=1e-8)
    assert jax.vmap(value, (None, 0))(reward, np.ones(0)).shape == (0,)


@pytest.mark.parametrize("models_outside", [True, False])
def test_stacked_models_keep_their_own_structure(models_outside):
    rings = [tiny(np.roll(np.eye(5), k, axis=1), np.arange(5), "iterative", 0.9) for k in (1, 2)]
    stacked = jax.tree.map(lambda *x: jnp.stack(x), *rings)
    rewards = np.random.default_rng(0).normal(size=(4, 5))

    def value(mdp, reward):
        return dj.policy_value(mdp, np.ones(5), reward)

    if models_outside:
        found = jax.vmap(jax.vmap(value, (None, 0)), (0, None))(stacked, rewards)
    else:
        found = jax.vmap(jax.vmap(value, (0, None)), (None, 0), 1)(stacked, rewards)
    for k, values in enumerate(found, 1):
        system = np.eye(5) - 0.9 * np.roll(np.eye(5), k, axis=1)
        np.testing.assert_allclose(values, np.linalg.solve(system, rewards.T).T, atol=1e-8)


def test_new_numbers_need_no_new_trace():
    chex.clear_trace_counter()
    solve = jax.jit(chex.assert_max_traces(dj.solve_soft, n=1))
    for seed in range(3):
        mdp, reward, _, _ = random_mdp(seed, "acyclic", discount=0.5 + seed / 5)
        assert solve(mdp, reward, 0.1 + seed).converged


SHARDED = """
import jax, numpy as np, decoyjax as dj
jax.config.update("jax_num_cpu_devices", 2)
from jax.sharding import Mesh, NamedSharding, PartitionSpec
rng = np.random.default_rng(0)
mdp = dj.MDP.from_dense(rng.dirichlet(np.ones(3), (3, 2)), discount=0.5)
rewards, spec = rng.normal(size=(8, 3)).astype(np.float32), PartitionSpec("lanes")

def outcome(reward):
    policy = dj.solve_soft(mdp, reward, 0.5).policy
    return dj.occupancy(mdp, policy)[0, 0] + dj.solve_hard(mdp, reward, horizon=2).value[0, 0]

run = jax.vmap(jax.value_and_grad(outcome))
expected = jax.jit(run)(rewards)
manual = jax.shard_map(run, mesh=Mesh(jax.devices(), ("lanes",)), in_specs=spec, out_specs=spec)
placed = jax.device_put(rewards, NamedSharding(jax.make_mesh((2,), ("lanes",)), spec))
for found in (jax.jit(manual)(rewards), jax.jit(run)(placed)):
    assert len(found[0].devices()) == 2
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, atol=1e-5), found, expected)
"""


@pytest.mark.slow
def test_the_solvers_work_on_several_devices():
    done = subprocess.run([sys.executable, "-c", SHARDED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
