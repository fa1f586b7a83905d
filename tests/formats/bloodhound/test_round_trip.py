"""A plan that is carried out gives the collection, and so the breach, that it promised."""

import copy
import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.formats.bloodhound import read_directory
from tests.formats.bloodhound.administrator import carry_out
from tests.formats.bloodhound.collector import collect
from tests.formats.bloodhound.domain import Domain
from tests.formats.bloodhound.support import graph_of, under, write

PROBLEM = """
model = { bloodhound = "now.zip", starts = "all", detection = 0.3 }
attacker = { temperature = 0, can_quit = true }
objective = { decoy = 0, target = -1, discount = 1 }
defense.fixes = { on = "changes", count = 1000 }
"""


def graph_now(domain, folder):
    return graph_of(read_directory([collect(domain, folder / "now.zip")]), starts="all")


def problem_now(domain, folder, **overrides):
    collect(domain, folder / "now.zip")
    return dj.load_problem(write(folder / "problem.toml", PROBLEM), overrides)


def edges_left(graph, names=()):
    """Those that outlast these changes, and still lead to Tier Zero."""
    changes, count = graph.changes(), len(graph.cost)
    ended = np.isin(changes.names, list(names)).astype(float) @ changes.covers > 0
    causes, lasting = (np.bincount(changes.choice_of_cause, x, count) for x in (None, ~ended))
    edges = map(graph.edge, np.flatnonzero((causes == 0) | (lasting > 0)))
    named = {(graph.states[a], kind, graph.states[b]) for a, kind, b in edges}
    links = nx.DiGraph([(a, b) for a, _, b in named] + [(x, "") for x in under(graph, "tier_zero")])
    useful = nx.ancestors(links, "")
    return {edge for edge in named if edge[2] in useful}


def exact_changes(graph):
    """The files do not say which policy fills a local group, so unlinking one may remove more."""
    return [name for name in graph.changes().names if not name.startswith("Unlink policy FILL")]


def after(domain, graph, names):
    carry_out(changed := copy.deepcopy(domain), [graph.change(name) for name in names])
    return changed


@pytest.mark.slow
def test_random_changes_leave_just_the_promised_edges(tmp_path):
    kinds, made = Counter(), Counter()
    for seed in range(30):
        domain, draw = Domain(seed), random.Random(seed)
        graph = graph_now(domain, tmp_path)
        kinds.update(graph.kind_of_action)
        for share in (0.05, 0.25):
            names = [name for name in exact_changes(graph) if draw.random() < share]
            later = graph_now(after(domain, graph, names), tmp_path)
            assert edges_left(later) == edges_left(graph, names), (seed, names)
            assert under(later, "start") == under(graph, "start")
            assert all(graph.is_open(x) and later.still_exists(x) for x in names)
            assert not any(map(later.is_open, names))
            made.update(graph.change(name).kind for name in names)
    numbers = ("1", "3", "4", "6a", "6b", "9a", "9b", "10a", "10b", "13")
    assert kinds.keys() >= {f"ADCSESC{number}" for number in numbers} | {"DCSync", "CanRDP"}
    assert kinds.keys() >= {f"CoerceAndRelayNTLMTo{x}" for x in ("SMB", "LDAP", "LDAPS", "ADCS")}
    assert len(made) >= 20


@pytest.mark.parametrize("seed", range(5))
def test_no_set_of_changes_leaves_more_than_promised(tmp_path, seed):
    domain, draw = Domain(seed), random.Random(seed)
    graph = graph_now(domain, tmp_path)
    unlinked = set(graph.changes().names) - set(exact_changes(graph))
    names = [*unlinked, *draw.sample(exact_changes(graph), 10)]
    assert edges_left(graph_now(after(domain, graph, names), tmp_path)) <= edges_left(graph, names)


@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.slow
def test_random_changes_give_the_promised_breach(tmp_path, seed):
    domain = Domain(seed)
    problem = problem_now(domain, tmp_path)
    graph = problem.attackers[0].graph
    names = random.Random(seed).sample(offered := exact_changes(graph), len(offered) // 3)
    promised = dj.evaluate(problem, {"fixes": names}).target_probability
    found = dj.evaluate(problem_now(after(domain, graph, names), tmp_path)).target_probability
    assert found == pytest.approx(promised, abs=1e-6)
    assert 0 < promised < dj.evaluate(problem).target_probability - 0.01


@pytest.mark.slow
def test_a_designed_plan_gives_the_promised_breach(tmp_path):
    domain = Domain(1)
    problem = problem_now(domain, tmp_path, **{"defense.fixes.count": 4})
    plan = dj.design(problem)
    changed = after(domain, problem.attackers[0].graph, plan.defense.fixes)
    found = dj.evaluate(problem_now(changed, tmp_path)).target_probability
    assert found == pytest.approx(plan.target_probability, abs=1e-6)
    assert 0 < found < dj.evaluate(problem).target_probability - 0.01


def test_a_plan_for_no_breach_leaves_no_path(tmp_path):
    domain = Domain(1)
    problem = problem_now(domain, tmp_path, **{"objective.max_breach": 0})
    graph, plan = problem.attackers[0].graph, dj.design(problem)
    assert graph.has_path and plan.goal_met
    assert not graph_now(after(domain, graph, plan.defense.fixes), tmp_path).has_path
