"""Choosing tripwires and fixes, and the bounds on that choice."""

import numpy as np
import pytest

import decoyjax as dj
from decoyjax.game.evaluator import Evaluator
from decoyjax.methods.designer import run_design
from decoyjax.methods.options import Options
from decoyjax.methods.selection.moves import Moves
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.methods.tuning import ProofTuning, SelectionTuning, Tuning
from decoyjax.problem.allocation import Allocation, best_of
from decoyjax.problem.limits import Limits
from tests.measures import (
    BOTH,
    BREACH,
    best_by_hand,
    by_hand,
    every_defense,
    problem_of,
    random_rows,
)
from tests.problems import graph_of

TABLES = {"tripwires": {"count": 1, "catch": 0.8}, "fixes": {"count": 1}}
PARTIAL = TABLES | {"fixes": {"count": 1, "effect": 0.7}}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
@pytest.mark.optimised
def test_the_search_equals_brute_force_and_repeats(seed):
    rows, over = random_rows(seed), ["mean", "worst"][seed // 3]
    tables = {"tripwires": {"count": 2, "catch": 0.5}, "fixes": {"count": 1}}
    problem = problem_of(rows, tables, attackers=BOTH, objective=BREACH | {"over_attackers": over})
    best = best_by_hand(rows, problem)
    tried, walked = dj.design(problem), dj.design(problem, enumeration=False, seed=seed)
    assert (tried.placement, walked.placement) == ("enumeration", "greedy")
    assert [tried.defender_value, walked.defender_value] == pytest.approx([best, best], abs=1e-7)
    assert best <= tried.upper_bound < best + 1e-6 and best <= walked.upper_bound
    assert walked == dj.design(problem, enumeration=False, seed=seed)


def parallel_paths(**defense):
    """Most attackers have three ways in. A few have one, which is what greedy choice closes."""
    rows = {("many", f"way{n}"): {"goal": 1} for n in range(3)}
    rows |= {(f"one{n}", "way"): {"goal": 1} for n in range(3)}
    start = {"many": 0.7} | {f"one{n}": 0.1 for n in range(3)}
    return dj.Problem(
        graph_of(rows), start=start, targets={"goal": 1}, defense=defense, objective=BREACH
    )


def test_it_gets_past_the_stall_at_parallel_paths():
    problem = parallel_paths(fixes={"count": 3})
    assert dj.design(problem, enumeration=False, restarts=0).history[0][-1] == pytest.approx(-0.7)
    assert dj.design(problem, enumeration=False).target_probability == pytest.approx(0.3)


@pytest.mark.parametrize("enumerate_all", [True, False])
def test_prices_decide_and_what_buys_nothing_is_dropped(enumerate_all):
    problem = parallel_paths(fixes={"prices": {"way0": 4}}, measure_budget=5)
    result = dj.design(problem, enumeration=enumerate_all)
    assert result.defense.fixes == ["one0:way", "one1:way", "one2:way"]


def test_a_given_defense_is_a_start():
    given = dj.Defense(fixes=[f"many:way{n}" for n in range(3)])
    problem = parallel_paths(fixes={"count": 3})
    result = dj.design(problem, enumeration=False, restarts=0, initial_defenses=[given])
    assert result.defense == given == result.starts[1].defense


def test_nothing_is_deployed_that_only_delays_a_breach():
    rows = {("s", "quick"): {"goal": 0.6, "alarm": 0.4}, ("s", "slow"): {"w0": 1}}
    rows |= {(f"w{n}", "on"): {f"w{n + 1}" if n < 20 else "goal": 1} for n in range(21)}
    settings = {"start": "s", "sensors": ["alarm"], "targets": {"goal": 1}, "objective": BREACH}
    fixes = {"on": [{"action": "quick"}], "count": 1}
    assert (
        dj.design(dj.Problem(graph_of(rows), defense={"fixes": fixes}, **settings)).defense.fixes
        == []
    )


def by_program(problem, **settings):
    tuning = Tuning(proof=ProofTuning(enumeration_share=0))
    return run_design(problem, Options.parse(settings), tuning=tuning)


ZERO_SUM = {"decoy": 0.0, "target": -2.0}
RATIONAL = {"temperature": 0, "aware": True}
TRIPWIRES = {"tripwires": {"at": ["h1", "h2", "h3", "h4", "zone"], "count": 2, "catch": 0.6}}
PROOFS = {
    "blind": (TRIPWIRES, {}, True),
    "blind, any weights": (TRIPWIRES, {"objective": {"sensor": 2.0, "target": -1.0}}, True),
    "blind and rational": (TRIPWIRES, {"attacker": {"temperature": 0}}, True),
    "zero-sum": (TABLES, {"attacker": RATIONAL, "objective": ZERO_SUM}, True),
    "zero-sum, partial": (PARTIAL, {"attacker": RATIONAL, "objective": ZERO_SUM}, True),
    "aware and soft": (TRIPWIRES, {"attacker": {"aware": True}}, False),
    "both types": (TRIPWIRES, {"attackers": BOTH}, False),
    "costs": (TABLES, {"attacker": RATIONAL}, False),
}


@pytest.mark.parametrize("case", PROOFS)
@pytest.mark.slow
def test_the_programs_are_sound_and_close_where_they_are_exact(case):
    tables, settings, exact = PROOFS[case]
    for seed in range(3):
        rows = random_rows(seed, costs=case == "costs")
        problem = problem_of(rows, tables, **settings)
        poor = {"enumeration": False, "restarts": 0, "shortlist": 1}
        result, best = by_program(problem, certify=1e-5, **poor), best_by_hand(rows, problem)
        assert result.defender_value - 1e-9 <= best <= result.upper_bound
        if exact:
            assert result.certified and result.upper_bound < best + 2e-5
        else:
            assert result.certified or "exact only" in result.notes[0]


@pytest.mark.slow
def test_a_blind_attackers_ties_are_bounded_in_the_defenders_favour():
    rows = {("s", way): {way: 1} for way in "lr"} | {(way, "on"): {"goal": 1} for way in "lr"}
    settings = {"start": "s", "targets": {"goal": 1}, "attacker": {"temperature": 0}}
    defense = {"tripwires": {"count": 1, "catch": 0.9}}
    problem = dj.Problem(graph_of(rows), defense=defense, objective=BREACH, **settings)
    result = by_program(problem, enumeration=False, certify=1e-4)
    assert result.certified and result.upper_bound == pytest.approx(-0.1, abs=1e-4)
    assert result.defender_value_worst_tie == pytest.approx(-1)


@pytest.mark.parametrize("objective", [{"target": -1.0}, BREACH])
@pytest.mark.parametrize("aware", [False, True])
@pytest.mark.slow
def test_decoys_and_measures_are_designed_together(objective, aware):
    rows = random_rows(5)
    tables = {"decoys": ["lure"], "budget": 3, "max_reward": 2, "tripwires": TRIPWIRES["tripwires"]}
    problem = problem_of(
        rows, tables, attacker={"aware": aware, "belief": 0.8}, objective=objective
    )
    best = max(
        by_hand(rows, problem, dj.Defense({"lure": y}, tripwires=each.tripwires))["defender_value"]
        for each in every_defense(problem)
        for y in (0, 1, 2)
    )
    result = dj.design(problem, certify=1e-3, enumeration=aware)
    assert best - 1e-6 <= result.defender_value <= result.upper_bound
    assert result.defense.decoys["lure"] <= 2
    assert result.certified or "the certificate needs" in result.notes[0]
    assert result.certified or not aware or objective is BREACH


@pytest.mark.slow
def test_placement_takes_a_thousand_candidates():
    """A corridor of hosts, where the sooner a decoy ends the attack the better."""
    rows = {("s", f"to{n}"): {f"side{n}": 1} for n in range(20)} | {("s", "in"): {"hall": 1}}
    rows |= {("hall", "on"): {"goal": 1}} | {(f"far{n}", "on"): {"goal": 1} for n in range(1000)}
    candidates = [f"far{n}" for n in range(1000)] + [f"side{n}" for n in range(20)] + ["hall"]
    defense = {"candidates": candidates, "max_decoys": 2, "budget": 0.5}
    result = dj.design(
        dj.Problem(graph_of(rows), start="s", targets={"goal": 1}, defense=defense), restarts=1
    )
    assert result.placement == "greedy" and result.defender_value == pytest.approx(0.95, abs=1e-6)
    assert "hall" in result.defense.decoys


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"tripwires": {}}, {}, "defense.tripwires.count' is missing"),
        ({"fixes": {"price": 2}}, {}, "defense.measure_budget' is missing"),
        (TABLES, {"method": "irl"}, "cannot serve a choice of fixes and tripwires"),
        (TABLES, {"optimizer": "adam"}, "only yes-or-no measures"),
    ],
)
def test_what_cannot_be_served_is_refused(tables, options, message):
    with pytest.raises(dj.InputError, match=message):
        dj.design(problem_of(random_rows(0), tables), **options)


def two_ways(rows, at, **settings):
    defense = {"tripwires": {"at": at, "count": 1}}
    shared = {"start": "s", "targets": {"goal": 1}, "defense": defense, "objective": BREACH}
    return dj.Problem(graph_of(rows), **shared | settings)


@pytest.mark.parametrize("temperature", [0.02, 0.06, 0.3])
def test_choices_are_compared_at_the_attackers_own_temperature(temperature):
    rows = {("s", "a"): {"u": 1}, ("s", "b"): {"v": 1, "cost": 0.1}}
    rows |= {(state, "on"): {"goal": 1} for state in "uv"}
    result = dj.design(two_ways(rows, ["u", "v"], attacker={"temperature": temperature}))
    expected = -1 / (1 + np.exp(0.1 / temperature))
    assert result.defender_value == pytest.approx(expected) and expected <= result.upper_bound


def test_an_attacker_model_at_temperature_zero_is_not_warmed_for_the_proof():
    rows = {("s", "a"): {"u": 1}, ("s", "b"): {"v": 1}, ("v", "off"): {"nowhere": 1}}
    rows |= {(state, "on"): {"goal": 1} for state in "uv"}
    problem = two_ways(rows, ["v"], attacker={"temperature": 0})
    result = dj.design(problem, attacker_model=lambda view: dj.solve_hard(view.mdp, view.reward))
    assert result.defender_value == pytest.approx(-0.5) and result.upper_bound >= -0.5


def test_a_method_that_exceeds_a_count_is_refused():
    class Everything(dj.Method):
        def search(self, search):
            return {key: x + 1 for key, x in search.game.encode().items()}

    with pytest.raises(dj.InputError, match="not feasible"):
        dj.design(parallel_paths(fixes={"count": 3}), method=Everything())


def test_a_fix_is_moved_where_a_tripwire_can_take_its_place():
    # The fix goes first to the busiest way, and then no single exchange gains.
    rows = {("a", "in"): {"hall": 1}, ("hall", "on"): {"goal": 1}, ("b", "in"): {"goal": 1}}
    rows |= {("c", "in"): {"shed": 1}, ("shed", "on"): {"goal": 1}}
    settings = {"start": {"a": 0.5, "b": 0.4, "c": 0.1}, "targets": {"goal": 1}}
    problem = dj.Problem(graph_of(rows), defense=TABLES, objective=BREACH, **settings)
    greedy = dj.design(problem, enumeration=False, restarts=0)
    assert greedy.target_probability == pytest.approx(0.4 + 0.1 * 0.2)
    moves = Moves(
        Scorer(Evaluator(problem), 0.01),
        Limits.of(problem.space),
        np.random.default_rng(0),
        SelectionTuning(),
    )
    start = Allocation.of(problem.space, problem.space.encode(greedy.defense))
    assert best_of(moves.exchange_pairs(start, 4)).value == pytest.approx(-(0.5 * 0.2 + 0.1))


@pytest.mark.slow
def test_a_fix_is_no_wider_than_it_needs_to_be_and_an_idle_decoy_gets_nothing():
    rows = {("s", "go"): {"door": 1}, ("door", "smb"): {"goal": 1}}
    rows |= {("s", "stray"): {"side": 1}, ("side", "smb"): {"lure": 1}}
    fixes = {"on": [{"action": "smb"}, {"at": "door", "action": "smb"}], "count": 1}
    defense = {"fixes": fixes, "decoys": ["lure"], "budget": 0.5, "floor": 0.1}
    settings = {"start": "s", "targets": {"goal": 1}, "objective": BREACH}
    problem = dj.Problem(graph_of(rows), defense=defense, **settings)
    result = dj.design(problem, initial_defenses=[{"fixes": ["smb"], "decoys": {"lure": 0.5}}])
    assert (result.defense.fixes, result.defense.decoys) == (["door:smb"], {"lure": 0.1})
