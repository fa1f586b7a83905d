"""Attackers who wait for a very long time, against a defender who does not discount."""

import jax
import numpy as np
import pytest
from scipy.special import softmax

import decoyjax as dj
from decoyjax.methods.designer import run_design
from decoyjax.methods.options import Options
from decoyjax.methods.tuning import ProofTuning, Tuning
from tests.measures import BREACH, every_defense
from tests.problems import graph_of

LOOPS = {
    "retry": {("a", "wait"): {"a": 1}},
    "cycle": {("a", "wait"): {"b": 1}, ("b", "back"): {"a": 1}},
    # Past 32 states the solver iterates.
    "long cycle": {("a", "wait"): {"w0": 1}, ("w40", "back"): {"a": 1}}
    | {(f"w{n}", "on"): {f"w{n + 1}": 1} for n in range(40)},
}


def waiting(loop, cost=150, temperature=1.0, **settings):
    """With both fixes he has only the loud way, and puts it off. It still breaches in the end."""
    rows = {("s", "go"): {"a": 1}, ("a", "best"): {"T": 1}, ("a", "second"): {"T": 0.3, "Z": 0.7}}
    rows |= {("a", "loud"): {"T": 1, "cost": cost}} | LOOPS[loop]
    fixes = {"count": 2, "on": [{"action": "best"}, {"action": "second"}]}
    shared = {"start": "s", "sensors": ["Z"], "targets": {"T": 100.0}, "objective": BREACH}
    shared |= {"defense": {"fixes": fixes}, "attacker": {"temperature": temperature}}
    return dj.Problem(graph_of(rows), **shared | settings)


BOTH_FIXES = {"fixes": ["best", "second"]}


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("x64", [True, False])
@pytest.mark.slow
@pytest.mark.optimised
def test_the_game_is_right_or_nan_however_long_he_waits(loop, x64):
    for cost in (90, 97, 100, 105, 110, 115, 125, 150, 300, 5000):
        problem = waiting(loop, cost)
        result = dj.evaluate(problem, BOTH_FIXES)
        assert result.converged and result.target_probability == pytest.approx(1, abs=1e-8)
        with jax.enable_x64(x64):
            game = dj.Game.from_problem(problem)
            x = game.encode(BOTH_FIXES)
            found = [-float(game.defender_value(x)), float(game.probabilities(x)["target"])]
        for breach in found:
            may_fail = loop != "retry" and cost > 97
            assert abs(breach - 1) < (1e-7 if x64 else 5e-4) or (may_fail and np.isnan(breach))


@pytest.mark.parametrize("loop", LOOPS)
@pytest.mark.parametrize("enumeration", [True, False])
@pytest.mark.slow
def test_the_search_does_not_take_a_long_wait_for_safety(loop, enumeration):
    result = dj.design(waiting(loop), enumeration=enumeration)
    assert result.defense.fixes == ["best"] and result.target_probability == pytest.approx(0.3)


@pytest.mark.parametrize("loop", ["retry", "cycle"])
@pytest.mark.slow
def test_the_search_finds_a_plan_that_pays_only_after_a_long_wait(loop):
    objective = {"target": 1.0, "decoy": 0.0, "discount": 1.0}
    fixes = {"count": 1, "on": [{"action": "second"}], "existing": [{"action": "best"}]}
    result = dj.design(waiting(loop, objective=objective, defense={"fixes": fixes}), certify=1e-3)
    assert (
        result.defense.fixes == ["second"] and result.upper_bound >= result.defender_value > 0.999
    )


@pytest.mark.parametrize("loop", ["retry", "cycle"])
def test_ways_out_keep_their_odds_where_their_chances_underflow(loop):
    rows = {("a", "x"): {"T": 1, "cost": 20}, ("a", "y"): {"Z": 1, "cost": 19.04}} | LOOPS[loop]
    settings = {"start": "a", "sensors": ["Z"], "targets": {"T": 1}, "objective": BREACH}
    result = dj.evaluate(dj.Problem(graph_of(rows), **settings))
    assert result.converged and result.target_probability == pytest.approx(softmax([-1, 0])[0])


def test_a_rational_attacker_who_waits_for_ever_never_breaches():
    result = dj.design(waiting("retry", temperature=0))
    assert (
        result.defense.to_dict()["fixes"] == BOTH_FIXES["fixes"] and not result.target_probability
    )


def test_the_gradient_survives_a_long_wait():
    defense = {"hardening": [{"action": "x"}]}
    rows = {("a", "x"): {"T": 1, "cost": 1.95}, ("a", "y"): {"Z": 1, "cost": 1}} | LOOPS["retry"]
    settings = {"start": "a", "sensors": ["Z"], "targets": {"T": 1}, "objective": BREACH}
    game = dj.Game.from_problem(dj.Problem(graph_of(rows), defense=defense, **settings))
    value, slope = jax.value_and_grad(game.defender_value)(game.encode())
    assert (value, slope["costs"][0]) == pytest.approx((-0.5, 0.25 / 0.01))


def random_problem(seed):
    """Every seed has one pattern. Costs may make him wait, in place or in a cycle."""
    rng, rows = np.random.default_rng(seed), {}
    for here, there in [("a", "b"), ("b", "c"), ("c", "T")]:
        for action, place in [("on", there), ("jump", "T")]:
            chances = dict(zip([place, here, "Z"], rng.dirichlet([4, 2, 1]), strict=True))
            rows[here, action] = chances | {"cost": rng.choice([0, 0.3, 1.2]) * rng.random()}
    rows |= {("a", "wait"): {"a": 1}, ("b", "aside"): {"d": 1}, ("d", "back"): {"b": 1}}
    fixes = {"count": 2, "on": [{"at": at, "action": x} for at in "ab" for x in ("on", "jump")]}
    defense = {"fixes": fixes, "tripwires": {"at": ["b", "c"], "count": 1, "catch": 0.7}}
    attacker = {"temperature": rng.choice([0.003, 0.02, 0.1]), "aware": True}
    objective = BREACH | [{}, {"target": 0.0, "sensor": 1.0}][seed % 2]
    settings = {"start": "a", "sensors": ["Z"], "targets": {"T": 1}, "objective": objective}
    return dj.Problem(graph_of(rows), defense=defense, attacker=attacker, **settings)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_the_game_equals_evaluate_and_no_defense_beats_a_bound(seed):
    problem = random_problem(seed)
    game, defenses = dj.Game.from_problem(problem), every_defense(problem)
    results = [dj.evaluate(problem, defense) for defense in defenses]
    exact = np.array([result.defender_value for result in results])
    found = np.array([game.defender_value(game.encode(defense)) for defense in defenses])
    assert all(result.converged for result in results) and np.isfinite(found).any()
    assert np.nanmax(np.abs(found - exact)) < 1e-7
    designed = dj.design(problem)
    assert designed.defender_value == pytest.approx(exact.max(), abs=1e-6)
    poor = Options.parse({"certify": 1e-4, "enumeration": False, "restarts": 0, "shortlist": 1})
    by_program = run_design(problem, poor, tuning=Tuning(proof=ProofTuning(enumeration_share=0)))
    assert min(designed.upper_bound, by_program.upper_bound) >= exact.max()
