"""Tripwires, fixes, and attackers who are aware, doubtful or free to quit."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import decoyjax as dj
from decoyjax.problem.graph import Changes
from tests.measures import BOTH, BREACH, ZONE, by_hand, problem_of, random_rows
from tests.problems import graph_of

PLACES = ["h0", "h1", "h3", "h4", "zone"]
FIXES = [{"action": "b"}] + [{"at": f"h{n}", "action": "a"} for n in range(5)]
FIXES += [{"at": "h2", "action": "b"}]
FIX_NAMES = ["b", *(f"h{n}:a" for n in range(5)), "h2:b"]


def everything(effect, catch=0.7):
    return {
        "decoys": ["lure"],
        "candidates": ["h4"],
        "max_decoys": 1,
        "budget": 2,
        "hardening": [{"at": "h0", "action": "a"}],
        "conceal": ["goal"],
        "conceal_budget": 0.5,
        "tripwires": {"at": PLACES, "count": 5, "catch": catch},
        "fixes": {"on": FIXES, "count": 7, "effect": effect},
    }


@pytest.mark.parametrize(
    ("effect", "aware", "can_quit"), [(1, True, False), (1, False, True), (0.6, True, True)]
)
@settings(max_examples=30)
@given(
    seed=st.integers(0, 10_000),
    entropy=st.sampled_from(["relative", "shannon"]),
    discount=st.sampled_from([0.8, 1.0]),
    tripwires=st.lists(st.sampled_from(PLACES), unique=True),
    fixes=st.lists(st.sampled_from(FIX_NAMES), unique=True, max_size=3),
    placed=st.booleans(),
)
@pytest.mark.slow
@pytest.mark.optimised
def test_figures_equal_those_of_the_model_edited_by_hand(
    effect, aware, can_quit, seed, entropy, discount, tripwires, fixes, placed
):
    rows = random_rows(seed, costs=True)
    attacker = {"temperature": 0.05, "entropy": entropy, "belief": 0.7}
    problem = problem_of(
        rows,
        everything(effect),
        attacker=attacker | {"aware": aware, "can_quit": can_quit},
        objective={"target": -2.0, "sensor": 0.5, "tripwire": 0.3, "discount": discount},
    )
    decoys = {"lure": 0.9} | ({"h4": 0.8} if placed else {})
    defense = dj.Defense(decoys, {"h0:a": 0.1}, {"goal": 0.2}, tripwires, fixes)
    result, game = dj.evaluate(problem, defense), dj.Game.from_problem(problem)
    assert result.converged
    for key, value in by_hand(rows, problem, defense).items():
        assert getattr(result, key) == pytest.approx(value, abs=1e-8), key
    assert game.defender_value(game.encode(defense)) == pytest.approx(
        result.defender_value, abs=1e-9
    )
    # What `best_response` exports is the same game.
    attack = dj.best_response(problem, defense)
    value = attack.value
    q = attack.reward + attack.discount * (attack.transitions @ value)
    np.testing.assert_allclose(
        np.exp((q - value[attack.state_of_choice]) / 0.05), attack.policy, atol=1e-7
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_rational_attacker_matches_the_edited_model_too(seed):
    rows = random_rows(seed, costs=True)
    problem = problem_of(rows, everything(1), attackers=BOTH, attacker={"temperature": 0})
    defense = dj.Defense({"lure": 0.5}, tripwires=["h1", "zone"], fixes=[FIX_NAMES[seed + 2]])
    for number, outcome in enumerate(dj.evaluate(problem, defense).attackers.values()):
        for key, value in by_hand(rows, problem, defense, number).items():
            assert getattr(outcome, key) == pytest.approx(value, abs=1e-9), key


def test_figures_match_attacks_simulated_on_the_original_rows():
    rows, rng = random_rows(1), np.random.default_rng(0)
    problem = problem_of(rows, everything(0.6, catch=0.4), attacker={"temperature": 0.2})
    defense = dj.Defense(tripwires=["h0", "h3", "zone"], fixes=["b"])
    attack = dj.best_response(problem, defense)
    policy = {
        attack.name_of(state): attack.policy[attack.state_of_choice == state]
        for state in range(len(attack.states))
    }

    def ending():
        state = "h0"
        while state.startswith("h"):
            action = "ab"[int(rng.random() > policy[state][0])]
            if action == "b" and rng.random() < 0.6:
                continue
            row = {place: p for place, p in rows[state, action].items() if place != "cost"}
            place = [*row][np.searchsorted(np.cumsum([*row.values()]), rng.random())]
            for under in (["h0"], ["h3"], ZONE):
                if place in under and state not in under and rng.random() < 0.4:
                    return "caught"
            state = place
        return state

    runs = [ending() for _ in range(20_000)]
    shares = [runs.count(name) / len(runs) for name in ("goal", "alarm", "lure", "caught")]
    figures = [
        getattr(attack.outcome, f"{k}_probability")
        for k in ("target", "sensor", "decoy", "tripwire")
    ]
    np.testing.assert_allclose(shares, figures, atol=0.012)


def test_an_attacker_who_can_quit_leaves_what_cannot_pay():
    graph = graph_of({("s", "try"): {"s": 0.9, "alarm": 0.1, "cost": 1}, ("x", "go"): {"goal": 1}})
    settings = {"start": "s", "sensors": ["alarm"], "targets": {"goal": 1}}
    stuck, free = (
        dj.evaluate(dj.Problem(graph, attacker={"temperature": 0, "can_quit": can}, **settings))
        for can in (False, True)
    )
    assert stuck.sensor_probability == pytest.approx(1) and stuck.attacker_value < -6
    assert (free.sensor_probability, free.attacker_value) == (0, 0)


def test_a_fix_that_shuts_the_attacker_into_a_loop_is_no_breach():
    rows = {("s", "go"): {"u": 1}, ("u", "back"): {"s": 1}, ("u", "strike"): {"goal": 1}}
    objective = {"decoy": 0, "target": -1, "discount": 1}
    problem = dj.Problem(
        graph_of(rows),
        start="s",
        targets={"goal": 1},
        defense={"fixes": {"count": 1}},
        objective=objective,
    )
    game, defense = dj.Game.from_problem(problem), {"fixes": ["u:strike"]}
    assert dj.evaluate(problem, defense).converged
    assert (
        dj.evaluate(problem, defense).defender_value
        == game.defender_value(game.encode(defense))
        == 0
    )


def test_measures_in_place_count_everywhere_and_are_free():
    rows = random_rows(2)
    tables = {
        "tripwires": {"count": 1, "catch": 0.5, "existing": ["h3"], "exclude": ["zone"]},
        "fixes": {"count": 0, "existing": [{"action": "b"}], "exclude": [{"at": "zone"}]},
    }
    problem = problem_of(rows, tables)
    names = dj.Game.from_problem(problem).names
    assert names["tripwires"] == ("h0", "h1", "h4", "lure", "h3")
    assert names["fixes"] == ("h0:a", "h0:b", "h1:a", "h1:b", "h4:a", "b")
    result = dj.evaluate(problem, {"tripwires": ["h1"]})
    expected = by_hand(rows, problem, dj.Defense(tripwires=["h1", "h3"], fixes=["b"]))
    assert result.target_probability == pytest.approx(expected["target_probability"])
    assert result.to_dict()["defense"] == {
        "decoys": {},
        "costs": {},
        "tripwires": ["h1"],
        "fixes": [],
    }


def test_the_new_keys_appear_only_with_such_measures():
    stored = dj.evaluate(problem_of(random_rows(0), {"decoys": ["lure"]})).to_dict()
    assert "tripwire_probability" not in stored and set(stored["defense"]) == {"decoys", "costs"}


def test_structure_is_not_offered_and_a_model_may_name_its_own_measures():
    graph = graph_of(random_rows(0))
    settings = {"start": "h0", "targets": {"goal": 1}}
    fixed = replace(graph, permanent=graph.choices_under("a"))
    names = dj.Game.from_problem(dj.Problem(fixed, defense={"fixes": {}}, **settings)).names
    assert names["fixes"] == ("h0:b", "h1:b", "h2:b", "h3:b")
    with pytest.raises(dj.InputError, match="'a' is part of the network's structure"):
        dj.Problem(fixed, defense={"fixes": {"on": [{"action": "a"}]}}, **settings)
    own = replace(graph, places=["h1", "goal"], fixable=["a"])
    problem = dj.Problem(own, defense={"fixes": {}, "tripwires": {}}, **settings)
    assert dj.Game.from_problem(problem).names == {"fixes": ("a",), "tripwires": ("h1",)}


@pytest.mark.parametrize(
    ("tables", "defense", "message"),
    [
        ({"tripwires": {"at": "h1"}}, {}, '"all" or a list'),
        ({"tripwires": {"at": ["h9"]}}, {}, "tripwires.at: unknown label 'h9'"),
        ({"tripwires": {"at": ["h1", "h1"]}}, {}, "stands twice"),
        ({"tripwires": {"catch": 0}}, {}, "tripwires.catch is 0"),
        ({"tripwires": {"count": 1, "price": 2}}, {}, "alternatives"),
        ({"tripwires": {"count": 1}, "measure_budget": 2}, {}, "nothing draws on"),
        ({"tripwires": {"at": ["h1"], "exclude": ["h1"]}}, {}, "offers nothing"),
        ({"fixes": {"prices": {"c": 2}}}, {}, "fixes.prices: unknown action 'c'"),
        ({"fixes": {"exclude": [{}]}}, {}, "at, action or both"),
        ({"fixes": {"count": 1}}, {"fixes": ["h0:a", "h0:b"]}, "above defense.fixes.count"),
        ({"fixes": {"count": 1}}, {"tripwires": ["h1"]}, "Add it to the problem"),
        ({"fixes": {"count": 1}}, {"fixes": "h0:a"}, "should be a list"),
        (
            {"fixes": {"prices": {"b": 3}}, "tripwires": {}, "measure_budget": 3},
            {"fixes": ["h0:b"], "tripwires": ["h1"]},
            "fixes and tripwires: they come to 4, above defense.measure_budget",
        ),
        ({"decoys": ["lure"], "max_reward": 1}, {"decoys": {"lure": 2}}, "defense.max_reward"),
    ],
)
def test_bad_measures_name_the_cause(tables, defense, message):
    with pytest.raises(dj.InputError, match=message):
        dj.evaluate(problem_of(random_rows(0), tables), defense)


def test_at_discount_one_a_costly_trap_with_measures_is_refused():
    rows = {("s", "dash"): {"goal": 0.9, "pit": 0.1}, ("pit", "dig"): {"pit": 1, "cost": 1}}
    graph = graph_of(rows | {("s", "walk"): {"goal": 1}})
    settings = {"discount": 1, "start": "s", "targets": {"goal": 1}, "defense": {"fixes": {}}}
    with pytest.raises(dj.InputError, match="can_quit"):
        dj.evaluate(dj.Problem(graph, **settings))
    quitter = dj.Problem(graph, attacker={"can_quit": True, "temperature": 0}, **settings)
    assert dj.evaluate(quitter, {"fixes": ["s:walk"]}).target_probability == pytest.approx(0.9)


def test_at_discount_one_a_free_trap_is_no_obstacle_to_fixes():
    rows = {("s", "go"): {"goal": 0.8, "x": 0.2}, ("x", "a"): {"y": 1}, ("y", "a"): {"x": 1}}
    graph, settings = graph_of(rows), {"discount": 1, "start": "s", "targets": {"goal": 1}}
    result = dj.evaluate(dj.Problem(graph, defense={"fixes": {}}, **settings), {"fixes": ["x:a"]})
    assert result.target_probability == pytest.approx(0.8)
    with pytest.raises(dj.InputError, match="a tripwire may lie in a loop"):
        dj.evaluate(dj.Problem(graph, defense={"tripwires": {}}, **settings))


def test_at_discount_one_a_fix_that_closes_a_free_cycle_leaves_the_gradient_finite():
    rows = {("s", "in"): {"u": 1}, ("s", "fake"): {"d": 1}, ("u", "a"): {"goal": 1}}
    rows |= {("u", "b"): {"w": 1}, ("w", "back"): {"u": 1}}
    defense = {"decoys": ["d"], "fixes": {"on": [{"action": "a"}]}}
    settings = {"start": "s", "targets": {"goal": 1}, "attacker": {"temperature": 0.2}}
    game = dj.Game.from_problem(dj.Problem(graph_of(rows), discount=1, defense=defense, **settings))
    slope = jax.grad(game.defender_value)(game.encode({"decoys": {"d": 0.1}, "fixes": ["a"]}))
    p = 1 / (1 + np.exp(-0.5))
    assert slope["decoys"][0] == pytest.approx(p * (1 - p) / 0.2)


def test_where_states_are_sets_of_facts_a_limit_must_name_a_place():
    graph = replace(graph_of(random_rows(0)), places=["h1", "h2"])
    settings = {"start": "h0", "targets": {"goal": 1}}
    problem = dj.Problem(graph, defense={"tripwires": {"exclude": ["h1"]}}, **settings)
    assert dj.Game.from_problem(problem).names == {"tripwires": ("h2",)}
    with pytest.raises(dj.InputError, match="'h3' is not a place for a tripwire"):
        dj.Problem(graph, defense={"tripwires": {"prices": {"h3": 2}}}, **settings)


@pytest.mark.parametrize("effect", [1.0, 0.5])
@pytest.mark.slow
def test_a_choice_goes_only_when_all_its_causes_have_ended(effect):
    rows = {("s", "a"): {"goal": 0.5, "alarm": 0.5}, ("s", "b"): {"alarm": 1}}
    # The action a has two causes. Either of two changes ends the first.
    covers = sparse.csr_array(np.array([[1.0, 0], [1, 0], [0, 1]]))
    changes = Changes(["right", "flag", "policy"], covers, np.array([0, 0]))
    graph = replace(graph_of(rows), changes=lambda: changes)

    def problem(**table):
        fixes = {"on": "changes", "count": 2, "effect": effect} | table
        settings = {"start": "s", "targets": {"goal": 1}, "sensors": ["alarm"], "objective": BREACH}
        return dj.Problem(
            graph, defense={"fixes": fixes}, attacker={"temperature": 0.2}, **settings
        )

    def breach(problem, *fixes):
        return dj.evaluate(problem, {"fixes": [*fixes]}).target_probability

    whole = problem()
    assert breach(whole, "right", "flag") == breach(whole, "policy") == breach(whole) > 0.4
    closed = breach(whole, "flag", "policy")
    assert closed == 0 if effect == 1 else 0 < closed < breach(whole) - 0.01
    assert breach(problem(existing=[{"action": "flag"}]), "policy") == closed
    assert breach(problem(existing=[{"action": "a"}])) == closed
    assert dj.design(problem(exclude=[{"action": "flag"}])).defense.fixes == ["right", "policy"]
    game = dj.Game.from_problem(whole)
    x, step = np.array([0.3, 0, 0]), np.array([0, 0, 1e-7])
    slope = jax.grad(game.defender_value)({"fixes": x})["fixes"][2]
    values = [game.defender_value({"fixes": at}) for at in (x, x + step)]
    assert slope == pytest.approx(np.diff(values)[0] / 1e-7, rel=1e-4)
