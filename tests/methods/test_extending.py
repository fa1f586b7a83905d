"""A researcher's own starts, optimizers, objectives, attacker models, methods and levers."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import decoyjax as dj
from decoyjax.game import batches
from decoyjax.game.described import described
from decoyjax.methods.designer import run_design
from decoyjax.methods.gradient.step_rule import adaptive_steps
from decoyjax.methods.optimizers import check_named
from decoyjax.methods.options import Options
from decoyjax.methods.stepping import Optimizer, step
from decoyjax.sweeps.points import point_of
from tests.game.test_game import fork
from tests.problems import graph_of, paper

ROOT = Path(__file__).parents[2]


def lure(budget=2.0):
    rows = {("s", "real"): {"goal": 1}, ("s", "fake"): {"decoy": 1}}
    settings = {"start": "s", "targets": {"goal": 1}, "attacker": {"temperature": 0.5}}
    return dj.Problem(graph_of(rows), defense={"decoys": ["decoy"], "budget": budget}, **settings)


def worth(y):
    return 0.95 / (1 + np.exp(-0.95 * (y - 1) / 0.5))


def thrifty(game, x):
    return game.defender_value(x) - 0.2 * x["decoys"].sum()


@pytest.mark.slow
def test_an_objective_is_maximised_and_gets_no_bound():
    result, ys = dj.design(lure(5), objective=thrifty, certify=0.1), np.linspace(0, 5, 500_001)
    assert result.objective_value == pytest.approx((worth(ys) - 0.2 * ys).max(), abs=1e-8)
    assert result.defender_value == pytest.approx(worth(result.defense.decoys["decoy"]))
    assert result.upper_bound is None and result.certified is False
    assert "your own objective" in result.notes[0]


def test_an_objective_above_the_defenders_bound_does_not_stop_the_search():
    result = dj.design(lure(), objective=lambda _, x: 9 - (x["decoys"][0] - 0.7) ** 2, starts=1)
    assert result.defense.decoys["decoy"] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.slow
def test_against_an_attacker_model_only_the_bound_that_holds_for_any_is_used(tmp_path):
    def contrary(view):
        return dj.solve_soft(view.mdp, -view.reward, view.temperature)

    result = dj.design(lure(), attacker_model=contrary, certify=1e-3)
    assert result.defense.decoys == {"decoy": 0} and result.defender_value == pytest.approx(
        worth(2)
    )
    assert result.upper_bound == pytest.approx(0.95) and "attacker model" in result.notes[0]
    with pytest.raises(dj.InputError, match="would draw the built-in one"):
        dj.write_report(lure(), result, tmp_path)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("gradient", {"optimizer": optax.chain(optax.clip(1), optax.sgd(1.0))}),
        ("gradient", {"optimizer": "lbfgs"}),
        ("irl", {"optimizer": "sgd", "optimizer_args": {"momentum": 0.5, "nesterov": True}}),
    ],
)
@pytest.mark.slow
def test_any_optimizer_serves_either_method(method, settings):
    result = dj.design(lure(), method=method, initial_defenses=[{}], starts=1, **settings)
    # The paper's barrier keeps it short of the budget: there (p(2) - p(y)) 1.9 = 0.001 / (2 - y).
    ys = np.linspace(1, 1.999, 10_000)
    inside = ys[np.abs((worth(2) - worth(ys)) * 2 - 0.001 / (2 - ys)).argmin()]
    assert result.defender_value == pytest.approx(worth(inside if method == "irl" else 2), abs=1e-4)


def test_the_optimizer_is_really_used():
    given = [dj.Defense({"decoy": 0.3})]
    result = dj.design(lure(), optimizer=optax.set_to_zero(), initial_defenses=given, starts=1)
    assert result.starts == [dj.Start("given defense", given[0])] and result.defense == given[0]


def test_the_step_rule_is_an_optax_transformation_that_crosses_a_plateau():
    def loss(v):
        return 1e-40 * ((v[0] - 3) ** 2 + 10 * (v[1] + 1) ** 2)

    optimizer, v = (
        optax.chain(optax.identity(), adaptive_steps(np.float64(0.1), np.float64(9))),
        np.zeros(2),
    )
    state, update = optimizer.init(v), jax.jit(optimizer.update)
    for _ in range(80):
        step, state = update(
            1e-40 * np.array([2 * (v[0] - 3), 20 * (v[1] + 1)]), state, v, value=loss(v)
        )
        v = np.asarray(optax.apply_updates(v, step))
    np.testing.assert_allclose(v, [3, -1], atol=1e-3)


def test_a_warmer_improvement_asks_for_less():
    cold, warm = (
        dj.design(lure(5), method="irl", starts=1, improvement_temperature=tau)
        for tau in (0.5, 2.0)
    )
    # The wanted odds are exp(0.95 / tau), which y - 1 = 0.5 / tau induces.
    assert [each.defense.decoys["decoy"] for each in (cold, warm)] == pytest.approx(
        [2, 1.25], abs=0.01
    )


@pytest.mark.parametrize("method", ["gradient", "irl"])
@pytest.mark.slow
def test_a_search_in_float32_is_scored_in_float64(method, monkeypatch):
    problem, calls, run_alone = lure(), [], batches.run_alone

    def run(call):
        calls.append(call)
        return run_alone(call)

    options = Options.parse({"method": method, "precision": "float32", "batch_size": 2})
    monkeypatch.setattr(batches, "run_alone", run)
    result = run_design(problem, options)
    leaves = jax.tree.leaves([(call.shared, call.lanes) for call in calls])
    assert {x.dtype for x in leaves if x.dtype.kind == "f"} == {np.dtype("float32")}
    assert {batches.count_of(call.lanes) for call in calls} == {2}
    assert result.defender_value == dj.evaluate(problem, result.defense).defender_value
    assert result.defender_value == pytest.approx(
        dj.design(problem, method=method).defender_value, abs=1e-3
    )


def test_batches_follow_an_accelerators_memory(monkeypatch):
    class Device:
        def memory_stats(self):
            return {"bytes_limit": limit}

    game, sizes = dj.Game.from_problem(fork()), []
    monkeypatch.setattr(jax, "local_devices", lambda: [Device()])
    for limit in (1e9, 8e9):  # noqa: B007
        sizes.append(batches.lanes_that_fit(game))
    assert sizes[1] == pytest.approx(8 * sizes[0], rel=1e-3)


class Scan(dj.Method):
    points: int = 3

    def search(self, search):
        ys = np.linspace(0, search.problem.spec.defense.budget, self.points + 1)[:-1, None]
        return {"decoys": ys[search.score({"decoys": ys}).argmax()]}


@pytest.mark.slow
def test_a_method_runs_in_a_sweep_that_resumes_only_for_the_same_objects(tmp_path):
    grid = {"points": [2, 4], "defense.budget": [1.0, 2.0]}
    solve = {"method": Scan(), "objective": thrifty}
    rows = dj.sweep(lure(), tmp_path, grid=grid, solve=solve).rows
    assert [row["defender_value"] for row in rows] == pytest.approx(
        worth(np.array([0.5, 1, 0.75, 1.5]))
    )
    assert {row["method"] for row in rows} == {"Scan"} and "objective_value" in rows[0]
    assert dj.sweep(lure(), tmp_path, grid=grid, solve=solve).resumed == 4
    with pytest.raises(dj.InputError, match="a different sweep"):
        dj.sweep(lure(), tmp_path, grid=grid, solve=solve | {"objective": lambda game, x: 0.0})


def test_a_sweep_sets_the_optimizer_and_its_arguments(tmp_path):
    solve = {"method": "irl", "starts": 1, "steps": 5, "rounds": 1, "optimizer": "sgd"}
    grid = {"optimizer_args.momentum": [0.0, 0.9], "improvement_temperature": [0.5]}
    rows = dj.sweep(lure(), tmp_path, grid=grid, solve=solve).rows
    alone = dj.design(
        lure(), optimizer_args={"momentum": 0.9}, improvement_temperature=0.5, **solve
    )
    assert (
        rows[0]["defender_value"] < rows[1]["defender_value"] == pytest.approx(alone.defender_value)
    )


class Greedy(dj.Method):
    def search(self, search):
        return {"decoys": np.array([99.0])}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda: {"method": Greedy()}, "method Greedy: search returned an x that is not feasible"),
        (lambda: {"method": Scan(pionts=2)}, "Did you mean 'points'"),
        (lambda: {"method": Scan(), "points": "two"}, "points is 'two'"),
        (lambda: {"method": "annealing"}, "'gradient' or 'irl'"),
        (lambda: {"optimizer": "adam", "optimizer_args": {"b3": 0.1}}, "adam takes no 'b3'"),
        (lambda: {"optimizer_args": {"b1": 0.1}}, "for a named optimizer"),
        (lambda: {"optimizer": optax.sgd(1), "learning_rate": 0.1}, "its own learning rate"),
        (lambda: {"method": "irl", "objective": thrifty}, "no other objective"),
        (lambda: {"method": "irl", "initial_policies": [[1.0]]}, "it needs 4"),
        (lambda: {"method": "irl", "initial_policies": [[1.0] * 4]}, "not a policy"),
        (lambda: {"initial_defenses": [{"decoys": {"decoy": 9}}]}, "initial_defenses: decoys"),
    ],
)
def test_a_wrong_object_or_setting_is_explained(settings, message):
    with pytest.raises(dj.InputError, match=message):
        dj.design(lure(), **settings())


@pytest.mark.slow
def test_the_manuals_lever_is_one_file_and_its_registration(tmp_path):
    package = shutil.copytree(ROOT / "decoyjax", tmp_path / "decoyjax")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL)
    (package / "game/levers/tarpits.py").write_text(blocks[-1])
    registry = package / "game/levers/__init__.py"
    text = registry.read_text()
    for old, new in [
        (
            "\nFORMAT =",
            "from decoyjax.game.levers.tarpits import Tarpits, TarpitSettings\nFORMAT =",
        ),
        ("Concealment, Placement,", "Concealment, Tarpits, Placement,"),
        ("class DefenseSpec(", "class DefenseSpec(TarpitSettings,"),
        ("    fixes: Seq", "    tarpits: dict = field(default_factory=dict)\n    fixes: Seq"),
    ]:
        text = text.replace(old, new, 1)
    registry.write_text(text)
    rows = "state,action,next_state,probability\ns,real,w,1\nw,on,goal,1\ns,fake,d,1\n"
    (tmp_path / "g.csv").write_text(rows)
    (tmp_path / "p.toml").write_text(
        'start = "s"\nmodel.transitions = "g.csv"\ntargets.goal = 1\nattacker.temperature = 0.5\n'
        '[defense]\ndecoys = ["d"]\nbudget = 0\ntarpits = ["s", "w"]\ntarpit_budget = 0.7\n'
    )
    command = [sys.executable, "-m", "decoyjax", "solve", "p.toml", "--json", "--certify", "0.01"]
    result = json.loads(
        subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    )
    assert result["defense"]["tarpits"] == pytest.approx({"s": 0, "w": 0.7}) and result["certified"]
    assert result["defender_value"] == pytest.approx(0.95 / (1 + np.exp(0.95 * 0.25 / 0.5)))


def test_a_sweep_tells_attacker_models_of_different_classes_apart():
    class Timid(eqx.Module):
        k: float

    class Bold(eqx.Module):
        k: float

    points = [
        point_of(lure(), Options.parse({"attacker_model": x})) for x in (Timid(1), Bold(1), Bold(1))
    ]
    assert points[0].digest != points[1].digest == points[2].digest


def test_every_optimizer_that_is_accepted_by_name_can_take_a_step():
    def one_step(name, x):
        built = Optimizer.of(name, {}).build(x[0], np.int32(8))
        return step(built, built.init(x), x, x @ x, 2 * x, lambda x: x @ x)[0]

    accepted = []
    for name in vars(optax):
        with suppress(ValueError):
            check_named(name, {})
            accepted.append(name)
    assert {"adam", "lbfgs", "rprop", "sm3"} <= {*accepted}
    with jax.numpy_rank_promotion("allow"):
        for name in accepted:
            assert jax.eval_shape(partial(one_step, name), np.ones(3)).shape == (3,)


PRICE = 0.0


def priced_by_global(game, x):
    return game.defender_value(x) - PRICE * x["decoys"].sum()


def test_a_changed_global_or_attribute_is_not_served_by_an_old_program(monkeypatch):
    class Priced:
        def __call__(self, game, x):
            return game.defender_value(x) - self._price * x["decoys"].sum()

    problem, priced, values = paper("attack_graph"), Priced(), []
    for price in (0.0, 0.25):
        monkeypatch.setitem(globals(), "PRICE", price)
        priced._price = price
        each = [
            dj.evaluate(problem, {"decoys": {"11": 2}}, objective=f)
            for f in (priced_by_global, priced)
        ]
        values.append([result.objective_value for result in each])
    assert np.subtract(*values) == pytest.approx([0.5, 0.5])
    # A sweep's folder is known by the same description.
    before = described(priced_by_global)
    monkeypatch.setitem(globals(), "PRICE", 1.0)
    assert described(priced_by_global) == described(priced_by_global) != before


@pytest.mark.parametrize("whole", [False, True])
def test_an_attacker_model_cannot_take_an_action_that_a_fix_removed(whole):
    def careless(view):
        solution = dj.solve_soft(view.mdp, jnp.zeros_like(view.reward), 1.0)
        return solution if whole else solution.policy

    graph = graph_of({("s", "a"): {"goal": 1}, ("s", "b"): {"goal": 0.6, "alarm": 0.4}})
    settings = {"start": "s", "targets": {"goal": 1}, "sensors": ["alarm"]}
    problem = dj.Problem(graph, defense={"fixes": {"count": 1}}, **settings)
    result = dj.evaluate(problem, {"fixes": ["s:a"]}, attacker_model=careless)
    assert result.converged and result.target_probability == pytest.approx(0.6)
