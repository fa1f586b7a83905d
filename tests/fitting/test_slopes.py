"""The slopes behind the ranked assumptions, and their checks, against reloaded problems."""

import jax
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.analysis.assumptions import assumptions
from decoyjax.analysis.slopes import Slopes
from decoyjax.analysis.trials import Trials
from decoyjax.game import visits
from decoyjax.problem.free.changing import changed
from decoyjax.problem.free.model import ModelKeys
from decoyjax.problem.free.plan import setting_of
from tests.problems import graph_of

SHANNON = {"attacker.entropy": "shannon", "attacker.aware": True}
CANDIDATES = {"defense.decoys": [], "defense.candidates": ["0,3", "1,0"], "defense.max_decoys": 1}
CANDIDATES |= {"objective.over_attackers": "worst"}
CERTAIN = {'model.probabilities."RULE 9 (phishing)"': 1}


def trials_of(problem, defense=None):
    return Trials(problem, dj.evaluate(problem, defense))


@pytest.mark.parametrize(
    ("source", "more"),
    [
        ("grid", {}),
        ("table", SHANNON),
        pytest.param("table", SHANNON | {"model.detection": 0}, marks=pytest.mark.slow),
        pytest.param("grid", CANDIDATES, marks=pytest.mark.slow),
        pytest.param("table", {"attacker.temperature": 0}, marks=pytest.mark.slow),
        pytest.param("mulval", CERTAIN, marks=pytest.mark.slow),
        pytest.param("nasim", {}, marks=pytest.mark.slow),
        pytest.param("directory", {}, marks=pytest.mark.slow),
    ],
)
def test_each_slope_and_each_changed_problem_is_that_of_a_reload(every, source, more):
    case = every[source]
    settings = case.values | more
    problem, defense = dj.load_problem(case.path, settings), case.defense
    if source == "directory":
        defense = {lever.key: lever.names[::37][:4] for lever in problem.levers}
    trials, models = trials_of(problem, defense), ModelKeys(problem)
    slopes, felt = Slopes(trials, models), 0
    keys = [x for x in case.values if not x.startswith(("objective", "defense")) or "catch" in x]
    for key in keys + [x for x in case.values if x.endswith("effect")]:
        setting = setting_of(models, key)
        value = setting.value + (step := -1e-7 if setting.value == 1 else 1e-7)
        there = trials_of(dj.load_problem(case.path, settings | {key: value}), defense).after.breach
        expected = (there - trials.after.breach) / step
        assert slopes.of(setting) == pytest.approx(expected, rel=1e-4, abs=1e-6), key
        found = trials_of(changed(models, setting, value), defense).after.breach
        assert found == pytest.approx(there, abs=1e-13), key
        felt += abs(expected) > 1e-3
    assert felt >= 2


def test_an_iteration_finds_the_slopes_of_a_factorisation(every, monkeypatch):
    case = every["table"]
    trials = trials_of(dj.load_problem(case.path, case.values | SHANNON), case.defense)
    trials.allowance, skipped = 0, []
    expected = assumptions(trials, skipped)
    assert expected and expected[0].exact is None and "exact checks" in skipped[0]
    monkeypatch.setattr(visits, "_MOST_FACTORISED_AT_ONCE", 0)
    monkeypatch.setattr(visits, "_factorise", None)
    found = assumptions(trials, [])
    assert [x.slope for x in found] == pytest.approx([x.slope for x in expected], rel=1e-9)


def test_the_ranking_compiles_nothing_even_beside_the_end_of_a_range(every, caplog):
    case = every["table"]
    near = {"model.detection": 0.05, "defense.fixes.effect": 0.05}
    trials = trials_of(dj.load_problem(case.path, case.values | near), case.defense)
    with jax.log_compiles():
        found = {one.key: one for one in assumptions(trials, [])}
    assert "compil" not in caplog.text.lower()
    assert found["model.detection"].changed == 0.025 and found["model.detection"].exact


def test_an_attacker_who_waits_for_ages_has_slopes_all_the_same():
    rows = {
        ("s", "wait"): {"s": 1},
        ("s", "a"): {"t": 1, "cost": 2},
        ("s", "b"): {"u": 1, "cost": 1},
    }
    settings = {"start": "s", "sensors": ["u"], "attacker": {"temperature": 0.01}}
    problem = dj.Problem(graph_of(rows), targets={"t": 1 / 0.95}, **settings)
    trials = trials_of(problem)
    slopes = {one.key: one.slope for one in assumptions(trials, [])}
    # He leaves once in 1e34 steps, by a logit choice between two equal ways out.
    assert np.max(trials.attacks_after[0].visits) > 1e30
    assert slopes["targets.t"] == pytest.approx(0.25 * 0.95 / 0.01)
