"""Paths and flows, against brute force on the dense chain."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest

import decoyjax as dj
from decoyjax.analysis.measures import measures_in
from decoyjax.analysis.trail import Trail
from decoyjax.game.evaluator import Evaluator
from decoyjax.problem.endings import Ending
from decoyjax.report import traffic
from decoyjax.report.graph_plot import Drawing
from decoyjax.report.layers import lay_out
from decoyjax.report.paths import likeliest_routes, steps_along


def trail_of(problem, defense):
    vector = problem.space.encode(defense)
    evaluator = Evaluator(problem)
    attack = evaluator.attack(vector, 0)
    return Trail.of(evaluator, 0, vector, attack, measures_in(problem, vector))


def walks(response, least):
    """Every finished sequence of states that is at least this likely, with retries folded in."""
    chain = np.zeros((len(response.states),) * 2)
    steps = response.policy[:, None] * response.transitions.toarray()
    np.add.at(chain, response.state_of_choice, steps)
    going = [(p, [state]) for state, p in enumerate(response.initial) if p]
    while going:
        p, states = going.pop()
        row = chain[states[-1]].copy()
        if not row.any():
            yield p, states
            continue
        stay, row[states[-1]] = row[states[-1]], 0
        row *= p / (1 - stay)
        if (given_up := p - row.sum()) > least:
            yield given_up, states
        going += [(row[to], [*states, int(to)]) for to in np.flatnonzero(row >= least)]


@pytest.mark.parametrize("ending", [Ending.TARGET, Ending.DECOY, Ending.SENSOR])
def test_the_likeliest_routes_are_those_of_brute_force(grid, published, ending):
    trail = trail_of(grid, published)
    found = walks(trail.response, 1e-4)
    known = {tuple(w): p for p, w in found if trail.response.ending[w[-1]] == ending}
    routes = likeliest_routes(trail, ending, 12)
    assert [route.probability for route in routes] == pytest.approx(sorted(known.values())[:-13:-1])
    assert len({tuple(route.states) for route in routes}) == 12
    for route in routes:
        assert route.probability == pytest.approx(known[tuple(route.states)])


def test_routes_from_several_starts_and_round_a_loop(awkward, awkward_names):
    start, dollar, _, script, _ = awkward_names
    trail = trail_of(awkward[0], dj.Defense())
    routes = likeliest_routes(trail, Ending.TARGET, 3)
    expected = [0.7 * 0.5 * 0.7, 0.3 * 0.7, 0.7 * 0.5 * 0.3 * 0.5 * 0.7]
    assert [route.probability for route in routes] == pytest.approx(expected)
    steps = steps_along(trail, routes[0].states)
    assert steps == [("", start), ("<b>go</b>", dollar), ("x", script)]
    assert likeliest_routes(trail, Ending.SENSOR, 3) == []


def test_flows_between_facts_are_those_of_the_paths(company):
    trail = trail_of(company, dj.Defense())
    names = [trail.response.graph.states[int(state)] for state in trail.response.states]

    def gain(before, after):
        held = [set(names[state].strip("{}").split(" + ")) for state in (before, after)]
        (fact,) = held[1] - held[0]
        return fact

    expected = Counter()
    for p, states in walks(trail.response, 1e-10):
        places = ["start", *map(gain, states, states[1:])]
        for move in pairwise(places):
            expected[move] += p
    shown = traffic.busiest([trail])
    named = np.arange(len(shown.names))
    assert len(named) >= 5
    for a in named:
        row = [expected[shown.names[a], shown.names[b]] for b in named]
        assert shown.direct[0, a, named] == pytest.approx(row, abs=1e-6)


def test_a_reduced_graph_loses_no_attack(grid, published):
    shown = traffic.busiest([trail_of(grid, published)])
    roles, arrivals, flows = shown.roles[0], shown.arrivals[0], shown.flows[0]
    assert len(roles) == traffic.MOST_PLACES and (flows > shown.direct[0] + 1e-3).any()
    ends = ~np.isin(roles, ["", "start"])
    assert flows.sum(axis=0)[ends] == pytest.approx(arrivals[ends], abs=1e-6)
    outcome = dj.evaluate(grid, published)
    assert arrivals[roles == "target"].sum() == pytest.approx(outcome.target_probability)
    assert arrivals[roles == "decoy"].sum() == pytest.approx(outcome.decoy_probability)


def test_a_candidate_is_one_place_before_and_after(awkward, awkward_names):
    problem, defense = awkward
    shown = Drawing.of([trail_of(problem, each) for each in (dj.Defense(), defense)]).traffic
    assert len(set(shown.names)) == len(shown.names)
    assert list(shown.roles[:, shown.names.index(awkward_names[-1])]) == ["", "decoy"]


@pytest.mark.parametrize("seed", range(10))
def test_boxes_never_overlap_and_lines_pass_every_layer(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 20)
    weight = rng.random((size, size)) * (rng.random((size, size)) < 0.15) * (1 - np.eye(size))
    widths, nodes = rng.uniform(0.6, 2, size), np.arange(size)
    layout = lay_out(weight, widths, nodes == 0, nodes > 0.8 * size, 4.8)
    x, layer = layout.points[:size].T
    for a, b in zip(*np.triu_indices(size, 1), strict=True):
        assert layer[a] != layer[b] or abs(x[a] - x[b]) >= (widths[a] + widths[b]) / 2 - 1e-9
    for a, b in np.argwhere(weight):
        route = layout.routes[a, b]
        assert (route[0], route[-1]) == (a, b)
        assert set(np.diff(layout.points[route, 1])) in ({1}, {-1})
