"""Discount 1, where an attack need not end."""

import numpy as np
import pytest

import decoyjax as dj
from tests.problems import graph_of, paper

CYCLE = {("s", "around"): {"u": 1}, ("u", "back"): {"s": 1}}


def evaluate(rows, temperature=0.0, entropy="relative", **settings):
    attacker = {"temperature": temperature, "entropy": entropy}
    problem = dj.Problem(
        graph_of(rows), discount=1, start="s", targets={"goal": 1}, attacker=attacker, **settings
    )
    result = dj.evaluate(problem)
    assert result.converged
    return result


@pytest.mark.slow
def test_a_free_cycle_ties_with_progress_but_neither_tiebreak_stays_in_it():
    result = evaluate(CYCLE | {("u", "strike"): {"goal": 1}}, objective={"target": -1})
    assert result.target_probability == pytest.approx(1)
    assert (result.defender_value, result.defender_value_worst_tie) == pytest.approx((-1, -1))


def test_a_rational_attacker_idles_rather_than_lose():
    result = evaluate(CYCLE | {("u", "strike"): {"goal": 1, "cost": 2}})
    assert (result.attacker_value, result.target_probability) == (0, 0)


def test_a_soft_attacker_leaves_the_cycle():
    result = evaluate(CYCLE | {("u", "strike"): {"goal": 1}}, 0.1)
    assert (result.attacker_value, result.target_probability) == pytest.approx((1, 1))


@pytest.mark.parametrize("temperature", [0.0, 0.1])
def test_a_free_trap_is_a_dead_end(temperature):
    trap = {("x", "a"): {"y": 1}, ("x", "b"): {"x": 1}, ("y", "a"): {"x": 1}}
    result = evaluate(trap | {("s", "go"): {"goal": 0.3, "x": 0.7}}, temperature)
    assert (result.attacker_value, result.target_probability) == pytest.approx((0.3, 0.3))


def test_a_costly_trap_is_avoided_if_it_can_be_and_refused_if_not():
    risky = {("s", "dash"): {"goal": 0.9, "pit": 0.1}, ("pit", "dig"): {"pit": 1, "cost": 1}}
    result = evaluate(risky | {("s", "walk"): {"goal": 1}}, 0.1)
    assert result.attacker_value == pytest.approx(1 - 0.1 * np.log(2))
    with pytest.raises(dj.InputError, match="from state 's' he cannot avoid a loop"):
        evaluate(risky)


def test_shannon_entropy_is_refused_only_where_wandering_pays():
    rows = {("s", "wait"): {"s": 1}, ("s", "strike"): {"goal": 1}}
    with pytest.raises(dj.InputError, match="Shannon entropy pays him for ever"):
        evaluate(rows, 0.1, "shannon")
    result = evaluate(rows | {("s", "wait"): {"s": 1, "cost": 0.2}}, 0.1, "shannon")
    assert result.attacker_value == pytest.approx(1 + 0.1 * np.log(2 / (1 - np.exp(-2))))


@pytest.mark.parametrize(("side", "slip"), [(10, 0.1), (10, 0.22), (10, 0.08), (20, 0.1)])
@pytest.mark.slow
def test_a_patient_attacker_on_a_slippery_grid_avoids_every_sensor(side, slip):
    grid = {"rows": side, "cols": side, "slip": slip}
    result = dj.evaluate(paper("grid10", discount=1, attacker__temperature=0, model__grid=grid))
    assert result.converged
    assert (result.attacker_value, result.target_probability) == pytest.approx((1, 1), abs=1e-8)


def test_risks_too_small_to_break_a_tie_do_not_add_up_to_another_ending():
    problem = paper("grid10", discount=1, attacker__temperature=0, model__grid__slip=0.02)
    result = dj.evaluate(problem, {"decoys": {"2,8": 1.5}})
    assert result.converged and result.defender_value_worst_tie == pytest.approx(1, abs=1e-6)
