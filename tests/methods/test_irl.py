import numpy as np
import optax
import pytest
from scipy.optimize import minimize

import decoyjax as dj
from tests.problems import paper, random_problem


@pytest.mark.slow
def test_a_projection_maximises_likelihood_plus_barrier():
    problem = random_problem(0, 0.05)
    game = dj.Game.from_problem(problem)
    wanted = game.respond(game.encode({"decoys": {"d0": 0.4, "d1": 0.1}, "costs": {"b": 0.1}}))

    def loss(v):
        left = problem.spec.defense.budget - v[0] - v[1]
        x = {"decoys": v[:2], "costs": v[2:]}
        return -float(game.log_likelihood(x, wanted.policy)) - np.log(left) / 1000

    bounds = [(0, 0.7), (0, 0.7), (0, 0.3), (0, 0.3)]
    best = minimize(loss, np.full(4, 0.1), method="Powell", bounds=bounds, tol=1e-10)
    result = dj.design(problem, method="irl", initial_policies=[wanted.policy], steps=400, rounds=1)
    (start,) = result.starts
    assert start.origin == "given policy" and start.defense == result.defense
    found = [*start.defense.decoys.values(), *start.defense.costs.values()]
    assert loss(np.array(found)) == pytest.approx(best.fun, abs=1e-5)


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
