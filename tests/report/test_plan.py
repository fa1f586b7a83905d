"""A plan's figures, against defenses that are written into the rows by hand."""

import csv
import io
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import decoyjax as dj
from decoyjax.analysis.baseline import simple_defense
from decoyjax.analysis.measures import measures_in
from decoyjax.analysis.plan import Plan, ranked
from decoyjax.analysis.trail import trails_of
from decoyjax.analysis.trials import Trials
from decoyjax.game import evaluation, evaluator
from decoyjax.report import traffic
from decoyjax.report.paths import likeliest_routes
from decoyjax.report.plan_csv import plan_csv
from tests.measures import BOTH, BREACH, by_hand, problem_of, random_rows
from tests.plans import allow_evaluations, page_of, ranked_plan, words
from tests.problems import graph_of

LEVERS = {"tripwires": {"count": 2, "catch": 0.7}, "fixes": {"count": 1}}
DEFENSE = dj.Defense(tripwires=["h3", "h4"], fixes=["h0:a"])


def mixed(seed):
    rows, attacker = random_rows(seed), {"temperature": 0.1, "can_quit": True}
    return rows, problem_of(rows, LEVERS, attackers=BOTH, attacker=attacker)


def plan_of(problem, defense):
    return ranked_plan(problem, dj.evaluate(problem, defense))


def breach(rows, problem, measures):
    names = {kind: [m.name for m in measures if m.kind == kind] for kind in ("tripwire", "fix")}
    defense = dj.Defense(tripwires=names["tripwire"], fixes=names["fix"])
    return np.mean([by_hand(rows, problem, defense, n)["target_probability"] for n in (0, 1)])


@pytest.mark.parametrize("seed", range(3))
def test_each_step_is_the_best_next_one_and_its_figures_are_exact(seed):
    rows, problem = mixed(seed)
    plan = plan_of(problem, DEFENSE)
    measures = [step.measure for step in plan.steps]
    assert sorted(measure.name for measure in measures) == ["h0:a", "h3", "h4"]
    for done, (measure, after, without, _) in enumerate(plan.steps):
        options = [breach(rows, problem, [*measures[:done], one]) for one in measures[done:]]
        assert after.breach == pytest.approx(options[0]) == min(options)
        others = [one for one in measures if one is not measure]
        assert without.breach == pytest.approx(breach(rows, problem, others))


def test_a_weaker_tripwire_is_one_with_a_lower_chance():
    rows, problem = mixed(1)
    found = {x.condition: x.metrics.breach for x in plan_of(problem, DEFENSE).stress_tests}
    levers = LEVERS | {"tripwires": {"count": 2, "catch": 0.56}}
    weaker = problem_of(rows, levers, attackers=BOTH, attacker=dict(problem.spec.attacker))
    expected = np.mean([by_hand(rows, weaker, DEFENSE, n)["target_probability"] for n in (0, 1)])
    assert found["the tripwires catch 20% less often"] == pytest.approx(expected)


def test_less_detection_is_what_importing_with_it_gives(company, configs):
    found = {x.condition: x.metrics.breach for x in plan_of(company, {}).stress_tests}
    lax = dj.load_problem(configs / "company/problem.toml", {"model.detection": 0.1})
    expected = dj.evaluate(lax).target_probability
    assert found["failed attempts are noticed half as often"] == pytest.approx(expected)


def test_busiest_counts_only_traffic_that_breaches_and_no_retries():
    """Breaches pass the hall (0.06), the slow door (0.1) and the side door (0.3)."""
    rows = {
        ("s", "go"): {"hall": 0.6, "slow": 0.1, "side": 0.3},
        ("hall", "go"): {"goal": 0.1, "alarm": 0.9},
        ("slow", "go"): {"goal": 0.01, "slow": 0.99},
        ("side", "go"): {"goal": 1.0},
    }
    fixes = {"count": 1, "exclude": [{"at": "s"}]}
    settings = {"start": "s", "targets": {"goal": 1}, "sensors": ["alarm"], "objective": BREACH}
    levers = {"tripwires": {"count": 2, "catch": 0.5}, "fixes": fixes}
    problem = dj.Problem(graph_of(rows), defense=levers, **settings)
    plan = plan_of(problem, {"tripwires": ["hall"]})
    simple = problem.space.decode(simple_defense(Trials(problem, plan.result)))
    assert (sorted(simple.tripwires), simple.fixes) == (["side", "slow"], ["side:go"])
    assert plan.simple.breach == pytest.approx(0.06 + 0.1 * 0.5)


@pytest.mark.parametrize("allowance", [0, 3, 4, 8, 16, 40])
@pytest.mark.slow
def test_a_report_keeps_to_its_allowance_and_says_what_it_skipped(monkeypatch, allowance):
    _, problem = mixed(0)
    result, solves, solve = dj.evaluate(problem, DEFENSE), [], evaluation.attack
    for module in (evaluation, evaluator):
        monkeypatch.setattr(module, "attack", lambda *given: solves.append(1) or solve(*given))
    allow_evaluations(monkeypatch, problem, allowance)
    monkeypatch.setattr("decoyjax.report.page._image", lambda *_: "")
    plan = Plan.of(problem, result)
    # Two for the pictures, one allowance for the plan, and half of one for each of two charts.
    assert len(solves) / 2 <= 2 + 2 * allowance
    html = page_of(plan)
    assert ("Skipped, since the model is large" in html) == (allowance < 16)
    assert ("in order of worth" in html) == (allowance >= 3) and html.count("Put a tripwire") >= 2


def test_the_picture_accounts_for_every_catch_and_marks_every_step():
    rows, problem = mixed(2)
    plan = plan_of(problem, DEFENSE)
    measures = [step.measure for step in plan.steps]
    trails = trails_of(Trials(problem, plan.result), 0, measures)
    shown, expected = traffic.busiest(trails), by_hand(rows, problem, DEFENSE)
    caught = dict(zip(shown.names, shown.caught[1], strict=True))
    assert caught["h3"] + caught["h4"] == pytest.approx(expected["tripwire_probability"])
    assert caught["h4"] == pytest.approx(0.7 * shown.arrivals[1, shown.names.index("h4")])
    where = {
        measures[step - 1].name: (None if source is None else shown.names[source], shown.names[end])
        for _, step, source, end in shown.marks
    }
    assert where == {"h3": (None, "h3"), "h4": (None, "h4"), "h0:a": ("h0", "h1")}
    # Some attacks are given up or caught on the way, and no path may count those.
    paths = sum(route.probability for route in likeliest_routes(trails[1], 1, 200))
    assert paths == pytest.approx(expected["target_probability"])


def test_a_thousand_starts_share_one_box():
    users = [f"u{n}" for n in range(1000)]
    rows = {(user, "go"): {f"g{n % 2}": 1.0} for n, user in enumerate(users)}
    rows |= {(f"g{n}", "go"): {"goal": 1.0} for n in range(2)}
    problem = dj.Problem(graph_of(rows), start=dict.fromkeys(users, 0.001), targets={"goal": 1})
    shown = traffic.busiest(trails_of(Trials(problem, dj.evaluate(problem)), 0, []))
    assert shown.names == ["goal", "g0", "g1", "1,000 starts"]
    assert shown.flows[0, -1] == pytest.approx([0, 0.5, 0.5, 0])


def test_a_grid_marks_its_measures(configs):
    levers = {"tripwires": {"count": 1}, "fixes": {"count": 1}}
    problem = dj.load_problem(configs / "paper/grid6_a.toml", {"defense": levers})
    ax = Figure().subplots()
    dj.plot_attack(ax, problem, {"tripwires": ["4,0"], "fixes": ["3,1:N"]})
    texts = {text.get_text(): text.get_position() for text in ax.texts}
    assert (texts["tripwire"], texts["fixed"]) == ((0, 4), (1, 3))


@pytest.mark.slow
def test_the_table_holds_the_figures_and_no_formula():
    names = ["=cmd()", "1-2", "服务器"]
    rows = {("s", "go"): dict(zip(names, [0.5, 0.3, 0.2], strict=True))}
    rows |= {(name, "go"): {"goal": 1.0} for name in names}
    levers = {"tripwires": {"count": 3, "catch": 0.5}}
    problem = dj.Problem(graph_of(rows), start="s", targets={"goal": 1}, defense=levers)
    result = replace(dj.evaluate(problem, {"tripwires": names}), placement="greedy")
    text = plan_csv(Plan.of(problem, result)).decode("utf-8-sig")
    table = [*csv.DictReader(io.StringIO(text))]
    assert [row["name"] for row in table] == ["'=cmd()", "'1-2", "服务器"]
    assert [float(row["breach_after"]) for row in table] == [0.75, 0.6, 0.5]
    assert [float(row["breach_if_skipped"]) for row in table] == [0.75, 0.65, 0.6]


def test_a_lever_that_the_report_has_never_met_is_still_a_step():
    problem = problem_of(random_rows(0), {"hardening": [{"action": "a"}]})
    (known,) = problem.levers
    traits = {"key": "tarpits", "headings": ("Tarpit", "Delay"), "binary": False}
    traits |= {"kind": "", "on_choices": False}
    problem.levers = (SimpleNamespace(names=known.names, **traits),)
    (measure,) = measures_in(problem, np.array([0.5]))
    assert (measure.kind, *words(problem, [measure])) == (
        "tarpits",
        "Deploy the tarpit a (delay 0.5)",
    )


@pytest.mark.slow
def test_a_label_is_shown_by_its_readable_name():
    graph = replace(graph_of(random_rows(0)), names={"goal": "payroll", "h3": "mail server"})
    settings = {"start": "h0", "targets": {"goal": 1}, "defense": {"tripwires": {"at": ["h3"]}}}
    problem = dj.Problem(graph, **settings)
    result = dj.evaluate(problem, {"tripwires": ["h3"]})
    plan = Plan.of(problem, result)
    assert words(problem, [step.measure for step in plan.steps]) == [
        "Put a tripwire on mail server"
    ]
    assert "payroll" in page_of(plan)


@pytest.mark.filterwarnings("error:Explicitly requested dtype")
def test_a_plan_of_fixes_is_made_in_float64_whatever_the_callers_setting(configs):
    problem = dj.load_problem(configs / "features/prices.toml")
    fixes = problem.space.parts[-2].names[:2]
    with jax.enable_x64(False):
        plan = ranked(Trials(problem, dj.evaluate(problem, {"fixes": fixes})))
    assert {step.measure.name for step in plan.steps} == {*fixes}
