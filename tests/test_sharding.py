"""Batches on a mesh with explicit axes. JAX fixes its devices at the start, hence a subprocess."""

import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import jax
import numpy as np
import pytest

import decoyjax as dj
from tests.problems import random_problem

DEFENSE = {"tripwires": {"count": 1}, "fixes": {"count": 1}}


def pair(tree):
    return jax.tree.map(lambda x: np.stack([x, x]), tree)


def check_on_two_devices():
    mesh = jax.make_mesh((2,), ("batch",))
    spread = jax.NamedSharding(mesh, jax.P("batch"))
    P = np.random.default_rng(0).dirichlet(np.ones(3), (3, 2))
    mdp = dj.MDP.from_dense(P)
    policy = np.full((3, 2), 0.5)
    successors = np.broadcast_to(np.arange(3), (3, 2, 3))
    game = dj.Game.from_problem(random_problem(0, 0.2, defense=DEFENSE), free=["discount"])
    x = game.encode()

    def visits(key):
        return dj.sample_trajectories(mdp, policy, key, count=2, length=4).visits(mdp)

    def payoff(x):
        return game.view(x).reward

    def solvers(reward):
        soft = dj.solve_soft(mdp, reward, 0.5)
        value = dj.policy_value(mdp, soft.policy, reward) + dj.solve_hard(mdp, reward).value
        value += dj.reach_probability(mdp, soft.policy, np.arange(3) == 0)
        value += dj.soft_backup(mdp, reward, value, 0.5)
        return value[0] + dj.occupancy(mdp, soft.policy, horizon=2).sum()

    def traced_models(P, next_state):
        dense = dj.MDP.from_dense(P)
        listed = dj.MDP.from_successors(next_state, P)
        planned = dj.MDP.from_successors(successors, P)
        replaced = mdp.replace(probabilities=P.ravel())
        value = sum(
            dj.soft_backup(m, policy, policy[:, 0], 0.5) for m in (dense, planned, replaced)
        )
        average = dj.solve_average(listed, policy, 0.5)
        return value[0] + average.gain + dj.stationary(listed, average.policy)[0, 0]

    def methods(x, discount):
        changed = game.with_parameters({"discount": discount})
        response = changed.respond(changed.project(x))
        likelihood = changed.log_likelihood(x, response.policy)
        return changed.objective(x) + changed.probabilities(x)["target"] + likelihood

    # Sharding fails while a program is traced or lowered, so only the small ones are compiled.
    lowered = [
        (jax.grad(solvers), (policy,)),
        (jax.grad(traced_models), (P, successors)),
        (jax.grad(methods, (0, 1)), (x, 0.9)),
        (dj.Game.defender_value, (game, x)),
    ]
    defenses = jax.tree.map(lambda x: np.stack([x + 0.1, x + 0.3]), x)
    run = [(visits, jax.random.split(jax.random.key(0))), (payoff, defenses)]
    expected = [jax.vmap(function)(batch) for function, batch in run]
    for context in (nullcontext, lambda: jax.set_mesh(mesh)):
        with context():
            for function, arguments in lowered:
                jax.jit(jax.vmap(function)).lower(*jax.device_put(pair(arguments), spread))
            for (function, batch), right in zip(run, expected, strict=True):
                found = jax.vmap(function)(jax.device_put(batch, spread))
                assert found.sharding.spec[0] == "batch"
                np.testing.assert_allclose(found, right, atol=1e-6)


@pytest.mark.slow
def test_every_pure_function_takes_a_batch_on_explicit_axes():
    command = [sys.executable, "-m", "tests.test_sharding"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2)
    check_on_two_devices()
