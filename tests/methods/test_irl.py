import jax
import numpy as np
import optax
import pytest
from scipy.optimize import minimize

import decoyjax as dj
from decoyjax.game.game import game_of
from decoyjax.methods.irl import projection_of
from decoyjax.methods.options import Options
from decoyjax.methods.search import Search
from tests.problems import paper, random_problem


def projection_and_target(problem, **options):
    projection = projection_of(Search(game_of(problem), Options(method="irl", **options)))
    wanted = dj.best_response(problem, {"decoys": {"d0": 0.4, "d1": 0.1}, "costs": {"b": 0.1}})
    return projection, wanted.policy, dj.occupancy(wanted.mdp, wanted.policy)


def test_the_autodiff_gradient_is_the_difference_of_occupancies():
    problem = random_problem(0, 0.05)
    projection, _, wanted = projection_and_target(problem)
    amounts = np.array([0.2, 0.5, 0.03, 0.2])

    def response(x):
        decoys, costs = {"d0": x[0], "d1": x[1]}, {"h0:a": x[2], "b": x[3]}
        return dj.best_response(problem, {"decoys": decoys, "costs": costs})

    here = response(amounts)
    effects = np.array(
        [(response(amounts + d).payoff - here.payoff) / 0.01 for d in 0.01 * np.eye(4)]
    )
    closed_form = effects @ (wanted - dj.occupancy(here.mdp, here.policy)) / 0.05
    gradient = jax.jit(jax.grad(lambda x: projection.log_likelihood(x, wanted, here.value)[0]))
    np.testing.assert_allclose(gradient(amounts), closed_form, atol=1e-8)


def test_the_projection_maximises_likelihood_plus_barrier():
    problem = random_problem(0, 0.05)
    projection, policy, wanted = projection_and_target(problem, steps=400)
    zeros = np.zeros(projection.view.mdp.num_states)

    @jax.jit
    def loss(x):
        left = problem.spec.defense.budget - x[0] - x[1]
        return -projection.log_likelihood(x, wanted, zeros)[0] - jax.numpy.log(left) / 1000

    bounds = [(0, 0.7), (0, 0.7), (0, 0.3), (0, 0.3)]
    best = minimize(loss, np.full(4, 0.1), method="Powell", bounds=bounds, tol=1e-10)
    assert loss(
        jax.jit(type(projection).project)(projection, policy, np.zeros(4))
    ) == pytest.approx(best.fun, abs=1e-5)


def test_the_papers_method_reaches_its_converged_figures():
    result = dj.design(paper(), method="irl")
    ideal = result.history[0]
    assert max(ideal) == pytest.approx(0.4214, abs=1e-3)
    assert abs(ideal[-1] - ideal[-2]) <= 1e-4 < abs(ideal[1] - ideal[0])
    assert result.defender_value == pytest.approx(max(map(max, result.history)), abs=1e-7)
    assert result.upper_bound == pytest.approx(0.43290, abs=1e-5)
    assert sum(result.defense.decoys.values()) < 4


def test_a_floor_holds_with_the_users_own_optimizer():
    problem = random_problem(4, defense={"floor": 0.35, "cost_budget": 0.1})
    result = dj.design(problem, method="irl", optimizer=optax.adamax(0.05), steps=30, starts=1)
    assert min(result.defense.decoys.values()) >= 0.35
    assert sum(result.defense.costs.values()) <= 0.1
    assert result.defender_value > result.baseline.defender_value


def test_a_zero_budget_works_and_running_out_of_rounds_is_reported():
    result = dj.design(paper(defense__budget=0), method="irl", rounds=1)
    assert result.converged and set(result.defense.decoys.values()) == {0}
    assert result.defender_value == result.baseline.defender_value
    assert "stopping rule" in result.notes[0]


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"temperature": 0}, {"method": "irl"}, "cannot serve temperature 0"),
        ({"attackers": [{"name": "a"}, {"name": "b"}]}, {"method": "irl"}, "several"),
        ({"defense": {"candidates": ["d2"], "max_decoys": 1}}, {"method": "irl"}, "candidates"),
        ({}, {"barrier": 10}, "setting of method irl"),
        ({}, {"time_limit": 10}, "set certify"),
        ({}, {"starts": 0}, "starts is 0"),
        ({"defense": {"budget": None}}, {}, "defense.budget"),
        ({"defense": {"decoys": [], "hardening": []}}, {}, "nothing to design"),
    ],
)
def test_a_setting_is_never_ignored(settings, options, message):
    with pytest.raises(dj.InputError, match=message):
        dj.design(random_problem(0, **settings), **options)
