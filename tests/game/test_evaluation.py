import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import decoyjax as dj
from decoyjax.game import visits
from tests.problems import (
    CONFIGS,
    graph_of,
    paper,
    random_problem,
    reference,
    sampled_defenses,
    wanderer,
)

EVERY_LEVER = {
    "decoys": ["d0"],
    "candidates": ["d1", "d2"],
    "max_decoys": 1,
    "conceal": ["goal"],
    "conceal_budget": 0.4,
}


def fork(left, right, temperature=0.0, **settings):
    rows = {("s", "left"): left, ("s", "right"): right, ("far", "go"): {"decoy": 1}}
    return dj.Problem(
        graph_of(rows),
        start="s",
        targets={"goal": 1},
        defense={"decoys": ["decoy"], "budget": 5},
        attacker={"temperature": temperature, "entropy": settings.pop("entropy", "relative")},
        **settings,
    )


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    temperature=st.sampled_from([0.0, 0.003, 0.3]),
    entropy=st.sampled_from(["relative", "shannon"]),
)
@pytest.mark.slow
def test_figures_follow_the_definitions(seed, temperature, entropy):
    objective = {"target": -2.0, "sensor": 0.5}
    problem = random_problem(
        seed, temperature, defense=EVERY_LEVER, attacker={"entropy": entropy}, objective=objective
    )
    defense = next(sampled_defenses(problem, 1, seed))
    result = dj.evaluate(problem, defense)
    assert result.converged
    for key, value in reference(problem, defense).items():
        assert getattr(result, key) == pytest.approx(value, abs=1e-8), key


@pytest.mark.parametrize("entropy", ["relative", "shannon"])
def test_one_choice_has_a_closed_form(entropy):
    result = dj.evaluate(
        fork({"goal": 1}, {"decoy": 1}, 0.5, entropy=entropy), {"decoys": {"decoy": 2}}
    )
    value = 0.5 * np.log(np.exp(0.95 / 0.5) + np.exp(1.9 / 0.5))
    value += 0.95 * 0.5 * np.log(3) if entropy == "shannon" else -0.5 * np.log(2)
    assert result.attacker_value == pytest.approx(value)
    assert result.defender_value == pytest.approx(0.95 / (1 + np.exp(-1.9)))


def test_the_published_defense_scores_differently_under_the_two_entropies():
    defense = dj.load_defense(CONFIGS / "paper/published/grid6_a.json")
    assert dj.evaluate(paper(), defense).defender_value == pytest.approx(0.4089, abs=1e-4)
    relative = dj.evaluate(paper(attacker__entropy="relative"), defense)
    assert relative.defender_value == pytest.approx(0.223, abs=1e-3)


def test_probabilities_match_simulated_attacks():
    problem = random_problem(3, 0.1, defense=EVERY_LEVER)
    attack = dj.best_response(problem, {"decoys": {"d0": 0.3, "d2": 0.1}})
    runs = dj.sample_trajectories(
        attack.mdp, attack.policy, jax.random.key(1), count=40_000, length=60
    )
    endings = np.where(runs.states >= 0, attack.ending[runs.states], 0).max(axis=1)
    figures = [getattr(attack.outcome, f"{k}_probability") for k in ("target", "decoy", "sensor")]
    np.testing.assert_allclose(np.bincount(endings)[1:] / 40_000, figures, atol=0.01)
    again = dj.solve_soft(attack.mdp, attack.reward, attack.temperature)
    np.testing.assert_allclose(again.value, attack.value, atol=1e-8)


def test_a_tie_goes_to_the_defender_and_the_worst_is_reported():
    result = dj.evaluate(fork({"goal": 1}, {"decoy": 1}), {"decoys": {"decoy": 1}})
    assert (result.defender_value, result.defender_value_worst_tie) == pytest.approx((0.95, 0))
    assert result.decoy_probability == 1


def test_a_huge_cost_elsewhere_makes_no_false_tie():
    rows = {("s", "a"): {"goal": 1}, ("s", "b"): {"d": 1}, ("s", "c"): {"pit": 1}}
    graph = graph_of(rows | {("pit", "a"): {"goal": 1, "cost": 1e9}})
    settings = {"start": "s", "targets": {"goal": 1}, "attacker": {"temperature": 0}}
    problem = dj.Problem(graph, defense={"decoys": ["d"]}, **settings)
    assert dj.evaluate(problem, {"decoys": {"d": 0.999}}).defender_value == 0


def test_types_are_separate_problems_combined_by_mean_or_worst():
    kinds = [
        {"name": "careful", "weight": 3, "temperature": 0.05, "start": "h2"},
        {"name": "skilled", "targets": {"goal": 2}, "model": random_problem(8).attackers[0].graph},
    ]
    defense = dj.Defense({"d0": 0.3})
    alone = [
        reference(random_problem(1, 0.05, start="h2"), defense)["defender_value"],
        reference(random_problem(8, targets={"goal": 2}), defense)["defender_value"],
    ]
    mean = dj.evaluate(random_problem(1, attackers=kinds), defense)
    assert [each.defender_value for each in mean.attackers.values()] == pytest.approx(alone)
    assert mean.defender_value == pytest.approx(np.average(alone, weights=[3, 1]))
    worst = random_problem(1, attackers=kinds, objective={"over_attackers": "worst"})
    assert dj.evaluate(worst, defense).defender_value == pytest.approx(min(alone))


def test_an_attacker_who_almost_never_stops_wandering_still_ends_somewhere():
    attack = dj.best_response(wanderer())
    leaving = attack.policy[attack.choices_under("leave")]
    assert 0 < leaving.max() < 1e-50 and attack.outcome.converged
    # He spends equal time in both states, so he leaves in proportion to these tiny chances.
    assert attack.outcome.target_probability == pytest.approx(leaving[0] / leaving.sum(), rel=1e-9)


@pytest.mark.parametrize("large", [False, True])
def test_a_random_walk_on_a_long_corridor_ends_as_the_gambler_does(large, monkeypatch):
    if large:
        monkeypatch.setattr(visits, "_MOST_FACTORISED_AT_ONCE", 0)
        monkeypatch.setattr(visits, "_MOST_FACTORISED_IN_FLOAT64", 0)
    rows = {(f"{i:04}", "walk"): {f"{i - 1:04}": 0.5, f"{i + 1:04}": 0.5} for i in range(1, 1200)}
    problem = dj.Problem(graph_of(rows), start="0300", sensors=["0000"], targets={"1200": 1})
    result = dj.evaluate(problem)
    assert result.converged and result.target_probability == pytest.approx(0.25, abs=1e-9)


def test_the_library_computes_in_float64_and_leaves_the_setting_alone():
    problem = random_problem(2)
    with jax.enable_x64(False):
        result = dj.evaluate(problem)
        assert not jax.config.jax_enable_x64
    assert result.attacker_value == pytest.approx(
        reference(problem, dj.Defense())["attacker_value"], abs=1e-11
    )


@pytest.mark.parametrize(
    ("defense", "message"),
    [
        ({"decoys": {"d9": 1}}, "no lever 'd9'. Did you mean"),
        ({"decoys": {"d0": 9}}, "above defense.budget"),
        ({"decoys": {"d0": -1}}, "decoys.d0 is -1"),
        ({"decoys": {"d0": float("nan")}}, "finite"),
        ({"decoys": {"d1": 0, "d2": 0}}, "max_decoys is 1"),
        ({"costs": {"b": 0.5}}, "above defense.max_cost"),
        ({"concealment": {"goal": 0.5}}, "above defense.conceal_budget"),
        ({"decoy": {}}, "Did you mean 'decoys'"),
        ({"format": 2, "defense": {}}, "Upgrade"),
    ],
)
def test_a_defense_that_does_not_fit_is_refused(defense, message):
    with pytest.raises(dj.InputError, match=message):
        dj.evaluate(random_problem(0, defense=EVERY_LEVER), defense)


def test_factors_in_float32_serve_a_matrix_whose_indices_are_not_sorted():
    rng = np.random.default_rng(0)
    dense, b = np.eye(6) - 0.15 * rng.random((6, 6)), rng.random(6)
    rows = np.tile(np.arange(6, dtype=np.int32)[::-1], 6)
    matrix = sparse.csc_array((dense[::-1].T.ravel(), rows, np.arange(0, 37, 6, dtype=np.int32)))
    np.testing.assert_allclose(visits._refined(matrix, b), np.linalg.solve(dense, b), rtol=1e-10)
