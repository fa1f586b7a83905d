"""Right figures that would mislead without a word beside them."""

import io
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from rich.console import Console

import decoyjax as dj
from decoyjax.analysis.plan import Plan, unranked
from decoyjax.analysis.trials import Trials
from decoyjax.report import advice
from decoyjax.report.terminal import summary
from decoyjax.report.text import number
from tests.measures import BREACH
from tests.plans import allow_evaluations, page_of
from tests.problems import graph_of

DOORS = {
    ("street", "force"): {"safe": 0.7, "alarm": 0.3},
    ("street", "pick"): {"safe": 0.1, "street": 0.9},
    ("cellar", "pick"): {"safe": 0.1, "cellar": 0.9},
}
"""Force is quick and risky, and picking the lock is slow and sure."""
HARDEN = {"hardening": [{"action": "force"}]}
FORK = {("s", "left"): {"safe": 1.0}, ("s", "right"): {"lure": 1.0}, ("s", "on"): {"spare": 1.0}}


def doors(**settings):
    shared = {"start": "street", "sensors": ["alarm"], "targets": {"safe": 1}, "discount": 0.9}
    shared |= {"defense": HARDEN, "objective": {"decoy": 0, "target": -1}}
    shared["attacker"] = {"temperature": 0.001}
    return dj.Problem(graph_of(DOORS), **(shared | settings))


def fork():
    levers = {"decoys": ["lure", "spare"], "budget": 2}
    settings = {"start": "s", "targets": {"safe": 1}, "attacker": {"temperature": 0.001}}
    return dj.Problem(graph_of(FORK), defense=levers, objective=BREACH, **settings)


@pytest.fixture
def shown(monkeypatch):
    """The words of the terminal, and of the page."""
    monkeypatch.setattr("decoyjax.report.page._image", lambda *_: "")

    def shown(problem, result):
        plan, terminal = Plan.of(problem, result), io.StringIO()
        Console(file=terminal, width=500).print(summary(plan))
        body = page_of(plan).partition("<body>")[2]
        return [" ".join(x.split()) for x in (terminal.getvalue(), re.sub("<.*?>", "", body))]

    return shown


def warnings(problem, defense=None):
    plan = unranked(Trials(problem, dj.evaluate(problem, defense)))
    return advice.warnings(problem, plan.result, plan.before, plan.after)


@pytest.mark.slow
def test_a_design_that_raises_breach_says_so_and_its_remedy_works(shown):
    for text in shown(doors(), dj.design(doors())):
        assert "raises the chance of a breach from 70% to 100%" in text
        assert "objective.discount = 1" in text
    undiscounted = doors(objective=BREACH)
    assert not Plan.of(undiscounted, dj.design(undiscounted)).steps


def test_a_rise_for_one_type_is_not_hidden_by_the_mean():
    levers = HARDEN | {"fixes": {"on": [{"at": "cellar", "action": "pick"}], "count": 1}}
    problem = doors(defense=levers, attackers=[{"name": "a"}, {"name": "b", "start": "cellar"}])
    (warning,) = warnings(problem, {"costs": {"force": 1}, "fixes": ["cellar:pick"]})
    assert "breach by a from 70% to 100%" in warning


@pytest.mark.slow
def test_beside_json_a_warning_goes_to_standard_error_and_no_plan_is_made(command, monkeypatch):
    monkeypatch.setattr("decoyjax.formats.problem_file.load_problem", lambda *_: doors())
    monkeypatch.setattr(Plan, "of", lambda *_: pytest.fail("the steps were ranked"))
    code, out, error = command("solve", "doors.toml", "--json")
    assert code == 0 and json.loads(out)["target_probability"] == pytest.approx(1)
    assert "Warning: This defense raises" in error


@pytest.mark.parametrize(
    ("row", "hope"),
    [({"safe": 0.5, "alarm": 0.5, "cost": 2}, "to lose 1.55"), ({"alarm": 1.0}, "to gain nothing")],
)
def test_an_attacker_who_would_rather_leave_is_pointed_out(row, hope):
    graph = graph_of({("s", "try"): row, ("elsewhere", "try"): {"safe": 1.0}})
    settings = {"start": "s", "sensors": ["alarm"], "targets": {"safe": 1}, "discount": 0.9}
    (warning,) = warnings(dj.Problem(graph, **settings))
    assert f"expects {hope}" in warning and "can_quit = true" in warning
    assert warnings(dj.Problem(graph, attacker={"can_quit": True}, **settings)) == []


def test_the_worst_case_headline_is_the_highest_breach_and_names_its_type(shown):
    types = [{"name": "burglar"}, {"name": "lodger", "start": "cellar"}]
    problem = doors(
        attackers=types, objective={"decoy": 0, "target": -1, "over_attackers": "worst"}
    )
    result = dj.evaluate(problem)
    assert result.target_probability == pytest.approx(0.7, abs=1e-4)
    for text in shown(problem, result):
        assert re.search("Breach probability:? 100%", text)
        assert "highest breach of any attacker type, by lodger" in text and "ranks burglar" in text


def test_a_fragile_headline_is_called_so_and_a_sturdy_one_is_not(shown):
    for text in shown(fork(), dj.evaluate(fork(), {"decoys": {"lure": 1.05}})):
        assert "becomes 100% if the decoys look 10% less valuable" in text
    for text in shown(fork(), dj.evaluate(fork(), {"decoys": {"lure": 2}})):
        assert "Fragile" not in text and "no forecast" in text


def test_noise_is_rounded_away_and_an_empty_bound_is_called_so(shown):
    result = dj.evaluate(fork(), {"decoys": {"lure": 1.001, "spare": 1e-13}})
    for text in shown(fork(), replace(result, upper_bound=1e-9, method="gradient")):
        assert "all that is proved is that a breach cannot be less likely than 0" in text
        assert text.count("Make the decoy") == 1 and "no fake reward: spare" in text
        assert not re.search(r"\de-\d", text)
    assert [number(x, 5, 1.0) for x in (-1.65e-23, 1e-9, -0.25, 2e-6)] == [
        "0",
        "0",
        "-0.25",
        "0.000002",
    ]


@pytest.mark.parametrize("allowance", [8, 400])
def test_no_line_is_drawn_across_a_cliff(monkeypatch, allowance):
    """The attacker switches where the lure looks worth 1, which is at 1 / 1.37 of the plan."""
    allow_evaluations(monkeypatch, fork(), allowance)
    ax = Figure().subplots()
    dj.plot_robustness(ax, fork(), {"decoys": {"lure": 1.37}}, vary="decoys")
    dots, line = (each.get_xydata() for each in ax.lines[:2])
    assert np.ptp(dots[:, 1]) > 0.99 and not (np.abs(np.diff(line[:, 1])) > 0.08).any()
    assert allowance < 400 or np.abs(dots[:, 0] - 1 / 1.37).min() < 0.01


def test_a_design_that_hardly_helps_says_so():
    def said(reward):
        result = replace(dj.evaluate(fork(), {"decoys": {"lure": reward}}), method="gradient")
        return advice.little_gain(unranked(Trials(fork(), result)))

    assert "under a tenth" in said(0.996) and not said(1.0)


@pytest.mark.slow
def test_a_step_that_does_harm_or_next_to_nothing_is_named():
    def said(defense):
        plan = Plan.of(problem, dj.evaluate(problem, defense))
        assert all(line in page_of(plan) for line in advice.needless_steps(plan))
        return advice.needless_steps(plan)

    levers = HARDEN | {"tripwires": {"at": ["safe", "cellar"], "catch": 0.5}}
    problem = doors(defense=levers, objective=BREACH)
    assert said({"tripwires": ["safe"]}) == []
    # Hardening sends him to the sure way in, and nobody goes to the cellar.
    assert said({"tripwires": ["safe", "cellar"], "costs": {"force": 1}}) == [
        "Skipping step 3 would lower the breach, and lose nothing on the objective.",
        "Skipping step 2 would change the breach by under 0.05 points.",
    ]


def test_warnings_about_the_model_reach_the_page(tmp_path, shown):
    (tmp_path / "t.csv").write_text("source,target,probability\nout,DC01,0.5\nDC-01,vault,0.5\n")
    text = 'start = "out"\nmodel.transitions = "t.csv"\ntargets.vault = 1\ndefense.fixes.count = 1'
    (tmp_path / "p.toml").write_text(text)
    problem = dj.load_problem(tmp_path / "p.toml")
    _, html = shown(problem, dj.evaluate(problem, {"fixes": ["out:DC01"]}))
    assert "Check the model first" in html and "No attack reaches vault" in html
    assert "Close the way from out to DC01" in html
