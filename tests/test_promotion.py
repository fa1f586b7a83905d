"""Nothing relies on an implicit cast. Tracing shows that, so these tests compile nothing."""

import jax
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.methods.stepping import Optimizer, step
from tests.fitting.cases import cases
from tests.game.test_measures import everything
from tests.measures import problem_of, random_rows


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


def test_a_step_of_an_optax_optimizer():
    def one_step(x):
        optimizer = Optimizer.of("adam", {}).build(x[0], np.int32(8))
        return step(optimizer, optimizer.init(x), x, x @ x, 2 * x, lambda x: x @ x)[0]

    with jax.numpy_dtype_promotion("strict"):
        assert jax.eval_shape(one_step, np.ones(3)).dtype == np.float64
