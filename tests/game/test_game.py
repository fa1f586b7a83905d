"""The game as a function: its values, its derivatives and its transformations."""

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.optimize import minimize

import decoyjax as dj
from decoyjax.game.batches import stack
from decoyjax.game.evaluator import Evaluator
from decoyjax.problem.allocation import Allocation
from tests.game.test_measures import everything
from tests.measures import BOTH, problem_of, random_rows
from tests.problems import graph_of, paper, random_problem, reference


def fork(temperature=0.5):
    rows = {("s", "real"): {"goal": 1}, ("s", "fake"): {"decoy": 1}}
    defense = {"decoys": ["decoy"], "budget": 5, "hardening": [{"action": "real"}]}
    settings = {"start": "s", "targets": {"goal": 1}, "attacker": {"temperature": temperature}}
    return dj.Problem(graph_of(rows), defense=defense, **settings)


FORK_DEFENSE = {"decoys": {"decoy": 0.8}, "costs": {"real": 0.3}}


@pytest.mark.slow
@pytest.mark.optimised
def test_value_gradient_and_hessian_have_closed_forms():
    game = dj.Game.from_problem(fork())
    x = game.encode(FORK_DEFENSE)
    p = 1 / (1 + np.exp(-(0.95 * (0.8 - 1) + 0.3) / 0.5))
    value, gradient = jax.value_and_grad(game.defender_value)(x)
    assert value == pytest.approx(0.95 * p)
    assert gradient["costs"][0] == pytest.approx(0.95 * p * (1 - p) / 0.5)
    assert gradient["decoys"][0] == pytest.approx(0.95 * gradient["costs"][0])
    curvature = jax.hessian(game.defender_value)(x)["costs"]["costs"][0, 0]
    assert curvature == pytest.approx(0.95 * p * (1 - p) * (1 - 2 * p) / 0.25)
    assert game.probabilities(x)["target"] == pytest.approx(1 - p)


@pytest.mark.parametrize("effect", [1, 0.6])
@pytest.mark.slow
def test_derivatives_in_every_lever_match_finite_differences(effect):
    attacker = {"temperature": 0.2, "entropy": "shannon"}
    objective = {"target": -1.0, "discount": 1.0}
    problem = problem_of(
        random_rows(3, costs=True),
        everything(effect),
        attacker=attacker,
        attackers=BOTH,
        objective=objective,
    )
    game, rng = dj.Game.from_problem(problem), np.random.default_rng(0)
    flat, unflatten = ravel_pytree(game.encode())
    point, direction = rng.uniform(0.1, 0.7, len(flat)), rng.normal(size=len(flat))
    both = jax.jit(jax.value_and_grad(lambda v: game.defender_value(unflatten(v))))
    slopes = [(both(point + d)[0] - both(point - d)[0]) / 2e-5 for d in 1e-5 * np.eye(len(flat))]
    np.testing.assert_allclose(both(point)[1], slopes, atol=1e-7)
    bend = (both(point + 1e-5 * direction)[1] - both(point - 1e-5 * direction)[1]) / 2e-5
    np.testing.assert_allclose(jax.jvp(both, (point,), (direction,))[1][1], bend, atol=1e-5)
    # A yes-or-no measure is differentiable at both ends, where searches rank it.
    assert np.isfinite([both(0 * point)[1], both(0 * point + 1)[1]]).all()


def test_the_likelihoods_gradient_is_the_difference_of_occupancies():
    problem = random_problem(0, 0.05)
    game = dj.Game.from_problem(problem)
    wanted = dj.best_response(problem, {"decoys": {"d0": 0.4, "d1": 0.1}, "costs": {"b": 0.1}})

    def response(x):
        decoys, costs = {"d0": x[0], "d1": x[1]}, {"h0:a": x[2], "b": x[3]}
        return dj.best_response(problem, {"decoys": decoys, "costs": costs})

    amounts = np.array([0.2, 0.5, 0.03, 0.2])
    here, x = response(amounts), {"decoys": amounts[:2], "costs": amounts[2:]}
    visits, own = (dj.occupancy(each.mdp, each.policy) for each in (wanted, here))
    effects = [(response(amounts + d).payoff - here.payoff) / 0.01 for d in 0.01 * np.eye(4)]
    value, gradient = jax.value_and_grad(game.log_likelihood)(x, wanted.policy)
    assert value == pytest.approx(visits @ np.log(here.policy))
    closed_form = np.array(effects) @ (visits - own) / 0.05
    np.testing.assert_allclose([*gradient["decoys"], *gradient["costs"]], closed_form, atol=1e-8)


class TestTransformations(chex.TestCase):
    @chex.variants(with_jit=True, without_jit=True, with_device=True)
    def test_a_game_may_be_passed_in_or_closed_over(self):
        problem = fork()
        game = dj.Game.from_problem(problem)
        x, expected = game.encode(FORK_DEFENSE), dj.evaluate(problem, FORK_DEFENSE).defender_value
        assert self.variant(dj.Game.defender_value)(game, x) == pytest.approx(expected)
        assert self.variant(lambda x: game.defender_value(x))(x) == pytest.approx(expected)


def test_games_that_differ_in_numbers_share_a_trace_and_can_be_stacked():
    chex.clear_trace_counter()
    problems = [fork(0.5), fork(0.1)]
    games = [dj.Game.from_problem(problem) for problem in problems]
    x, expected = games[0].encode(FORK_DEFENSE), [dj.evaluate(p, FORK_DEFENSE) for p in problems]
    value = jax.jit(chex.assert_max_traces(lambda game, x: game.defender_value(x), n=1))
    expected = pytest.approx([result.defender_value for result in expected])
    assert [value(game, x) for game in games] == expected
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *games)
    assert jax.vmap(dj.Game.defender_value, (0, None))(stacked, x).tolist() == expected


@pytest.mark.slow
def test_a_rational_attacker_has_evaluates_value_and_a_zero_slope():
    problem = fork(0)
    game, tie = dj.Game.from_problem(problem), {"decoys": {"decoy": 1.0}}
    value, gradient = jax.value_and_grad(game.defender_value)(game.encode(tie))
    assert value == pytest.approx(0.95) == dj.evaluate(problem, tie).defender_value
    assert not np.any(ravel_pytree(gradient)[0])


def test_it_follows_the_callers_precision_and_decodes_to_a_feasible_defense():
    problem = random_problem(1, defense={"budget": 0.1, "max_cost": 0.1})
    with jax.enable_x64(False):
        game = dj.Game.from_problem(problem)
        x = game.project({"decoys": jnp.array([0.3, 0.27]), "costs": jnp.ones(2)})
        value, defense = game.defender_value(x), game.decode(x)
        assert value.dtype == np.float32 and game.encode(defense)["costs"].dtype == np.float32
    assert value == pytest.approx(dj.evaluate(problem, defense).defender_value, abs=1e-4)


def test_decode_inverts_encode_and_rounds_within_the_limits():
    game = dj.Game.from_problem(problem_of(random_rows(0), everything(1) | {"fixes": {"count": 2}}))
    defense = dj.Defense({"lure": 0.5, "h4": 0.0}, {"h0:a": 0.1}, {"goal": 0.0}, ["h1"], ["h0:b"])
    x = game.encode(defense)
    assert game.decode(x) == defense and jax.jit(lambda game: game)(game).decode(x) == defense
    x["fixes"] = jnp.array([0.6, 0.9, 0.4, 0.7, 0, 0, 0, 0, 0])
    assert game.decode(x).fixes == ["h0:b", "h1:b"]


@pytest.mark.parametrize("side", [3, 10])
def test_projection_with_prices_is_the_nearest_point_and_has_its_derivative(side):
    tripwires = {"prices": {"0,1": 3, "1,1": 0.5, "1,0": 0}}
    settings = {"defense": {"tripwires": tripwires, "measure_budget": 2}, "sensors": []}
    settings |= {"model__grid": {"rows": side, "cols": side}, "targets": {"2,2": 1}}
    game = dj.Game.from_problem(paper(**settings))
    price = np.array([tripwires["prices"].get(name, 1.0) for name in game.names["tripwires"]])
    z, direction = np.random.default_rng(side).uniform(-0.5, 1.5, (2, len(price)))
    nearest = minimize(
        lambda v: (v - z) @ (v - z),
        0 * z,
        jac=lambda v: 2 * (v - z),
        bounds=[(0, 1)] * len(z),
        constraints={"type": "ineq", "fun": lambda v: 2 - price @ v, "jac": lambda v: -price},
        tol=1e-13,
    )

    def project(v):
        return game.project({"tripwires": v})["tripwires"]

    point, slope = jax.jvp(project, (z,), (direction,))
    np.testing.assert_allclose(point, nearest.x, atol=1e-6)
    np.testing.assert_allclose(slope, (project(z + 1e-7 * direction) - point) / 1e-7, atol=1e-6)


def test_an_attacker_model_is_differentiable_in_its_own_parameters():
    class Careless(eqx.Module):
        slip: jax.Array

        def __call__(self, view):
            best = dj.solve_soft(view.mdp, view.reward, view.temperature).policy
            owner = view.mdp.state_of_choice
            return (1 - self.slip) * best + self.slip / (owner[:, None] == owner[None]).sum(
                1, float
            )

    problem = fork()
    soft = dj.evaluate(problem, FORK_DEFENSE).defender_value

    def value(slip):
        game = dj.Game.from_problem(problem, attacker_model=Careless(slip))
        return game.defender_value(dj.Game.from_problem(problem).encode(FORK_DEFENSE))

    assert jax.grad(value)(0.2) == pytest.approx(0.95 / 2 - soft)
    result = dj.evaluate(problem, FORK_DEFENSE, attacker_model=Careless(jnp.array(0.2)))
    assert result.defender_value == pytest.approx(0.8 * soft + 0.2 * 0.95 / 2)
    assert result.attacker_model == "Careless"
    assert not dj.evaluate(problem, attacker_model=lambda view: 0 * view.reward + 0.3).converged


def test_a_responses_mdp_may_first_be_read_under_jit():
    attack = dj.best_response(fork())

    def value(reward):
        return dj.solve_soft(attack.mdp, reward, attack.temperature).value @ attack.initial

    assert jax.jit(value)(attack.reward) == pytest.approx(attack.outcome.attacker_value)
    assert jax.grad(value)(attack.reward).sum() == pytest.approx(1.95)


def test_a_problem_takes_its_graph_under_either_name():
    graph, settings = fork().attackers[0].graph, {"start": "s", "targets": {"goal": 1}}
    both = [dj.Problem(graph=graph, **settings), dj.Problem(model=graph, **settings)]
    assert all(problem.attackers[0].graph is graph for problem in both)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda game: game.defender_value({"decoys": np.zeros(1)}), "Make it with game.encode"),
        (lambda game: game.defender_value(jax.tree.map(lambda x: x[None], game.encode())), "vmap"),
        (lambda game: game.respond(game.encode(), "nobody"), "unknown attacker"),
        (lambda game: jax.jit(lambda game: game.encode())(game), "outside jit"),
        (lambda _: dj.Game.from_problem("problem.toml"), "load_problem"),
        (lambda _: dj.evaluate(fork(), attacker_model=lambda view: jnp.ones(1)), "policy of shape"),
        (lambda _: dj.evaluate(fork(), objective=lambda game, x: x["decoys"]), "one number"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(dj.InputError, match=message):
        call(dj.Game.from_problem(fork()))


def test_in_float32_a_projection_from_far_outside_is_feasible():
    problem = paper("grid6_a")
    with jax.enable_x64(False):
        game = dj.Game.from_problem(problem)
        for far in (1e3 + 0.3, 1e7, 1e9):
            x = game.project({"decoys": np.float32([far, far + 1])})
            assert sum(game.decode(x).decoys.values()) <= problem.spec.defense.budget


def test_a_bound_method_can_be_compiled():
    game = dj.Game.from_problem(paper("attack_graph"))
    x = game.encode({"decoys": {"11": 1.0}})
    assert jax.jit(game.defender_value)(x) == pytest.approx(game.defender_value(x))


@pytest.mark.parametrize("entropy", ["relative", "shannon"])
def test_an_attacker_model_can_have_a_temperature_of_its_own(entropy):
    def problem(temperature):
        attacker = {"temperature": temperature, "entropy": entropy, "aware": True, "can_quit": True}
        measures = {"tripwires": {"catch": 0.5}, "fixes": {}}
        return problem_of(random_rows(0, costs=True), measures, attacker=attacker)

    def warmer(view):
        return dj.solve_soft(view.mdp, view.payoff, 0.3, reference=view.prior)

    defense = {"tripwires": ["h3"], "fixes": ["h0:a"]}
    own = dj.evaluate(problem(0.01), defense, attacker_model=warmer)
    built_in = dj.evaluate(problem(0.3), defense)
    assert own.defender_value == pytest.approx(built_in.defender_value)
    assert own.attacker_value == pytest.approx(built_in.attacker_value)


def test_a_view_names_its_states_and_choices_even_where_two_problems_have_one_shape():
    def only_safe(view):
        safe = np.isin(view.choice_names, ["safe", "(end)"])
        return safe * 1.0

    for good, bad, breach in [("safe", "wild", 1), ("wild", "safe", 0)]:
        graph = graph_of({("s", good): {"goal": 1}, ("s", bad): {"alarm": 1}})
        problem = dj.Problem(graph, start="s", targets={"goal": 1}, sensors=["alarm"])
        game = dj.Game.from_problem(problem)
        view = game.view(game.encode())
        assert view.state_names[view.mdp.initial.argmax()] == "s"
        assert dj.evaluate(problem, attacker_model=only_safe).target_probability == breach


def test_all_offers_a_tripwire_on_a_target_that_another_type_passes():
    graph = graph_of({("s", "go"): {"mail": 1}, ("mail", "on"): {"vault": 1}})
    kinds = [{"name": label, "targets": {label: 1}} for label in ("mail", "vault")]
    problem = dj.Problem(graph, start="s", attackers=kinds, defense={"tripwires": {"catch": 0.5}})
    result = dj.evaluate(problem, {"tripwires": ["mail"]})
    assert [one.target_probability for one in result.attackers.values()] == [0.5, 0.5]


@pytest.mark.slow
def test_the_evaluator_takes_a_stack_of_games_and_counts_each_solve_once():
    problems = [problem_of(random_rows(seed), {"fixes": {"count": 1}}) for seed in range(3)]
    evaluator, space = Evaluator(problems[0]), problems[0].space
    choices = [Allocation((n,)) for n in (0, 1)]
    vectors = np.stack([one.vector(space) for one in choices])
    games = stack([dj.Game.from_problem(problem) for problem in problems])
    values = evaluator.map_games(dj.Game.defender_value, games, stack([space.split(vectors)] * 3))
    exact = [[dj.evaluate(x, space.decode(v)).defender_value for v in vectors] for x in problems]
    assert values == pytest.approx(np.array(exact)) and evaluator.solves == 6
    assert evaluator.values(choices * 2) == pytest.approx(exact[0] * 2) and evaluator.solves == 8


def test_a_response_starts_from_its_guess():
    problem = random_problem(0, 0.2)
    game = dj.Game.from_problem(problem)
    x = game.encode()
    size = len(game.view(x).state_names)
    cold = game.respond(x, guess=np.zeros(size))
    warm = game.respond(x, guess=np.asarray(cold.value))
    assert warm.converged and warm.steps < cold.steps
    right = reference(problem, dj.Defense())["attacker_value"]
    assert game.view(x).mdp.initial @ warm.value == pytest.approx(right, abs=1e-9)
    with pytest.raises(dj.InputError, match="guess has shape"):
        game.respond(x, guess=np.zeros(size + 1))
