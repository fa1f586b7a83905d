import numpy as np
import pytest

import decoyjax as dj
from experiments.milp import solve_milp
from tests.problems import graph_of, paper, random_problem, reference


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_the_optimum_is_that_of_a_milp_and_the_margin_is_exact(seed):
    objective = [{}, {"target": -1.0}, {"decoy": 0.2, "sensor": 0.5}][seed % 3]
    problem = random_problem(seed + 30, 0, objective=objective)
    result = dj.design(problem)
    assert result.defender_value == pytest.approx(solve_milp(problem).value, abs=1e-7)
    assert result.defender_value_worst_tie == pytest.approx(result.defender_value, abs=1e-9)

    def changes(distance):
        for name, amount in result.defense.decoys.items():
            for moved in (amount - distance, amount + distance):
                defense = dj.Defense(result.defense.decoys | {name: moved}, result.defense.costs)
                value = reference(problem, defense)["defender_value"]
                yield abs(value - result.defender_value) > 1e-9

    assert not any(changes(result.margin * 0.999)) and any(changes(result.margin * 1.001))


@pytest.mark.slow
def test_the_robust_optimum_of_wu_and_others():
    result = dj.design(paper(attacker__temperature=0))
    assert result.defender_value_worst_tie == pytest.approx(0.4326038, abs=1e-7)
    assert 0.087 < result.margin < 0.088


def choice(budget, rows=None):
    rows = rows or {("s", "real"): {"goal": 1}, ("s", "x"): {"one": 1}, ("s", "y"): {"two": 1}}
    defense = {"decoys": ["one", "two"], "budget": budget}
    settings = {"start": "s", "targets": {"goal": 1}, "attacker": {"temperature": 0}}
    return dj.design(dj.Problem(graph_of(rows), defense=defense, **settings))


@pytest.mark.slow
def test_of_two_equal_decoys_one_gets_everything():
    result = choice(3)
    assert sorted(result.defense.decoys.values()) == pytest.approx([0, 3])
    assert result.margin == pytest.approx(2)


@pytest.mark.slow
def test_an_optimum_that_exists_only_on_a_tie_is_found_and_flagged():
    result = choice(1)
    figures = [result.defender_value, result.defender_value_worst_tie, result.margin]
    np.testing.assert_allclose(figures, [0.95, 0, 0], atol=1e-9)


@pytest.mark.slow
def test_the_margin_is_null_when_the_attacker_has_no_choice():
    result = choice(1, {("s", "only"): {"goal": 0.5, "one": 0.3, "two": 0.2}})
    assert result.to_dict()["margin"] is None
