"""A game at other values is the problem loaded with them, or it is refused."""

import gc
import itertools
import weakref

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.problem.free.plan import FreeSettings
from tests.formats import samples
from tests.formats.samples import refused
from tests.problems import graph_of


@jax.jit
def retuned(game, parameters):
    return game.with_parameters(parameters)


def value(parameters, game, x):
    return game.with_parameters(parameters).defender_value(x)


both = jax.jit(jax.value_and_grad(value))


def floats(table):
    return {key: float(number) for key, number in table.items()}


def freed(case, **overrides):
    game = dj.Game.from_problem(dj.load_problem(case.path, overrides), free=case.values)
    return game, game.encode(case.defense)


def reloaded(case, values):
    return dj.evaluate(dj.load_problem(case.path, values), case.defense).defender_value


def chances(game, problem):
    """Each type's transitions by name, so that games of different shapes can be compared."""
    found = {}
    for one, follower in zip(problem.attackers, game.followers, strict=True):
        mdp, names = follower.mdp, follower.names
        arrays = (mdp.choice_of_transition, mdp.next_state, mdp.probabilities)
        for choice, state, chance in zip(*(x.tolist() for x in arrays), strict=True):
            if chance:
                source = names.states[np.asarray(mdp.state_of_choice)[choice]]
                found[one.name, source, names.choices[choice], names.states[state]] = chance
    return found


@pytest.mark.slow
@pytest.mark.parametrize("source", ["grid", "table", "mulval", "nasim", "directory"])
def test_values_and_gradients_are_those_of_reloaded_problems(every, source):
    case = every[source]
    if source == "directory":
        names = dj.Game.from_problem(dj.load_problem(case.path)).names
        case = case._replace(defense={key: names[key][::37][:4] for key in names})
    game, x = freed(case)
    own = floats(game.parameters)
    assert [*own] == [*case.values]
    assert both(own, game, x)[0] == pytest.approx(reloaded(case, {}), abs=1e-9)
    found, slopes = both(case.values, game, x)
    assert found == pytest.approx(reloaded(case, case.values), abs=1e-9)
    # Along a random direction, a wrong slope in any one key shows.
    steps = np.random.default_rng(0).uniform(0.5, 1, len(own)) * 1e-5
    up, down = (
        reloaded(case, dict(zip(own, [*case.values.values()] + sign * steps, strict=True)))
        for sign in (1, -1)
    )
    assert 2 * steps @ [slopes[key] for key in own] == pytest.approx(up - down, abs=1e-11)
    assert sum(abs(slope) > 1e-6 for slope in slopes.values()) >= 5


@pytest.mark.parametrize("source", ["grid", "table", "mulval", "nasim"])
@pytest.mark.slow
def test_a_key_that_is_not_given_follows_its_default(every, source):
    case = every[source]
    game, _ = freed(case)
    for key, number in case.values.items():
        ours = game.with_parameters({key: number})
        problem = dj.load_problem(case.path, {key: number})
        theirs = FreeSettings.of(problem, [*case.values]).settings
        assert [*floats(ours.parameters).values()] == pytest.approx([x.value for x in theirs]), key
        plain = dj.Game.from_problem(problem)
        for name in ("lower", "cap", "upper", "price", "budgets", "scale"):
            np.testing.assert_allclose(getattr(ours.space, name), getattr(plain.space, name))
        for a, b in zip(ours.followers, plain.followers, strict=True):
            numbers = [
                (x.temperature, x.ending_weights, x.defender, x.mdp.discount) for x in (a, b)
            ]
            np.testing.assert_allclose(*(np.hstack(jax.tree.leaves(x)) for x in numbers))
        # The freed game also has the states that only other values would reach.
        expected, found = chances(plain, problem), chances(ours, problem)
        assert {step: found[step] for step in expected} == pytest.approx(expected), key


@pytest.mark.slow
def test_the_ends_of_a_range_work_and_a_grid_of_settings_is_one_vmap(every):
    case = every["table"]
    keys = ["model.detection", "defense.fixes.effect", "discount"]
    points = np.array([*itertools.product([0, 1], [0.4, 1], [0.9, 1])])
    wrong = [[-0.1, 1, 0.9], [0.5, 0, 0.9], [0.5, 1, 1.01], [np.nan, 1, 0.9]]
    game, x = freed(case._replace(values=keys))
    columns = dict(zip(keys, np.vstack([points, wrong]).T, strict=True))
    found = jax.vmap(value, (0, None, None))(columns, game, x)
    expected = [reloaded(case, dict(zip(keys, row, strict=True))) for row in points.tolist()]
    np.testing.assert_allclose(found, expected + [np.nan] * 4, atol=1e-9)
    stack = jax.vmap(game.with_parameters)(columns)
    np.testing.assert_array_equal(stack.parameters["discount"], columns["discount"])


@pytest.mark.slow
def test_second_derivatives_and_float32(every):
    case = every["mulval"]
    game, x = freed(case)
    key = "model.probabilities.CVE-1"
    hessian = jax.jit(jax.hessian(value))(case.values, game, x)
    up, down = (both(case.values | {key: 0.5 + h}, game, x)[1] for h in (1e-5, -1e-5))
    expected = {k: float(up[k] - down[k]) / 2e-5 for k in up}
    assert floats(hessian[key]) == pytest.approx(expected, abs=1e-6)
    with jax.enable_x64(False):
        game, x = freed(case._replace(values=[*case.values, "objective.discount"]))
        found = value(case.values, game, x)
        patient = game.with_parameters({"objective.discount": 1 - 1e-9}).followers[0].defender
    assert found.dtype == jnp.float32 and found == pytest.approx(reloaded(case, case.values), 1e-5)
    assert patient.impatience == pytest.approx(1e-9, rel=1e-5)


def test_of_two_vulnerabilities_the_harder_decides(tmp_path):
    rows = ["1,goal,OR,0", "2,both,AND,0", '3,"vulExists(h,A,x)",LEAF,1']
    rows += ['4,"vulExists(h,B,x)",LEAF,1', "1,2,-1", "2,3,-1", "2,4,-1"]
    samples.write(tmp_path / "graph.txt", "\n".join(rows))
    text = 'model = { mulval = "graph.txt", probabilities.A = 0.3 }\ntargets.goal = 1\n'
    path = samples.write(tmp_path / "p.toml", text + 'attackers = [{ name = "x" }]')
    a, b, own = *(f"model.probabilities.{x}" for x in "AB"), "attackers.x.model.probabilities.A"
    for values in [{b: 0.2}, {b: 0.6}, {a: 0.9, b: 0.6}, {a: 0.1, b: 0.6, own: 0.8}, {own: 0.8}]:
        problem = dj.load_problem(path, values)
        game = retuned(dj.Game.from_problem(dj.load_problem(path), free=values), values)
        assert chances(game, problem) == pytest.approx(
            chances(dj.Game.from_problem(problem), problem)
        )


def test_a_directory_takes_chances_of_0_and_of_one_edge(every):
    path = every["directory"].path
    action = next(x for x in dj.load_problem(path).attackers[0].graph.actions if "AdminTo" in x)
    start = {"model.probabilities.HasSession": 0, "model.default_probability": 0.7}
    values = dict.fromkeys(start, 0.4) | {f'model.probabilities."{action}"': 0.9}
    game = dj.Game.from_problem(dj.load_problem(path, start), free=values)
    problem = dj.load_problem(path, values)
    assert chances(retuned(game, values), problem) == pytest.approx(
        chances(dj.Game.from_problem(problem), problem)
    )


def test_a_problem_keeps_its_last_freed_game_but_is_not_kept_by_it(every):
    problem = dj.load_problem(every["mulval"].path)
    keys = [["discount"], ["discount"], ["model.detection"]]
    games = [dj.Game.from_problem(problem, free=each) for each in keys]
    assert [[*game.parameters] for game in games] == keys
    assert games[0].followers[0].payoff is games[1].followers[0].payoff
    gone = weakref.ref(problem)
    del problem
    gc.collect()
    assert gone() is None


def test_a_problem_built_in_python():
    edges = [("a", "b", {"probability": 0.5}), ("a", "a", {"probability": 0.2}), ("b", "t", {})]

    def problem(detection):
        graph = dj.from_networkx(nx.DiGraph(edges), detection=detection)
        return dj.Problem(graph, start="a", targets={"t": 1})

    game = dj.Game.from_problem(problem(0), free="model.detection")
    expected = chances(dj.Game.from_problem(problem(0.3)), problem(0.3))
    assert chances(retuned(game, {"model.detection": 0.3}), problem(0)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("source", "key", "reason"),
    [
        ("grid", "discont", "no such key. Did you mean 'discount'"),
        ("grid", "attacker.entropy", "not a number"),
        ("grid", "defense.max_decoys", "whole number"),
        ("grid", "model.grid.rows", "structure"),
        ("grid", "start.0,0", "sum to 1"),
        ("grid", 'targets."1,3"', "not one of those targets"),
        ("grid", "attackers.z.weight", "no attacker 'z'"),
        ("grid", "attackers.a.targets.2,3", "without '2,0'"),
        ("grid", "model.detection", "lists every outcome"),
        ("grid", "defense.cost_budget", "no value to start from"),
        ("grid", "defense.tripwires.catch", "no tripwires"),
        ("grid", "targets..", "malformed"),
        ("table", "model.probabilities.phish", "lists its chances itself"),
        ("mulval", "model.probabilities.CVE-2", "Did you mean 'CVE-1'"),
        ("mulval", "model.probabilities.cups2", "no effect"),
        ("nasim", "attackers.outsider.model.probabilities.smb_relay", "At 0 the states"),
        ("nasim", 'model.probabilities."web_shell(1,0)"', "a step whose chance is 0"),
        ("nasim", "model.default_probability", "neither"),
        ("directory", "model.default_probability", "Set it in the problem first"),
        ("directory", "defense.fixes.price", "has a count"),
    ],
)
def test_a_key_that_cannot_be_freed_is_refused_with_the_reason(every, source, key, reason):
    with refused(f"cannot free .*{reason}"):
        dj.Game.from_problem(dj.load_problem(every[source].path), free=[key])


def test_a_value_that_makes_another_kind_of_game_is_refused(every):
    game, _ = freed(every["grid"])
    for values, reason in [
        ({"attacker.temperature": 0}, "rational"),
        ({"model.grid.slip": 0.6}, "at most 0.5"),
        ({"defense.floor": 2}, "exceed the budget"),
        ({"discount": [0.5, 0.6]}, "vmap"),
        ({"discount": "0.5"}, "a number"),
        ({"objective.decoy": 1}, "not a free key"),
    ]:
        with refused(reason):
            game.with_parameters(values)
    spoilt = retuned(game, {"defense.floor": 2.0})
    assert np.isnan(spoilt.followers[0].payoff).all()
    mended = spoilt.with_parameters({"defense . floor": 0})
    assert np.isfinite(np.hstack([mended.followers[0].payoff, mended.space.upper])).all()
    with refused("rational"):
        freed(every["grid"], **{"attacker.temperature": 0})
    with refused("same key"):
        freed(every["grid"]._replace(values=["targets.2,3", "targets.'2,3'"]))


def test_a_discount_of_1_stays_fixed_where_it_cuts_loops_out():
    rows = {("s", "go"): {"t": 1}, ("s", "sink"): {"u": 1}, ("u", "spin"): {"u": 1, "cost": 1}}
    problem = dj.Problem(graph_of(rows), start="s", targets={"t": 1}, discount=1)
    with refused("cannot free discount.*loops"):
        dj.Game.from_problem(problem, free=["discount"])
    problem = dj.Problem(graph_of(rows), start="s", targets={"t": 1})
    with refused("below 1.*loops"):
        dj.Game.from_problem(problem, free=["discount"]).with_parameters({"discount": 1})
