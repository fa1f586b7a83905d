"""Nothing relies on an implicit cast. Tracing shows that, so these tests compile nothing."""

import jax
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.methods.stepping import Optimizer, step
from tests.fitting.cases import cases
from tests.game.test_measures import everything
from tests.measures import problem_of, random_rows
from tests.models import PATHS, on_path


def trace_every_method(game):
    def figure(x, parameters):
        changed = game.with_parameters(parameters)
        response = changed.respond(changed.project(x))
        likelihood = changed.log_likelihood(x, response.policy)
        return changed.objective(x) + changed.probabilities(x)["target"] + likelihood

    with jax.numpy_dtype_promotion("strict"):
        return jax.eval_shape(figure, game.encode(), game.parameters)


@pytest.mark.parametrize(("effect", "temperature"), [(1, 0), (0.6, 0.2)])
def test_a_game_with_every_lever(effect, temperature):
    attacker = {"temperature": temperature}
    problem = problem_of(random_rows(3, costs=True), everything(effect), attacker=attacker)
    assert trace_every_method(dj.Game.from_problem(problem)).dtype == np.float64


@pytest.mark.parametrize("source", ["grid", "directory"])
def test_a_game_with_free_keys_in_float32(source, tmp_path):
    case = cases(tmp_path)[source]
    with jax.enable_x64(False):
        game = dj.Game.from_problem(dj.load_problem(case.path), free=case.values)
        assert trace_every_method(game).dtype == np.float32


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.slow
def test_the_solvers_on_every_path(path):
    mdp, P, _ = on_path(path, np.random.default_rng(0), np.float32)

    def figure(reward, discount):
        moved = mdp.replace(discount=discount)
        soft = dj.solve_soft(moved, reward, 0.5, mask=reward > 0)
        average = dj.solve_average(mdp, reward, 0.5)
        total = dj.solve_hard(moved, reward).value + dj.solve_hard(mdp, reward, horizon=3).value[0]
        return total @ (dj.occupancy(moved, soft.policy) + dj.stationary(mdp, average.policy))[:, 0]

    given = (np.ones(P.shape[:2], np.float32), np.float32(0.9))
    with jax.numpy_dtype_promotion("strict"):
        # Lowered, since a solver's own loops are traced only then.
        lowered = jax.jit(figure).lower(*given)
    assert lowered.out_info.dtype == np.float32


def test_a_step_of_an_optax_optimizer():
    def one_step(x):
        optimizer = Optimizer.of("adam", {}).build(x[0], np.int32(8))
        return step(optimizer, optimizer.init(x), x, x @ x, 2 * x, lambda x: x @ x)[0]

    with jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(one_step, np.ones(3)).dtype == np.float64
