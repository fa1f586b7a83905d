import numpy as np
import pytest

import decoyjax as dj
from decoyjax.game.evaluator import Evaluator
from decoyjax.methods.bounds.certificate import Certificate
from decoyjax.methods.tuning import ProofTuning
from tests.problems import paper, random_problem, reference, sampled_defenses

OBJECTIVES = [{}, {"target": -1.0}, {"decoy": -0.2, "sensor": 1.0}]


def best_sampled(problem):
    return max(reference(problem, d)["defender_value"] for d in sampled_defenses(problem, 150))


@pytest.mark.parametrize("temperature", [0.0, 0.02])
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_no_defense_exceeds_the_bound_even_when_the_search_was_poor(seed, temperature):
    """Given no good defense, the certificate must keep the cell of the true optimum by itself."""
    budgets = {"cost_budget": [None, 0.2, 0.4][seed // 2]}
    problem = random_problem(seed, temperature, defense=budgets, objective=OBJECTIVES[seed % 3])
    certificate = Certificate(Evaluator(problem), [()], 0.003, ProofTuning())
    known = max(best_sampled(problem), dj.design(problem).defender_value)
    for _ in range(4):
        certificate.refine(-np.inf, 300)
        assert certificate.bound >= known


@pytest.mark.optimised
def test_it_closes_a_gap_that_the_papers_bound_leaves_wide_open():
    problem = paper(defense__budget=1.5)
    assert dj.design(problem).upper_bound > 0.43
    result = dj.design(problem, certify=1e-3)
    assert result.certified and 0.0302 < result.defender_value < result.upper_bound < 0.0313


def test_it_repairs_a_search_that_missed_the_optimum():
    result = dj.design(paper(defense__budget=1.5), starts=1, steps=1, certify=1e-4)
    assert result.certified and result.defender_value > 0.0301


def test_out_of_time_it_reports_the_gap_that_it_has():
    result = dj.design(paper(defense__budget=1.5), certify=1e-9, time_limit=1e-9)
    assert result.certified is False and result.converged
    assert result.upper_bound > result.defender_value and "proved gap" in result.notes[0]


@pytest.mark.parametrize("over_attackers", ["mean", "worst"])
@pytest.mark.slow
def test_every_feature_at_once(over_attackers):
    defense = {"decoys": ["d0"], "candidates": ["d1", "d2"], "max_decoys": 1, "hardening": []}
    problem = random_problem(
        7,
        defense=defense | {"conceal": ["goal"], "conceal_budget": 0.2},
        attackers=[{"name": "sharp", "temperature": 0}, {"name": "late", "start": "h3"}],
        objective={"target": -1, "over_attackers": over_attackers},
    )
    result = dj.design(problem, certify=0.01, time_limit=1e6)
    sampled = [dj.evaluate(problem, d).defender_value for d in sampled_defenses(problem, 100)]
    assert result.certified and max(sampled) <= result.defender_value + 1e-6 <= result.upper_bound
    assert set(result.attackers) == {"sharp", "late"} and "margin" not in result.to_dict()


@pytest.mark.parametrize("temperature", [0.0, 0.02])
@pytest.mark.slow
def test_it_holds_at_discount_one(temperature):
    problem = random_problem(2, temperature, discount=1, defense={"hardening": []})
    result = dj.design(problem, certify=1e-3, time_limit=1e6)
    assert result.certified and best_sampled(problem) <= result.defender_value + 1e-7
