from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import decoyjax as dj
from decoyjax.game.batches import Call, run_alone
from decoyjax.game.compiling import Optimisation
from decoyjax.game.evaluator import Evaluator
from tests.problems import graph_of, paper, random_problem, reference, sampled_defenses

CHOOSING = {"decoys": [], "hardening": [], "candidates": ["d0", "d1", "d2", "h4"], "max_decoys": 2}


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.sampled_from([0.2, 0.7, 5.0]))
@pytest.mark.slow
def test_projection_finds_the_nearest_feasible_point(point, budget):
    problem = random_problem(0, defense={"budget": budget, "floor": 0.1, "cost_budget": 0.4})
    game, point = dj.Game.from_problem(problem), np.array(point)
    nearest = minimize(
        lambda x: (x - point) @ (x - point),
        np.array([0.1, 0.1, 0, 0]),
        jac=lambda x: 2 * (x - point),
        bounds=[(0.1, None), (0.1, None), (0, 0.3), (0, 0.3)],
        constraints={"type": "ineq", "fun": lambda x: [budget - x[:2].sum(), 0.4 - x[2:].sum()]},
        tol=1e-14,
    )
    x = game.project({"decoys": point[:2], "costs": point[2:]})
    np.testing.assert_allclose([*x["decoys"], *x["costs"]], nearest.x, atol=1e-6)


def test_it_beats_the_papers_method_and_repeats_for_a_seed():
    result = dj.design(paper(), seed=3)
    assert result.defender_value == pytest.approx(0.43176, abs=1e-5)
    assert result == dj.design(paper(), seed=3)
    assert dj.evaluate(paper(), result.defense).defender_value == result.defender_value


def test_the_scale_of_the_rewards_does_not_matter():
    targets = {"3,4": 100, "5,0": 100}
    large = dj.design(paper(targets=targets, defense__budget=400, attacker__temperature=1))
    assert large.defender_value == pytest.approx(dj.design(paper()).defender_value, abs=1e-6)


def test_it_gets_off_the_plateaus_of_a_nearly_rational_attacker():
    assert dj.design(paper(attacker__temperature=1e-6)).defender_value > 0.4326


def test_weighing_breaches_stops_nearly_all_of_them():
    plain, weighed = dj.design(paper()), dj.design(paper(objective__target=-1))
    assert weighed.target_probability < 0.01 < 0.09 < plain.target_probability
    assert dj.evaluate(paper(), weighed.defense).defender_value > plain.defender_value - 0.005


@pytest.mark.parametrize("temperature", [0.0, 0.01])
@pytest.mark.slow
def test_hardening_is_kept_only_where_it_buys_something(temperature):
    rows = {("s", "real"): {"goal": 1}, ("s", "fake"): {"decoy": 1}, ("s", "quit"): {"out": 1}}
    levers = [{"action": "real"}, {"action": "quit"}, {"action": "fake"}]
    problem = dj.Problem(
        graph_of(rows),
        start="s",
        targets={"goal": 1},
        defense={"decoys": ["decoy"], "budget": 0.7, "hardening": levers, "cost_budget": 0.5},
        attacker={"temperature": temperature},
    )
    result = dj.design(problem)
    assert result.defender_value == pytest.approx(0.95, abs=1e-6)
    assert result.defense.costs["real"] > 0.3
    assert result.defense.costs["quit"] == result.defense.costs["fake"] == 0


def test_concealment_makes_up_for_a_small_budget():
    rows = {("s", "real"): {"goal": 1}, ("s", "fake"): {"decoy": 1}}
    defense = {"decoys": ["decoy"], "budget": 0.6, "conceal": ["goal"], "conceal_budget": 0.41}
    result = dj.design(dj.Problem(graph_of(rows), start="s", targets={"goal": 1}, defense=defense))
    assert result.defense.concealment == pytest.approx({"goal": 0.41})
    assert result.defender_value == pytest.approx(0.95 / (1 + np.exp(-0.95)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_placement_equals_designing_every_subset(seed):
    problem = random_problem(seed, defense=CHOOSING, objective={"target": -1})
    result = dj.design(problem)
    values = [reference(problem, dj.Defense())["defender_value"]]
    budget = problem.spec.defense.budget
    for first, second in combinations(CHOOSING["candidates"], 2):
        for x in np.linspace(0, budget, 12):
            for decoys in [{first: x}, {second: x}, {first: x, second: budget - x}]:
                values.append(reference(problem, dj.Defense(decoys))["defender_value"])
    assert result.placement == "enumeration" and len(result.defense.decoys) <= 2
    assert max(values) - 1e-7 <= result.defender_value <= result.upper_bound
    again = reference(problem, result.defense)["defender_value"]
    assert result.defender_value == pytest.approx(again, abs=1e-8)

    greedy = dj.design(problem, enumeration=False)
    assert greedy.placement == "greedy" and greedy.upper_bound >= result.defender_value
    assert greedy.defender_value == pytest.approx(result.defender_value, abs=1e-5)


@pytest.mark.parametrize("most", [0, 1])
def test_placing_nothing_is_a_placement_too(most):
    problem = random_problem(0, defense=CHOOSING | {"candidates": ["d0"], "max_decoys": most})
    assert len(dj.design(problem).defense.decoys) == most


@pytest.mark.slow
def test_many_starts_under_vmap_find_the_same_summit():
    problem = random_problem(5, defense={"cost_budget": 0.2})
    result = dj.design(problem, starts=2000, steps=2)
    assert len(result.history) == 2000
    assert result.defender_value == pytest.approx(dj.design(problem).defender_value, abs=1e-5)
    sampled = [reference(problem, d)["defender_value"] for d in sampled_defenses(problem, 100)]
    assert max(sampled) <= result.defender_value + 1e-7


def test_the_number_of_cores_changes_no_result(monkeypatch):
    results = []
    for cores in (1, 3):
        monkeypatch.setattr("decoyjax.game.effort._cores", lambda cores=cores: cores)
        results.append(dj.design(paper("grid6_a"), starts=16).to_dict())
    assert results[0] == results[1]


@pytest.mark.slow
@pytest.mark.optimised
def test_each_level_of_optimisation_gives_the_same_values():
    problem = paper("grid6_a")
    evaluator, vectors = Evaluator(problem), np.array([[1.0, 3.0], [2.1, 1.9]])
    exact = [evaluator.value(vector) for vector in vectors]
    for level in Optimisation:
        call = Call(dj.Game.defender_value, evaluator.quick, problem.space.split(vectors), level)
        assert run_alone(call) == pytest.approx(exact, abs=1e-7)
