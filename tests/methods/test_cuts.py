"""Minimum cuts, goals and the frontier, against brute force and networkx."""

import csv
from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from rich.console import Console
from scipy import sparse

import decoyjax as dj
from decoyjax.analysis.frontier import Frontier
from decoyjax.analysis.trials import Trials
from decoyjax.game.evaluator import Evaluator
from decoyjax.methods.flows.cuts import Cuts
from decoyjax.methods.flows.network import Network
from decoyjax.problem.graph import Changes
from decoyjax.report import advice
from decoyjax.report.terminal import summary
from decoyjax.report.write import write_plan
from tests.measures import BOTH, BREACH, by_hand, problem_of, random_rows
from tests.plans import allow_evaluations, ranked_plan
from tests.problems import graph_of

NO_ENUMERATION = {"enumeration": False, "effort": 0.1}


def layered_rows(seed, width=3):
    """Every seed has one pattern: starts, two layers joined in full, and one way back."""
    rng, rows = np.random.default_rng(seed), {("b0", "back"): {"a1": 1.0}}
    layers = [[f"{name}{n}" for n in range(width)] for name in "sab"] + [["goal"]]
    for near, far in zip(layers, layers[1:], strict=False):  # noqa: RUF007
        for here, there in ((a, b) for a in near for b in far):
            chances = rng.dirichlet([6, 3, 1])
            rows[here, there] = dict(zip([there, here, "alarm"], chances, strict=True))
    return rows


def layered(seed, defense, width=3, **objective):
    start = dict(enumerate(np.random.default_rng(seed).dirichlet(np.ones(width))))
    settings = {"start": {f"s{n}": share for n, share in start.items()}, "sensors": ["alarm"]}
    graph, objective = graph_of(layered_rows(seed, width)), BREACH | objective
    return dj.Problem(graph, targets={"goal": 1}, defense=defense, objective=objective, **settings)


def random_prices(seed, names):
    return dict(
        zip(names, np.random.default_rng(seed).integers(1, 9, len(names)).tolist(), strict=True)
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_cheapest_plan_without_a_path_is_the_minimum_cut_of_networkx(seed):
    rows, graph = layered_rows(seed, 4), nx.DiGraph()
    prices = random_prices(seed, [f"{state}:{action}" for state, action in rows])
    for (state, action), row in rows.items():
        graph.add_edge(state, next(iter(row)), capacity=prices[f"{state}:{action}"])
    graph.add_edges_from(("source", f"s{n}") for n in range(4))
    cheapest = nx.minimum_cut_value(graph, "source", "goal")
    result = dj.design(layered(seed, {"fixes": {"prices": prices}}, 4, max_breach=0))
    assert (result.price, result.least_price, result.goal_met) == (cheapest, cheapest, True)
    assert result.target_probability == 0 and sum(map(prices.get, result.defense.fixes)) == cheapest
    # With just that budget, the plan is no worse than the cut.
    limited = layered(seed, {"fixes": {"prices": prices}, "measure_budget": cheapest}, 4)
    assert dj.design(limited, **NO_ENUMERATION).target_probability == 0


def test_branching_finds_a_cut_that_is_no_corner():
    # Closing "big" is the best buy but costs 5. Within 4, "mid" beats the four single ways.
    rows = {
        (start, f"way{n}"): {"goal": 1}
        for start, ways in [("big", 5), ("mid", 4)]
        for n in range(ways)
    }
    rows |= {(f"one{n}", "way"): {"goal": 1} for n in range(4)}
    start = {"big": 0.6, "mid": 0.36} | {f"one{n}": 0.01 for n in range(4)}
    problem = dj.Problem(graph_of(rows), start=start, targets={"goal": 1}, defense={"fixes": {}})
    cuts = Cuts(Network.of(Evaluator(problem)), problem.space.price)
    assert [cut.price for cut in cuts.corners(10)] == [5, 9, 13]
    best = min((cut for cut in cuts.near(4, 100) if cut.price <= 4), key=lambda cut: cut.breach)
    assert {problem.levers[0].names[n].split(":")[0] for n in cuts.measures(best)} == {"mid"}


CASES = {
    "fixes": ({"fixes": {}}, {}),
    "partial": ({"fixes": {"effect": 0.6}}, {"attacker": {"can_quit": True, "temperature": 0.05}}),
    "both": (
        {"fixes": {}, "tripwires": {"at": ["h2", "zone"], "catch": 0.5, "catches": {"h2": 1}}},
        {"attackers": BOTH},
    ),
    "aware": (
        {"tripwires": {"at": ["h1", "h2", "h3", "h4"], "catch": 0.7}},
        {"attacker": {"aware": True}},
    ),
}
FIXES = [{"at": "h0", "action": "a"}, {"at": "h2", "action": "b"}, {"at": "h3", "action": "a"}]
FIXES += [{"action": "b"}, {"at": "h4", "action": "a"}]


def priced(case, seed, budget=None, **objective):
    tables, settings = CASES[case]
    tables = {
        key: table | {"on": FIXES} if key == "fixes" else table for key, table in tables.items()
    }
    names = dj.Game.from_problem(problem_of(random_rows(seed), tables, **settings)).names
    tables = {key: x | {"prices": random_prices(seed, names[key])} for key, x in tables.items()}
    tables |= {} if budget is None else {"measure_budget": budget}
    return problem_of(random_rows(seed), tables, objective=BREACH | objective, **settings)


def brute_force(problem):
    """The price and the breach of every defense."""
    space, found = problem.space, []
    for chosen in (
        x for size in range(space.size + 1) for x in combinations(range(space.size), size)
    ):
        vector = np.isin(np.arange(space.size), chosen) * 1.0
        found.append(
            (space.price @ vector, dj.evaluate(problem, space.decode(vector)).target_probability)
        )
    return np.array(found).T


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("case", CASES)
def test_goals_and_the_frontier_agree_with_brute_force(case, seed):
    prices, breaches = brute_force(priced(case, seed))
    for goal in (0, breaches.min() * 0.9, *np.quantile(breaches, [0.3, 0.7]) + 1e-4):
        cheapest = prices[breaches <= goal].min(initial=np.inf)
        for settings in ({}, NO_ENUMERATION):
            result = dj.design(priced(case, seed, max_breach=goal), **settings)
            assert result.least_price <= cheapest and result.goal_met == (cheapest < np.inf)
            if result.goal_met:
                assert result.price == cheapest and result.target_probability <= goal
            else:
                assert result.target_probability == pytest.approx(breaches.min(), abs=1e-6)
    problem = priced(case, seed, budget=7)
    result = dj.design(problem, **NO_ENUMERATION)
    assert -result.upper_bound <= breaches[prices <= 7].min() <= result.target_probability + 1e-9
    points = Frontier(Trials(problem, result)).points([])
    assert points[0].price == 0 and points[-1].breach == pytest.approx(breaches.min(), abs=1e-3)
    assert (np.diff([x.price for x in points]) > 0).all() and (
        np.diff([x.breach for x in points]) < 0
    ).all()
    for point in points:
        assert point.bound <= breaches[prices <= point.price].min() + 1e-9
        assert point.breach == pytest.approx(
            dj.evaluate(priced(case, seed), point.defense).target_probability
        )
        assert point.price > 7 or result.target_probability <= point.breach + 1e-6


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_larger_budget_buys_no_worse_a_plan_and_the_bound_says_something(seed):
    results = [
        dj.design(layered(seed, {"fixes": {"count": n}}), **NO_ENUMERATION) for n in (1, 2, 3)
    ]
    breaches = [result.target_probability for result in results]
    assert breaches == sorted(breaches, reverse=True) and breaches[-1] == 0
    assert all(x.target_probability / 2 <= -x.upper_bound + 1e-8 for x in results)


def test_each_tripwire_has_its_own_chance():
    rows, defense = random_rows(0), dj.Defense(tripwires=["h3"])
    own = problem_of(rows, {"tripwires": {"catch": 0.9, "catches": {"zone": 0.2, "h2": 0.5}}})
    plain = problem_of(rows, {"tripwires": {"catch": 0.2}})
    expected = by_hand(rows, plain, defense)["target_probability"]
    assert dj.evaluate(own, defense).target_probability == pytest.approx(expected)
    with pytest.raises(dj.InputError, match="catches: unknown label 'h9'"):
        problem_of(rows, {"tripwires": {"catches": {"h9": 0.5}}})


@pytest.mark.slow
def test_a_goal_is_about_the_breach_whatever_the_objective_and_a_miss_says_what_is_proved():
    result = dj.design(layered(0, {"fixes": {}}, decoy=1, target=0, discount=0.9, max_breach=0))
    assert (result.price, result.goal_met, result.defender_value) == (3, True, 0)
    problem = layered(0, {"fixes": {"count": 2}}, max_breach=0)
    missed = dj.design(problem)
    assert (missed.goal_met, missed.least_price, missed.price) == (False, 3, 2)
    plan = ranked_plan(problem, missed)
    assert (
        "proved to be out of reach within"
        in advice.warnings(problem, missed, plan.before, plan.after)[0]
    )
    leaky = dj.design(layered(0, {"tripwires": {"catch": 0.5, "count": 1}}, max_breach=0))
    assert leaky.to_dict()["least_price"] is None and "at any price" in leaky.notes[0]
    with pytest.raises(dj.InputError, match="max_breach asks for"):
        dj.design(layered(0, {"hardening": [{"action": "goal"}]}, max_breach=0.1))


def test_a_path_that_is_all_but_never_taken_is_still_a_path():
    rows = {("s", "easy"): {"goal": 1}, ("s", "dear"): {"goal": 1, "cost": 50}}
    settings = {"start": "s", "targets": {"goal": 1}, "attacker": {"can_quit": True}}
    problem = dj.Problem(
        graph_of(rows), defense={"fixes": {}}, objective=BREACH | {"max_breach": 0}, **settings
    )
    assert dj.evaluate(problem, {"fixes": ["s:easy"]}).goal_met is False
    assert dj.design(problem).price == 2


@pytest.mark.slow
def test_one_change_may_close_many_edges_and_one_edge_may_need_two():
    rows = {(f"u{n}", "in"): {"goal": 1} for n in range(30)}
    # Each edge has a right of its own or the shared policy as one cause. The last has a second.
    covers = sparse.block_array(
        [[sparse.eye_array(30), None], [np.ones((1, 30)), None], [None, np.ones((1, 1))]]
    )
    names = [*(f"right {n}" for n in range(30)), "policy", "flag"]
    changes = Changes(names, covers.tocsr(), np.append(np.arange(30), 29))
    graph, start = (
        replace(graph_of(rows), changes=lambda: changes),
        dict.fromkeys((s for s, _ in rows), 1 / 30),
    )
    settings = {"targets": {"goal": 1}, "objective": BREACH | {"max_breach": 0}}
    result = dj.design(
        dj.Problem(graph, start=start, defense={"fixes": {"on": "changes"}}, **settings)
    )
    assert (result.defense.fixes, result.least_price) == (["policy", "flag"], 2)


@pytest.fixture(scope="module")
def long_plan():
    """Ten parallel ways for most attackers, and 90 who have one way each."""
    rows = {("many", f"way{n}"): {"goal": 1} for n in range(10)}
    rows |= {(f"one{n}", "way"): {"goal": 1} for n in range(90)}
    start = {"many": 0.55} | {f"one{n}": 0.005 for n in range(90)}
    settings = {"start": start, "targets": {"goal": 1}, "objective": BREACH}
    problem = dj.Problem(graph_of(rows), defense={"fixes": {"count": 60}}, **settings)
    return problem, dj.design(problem, effort=0.1)


@pytest.mark.slow
def test_steps_that_pay_only_together_are_one_package(long_plan, tmp_path, capsys):
    problem, result = long_plan
    assert result.target_probability == pytest.approx(40 * 0.005)
    plan = dj.Plan.of(problem, result)
    assert [step.package for step in plan.steps] == [1] * 10 + [None] * 50
    assert [plan.steps[n].after.breach for n in (8, 9, 10)] == pytest.approx([1, 0.45, 0.445])
    Console(width=120).print(summary(plan))
    printed = capsys.readouterr().out
    assert "10 steps that pay only together" in printed and printed.count("\n") < 70
    assert "Steps 1 to 10 pay only together" in write_plan(plan, tmp_path).read_text()
    with (tmp_path / "frontier.csv").open(encoding="utf-8-sig") as file:
        rows = [*csv.DictReader(file)]
    for row in rows:
        price, breach = float(row["price"]), float(row["breach"])
        assert breach == pytest.approx(1 - 0.005 * price - 0.5 * (price >= 10), abs=1e-8)
        assert float(row["bound"]) <= breach
    assert float(rows[-1]["price"]) == 100 and (tmp_path / "frontier.png").exists()


@pytest.mark.slow
def test_a_plan_too_long_to_try_step_by_step_still_has_its_packages(long_plan, monkeypatch):
    allow_evaluations(monkeypatch, long_plan[0], 0)
    plan = ranked_plan(*long_plan)
    assert [step.package for step in plan.steps] == [1] * 10 + [None] * 50
    assert plan.steps[9].after.breach == pytest.approx(0.45) and plan.steps[0].after is None


@pytest.mark.slow
def test_a_path_that_nobody_takes_is_proved_to_miss_a_goal_of_zero():
    rows = {("s", name): {"goal": 1, "cost": 5} for name in "ab"}
    settings = {"start": "s", "targets": {"goal": 1}, "defense": {"fixes": {"count": 1}}}
    attacker, objective = {"temperature": 0, "can_quit": True}, BREACH | {"max_breach": 0}
    result = dj.design(
        dj.Problem(graph_of(rows), attacker=attacker, objective=objective, **settings)
    )
    assert (result.target_probability, result.goal_met, result.least_price) == (0, False, 2)
    assert "is proved" in result.notes[0] and "No attacker takes" in result.notes[0]


@pytest.mark.parametrize("key", ["existing", "exclude"])
def test_a_fix_keeps_its_line_under_prices_when_it_leaves_the_offer(key):
    fixes = {key: FIXES[:1], "prices": {"h0:a": 7}}
    assert 7 not in problem_of(random_rows(0), {"fixes": fixes}).space.price
    with pytest.raises(dj.InputError, match="h9:a"):
        problem_of(random_rows(0), {"fixes": fixes | {"prices": {"h9:a": 7}}})


def test_the_least_price_is_claimed_only_within_the_counts_that_may_bind():
    tables = {"fixes": {"count": 3}, "tripwires": {"count": 1}}
    problem = problem_of(random_rows(0), tables, objective=BREACH | {"max_breach": 0.5})
    result = replace(dj.evaluate(problem), price=3.0, least_price=3.0, goal_met=True)
    assert advice.goal(problem, result).endswith("no cheaper plan within these limits does.")
