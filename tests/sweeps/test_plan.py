from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import decoyjax as dj
from decoyjax.formats import problem_file
from decoyjax.sweeps.plan import plan_of, read_plan
from decoyjax.sweeps.points import Point
from tests.sweeps.support import ONE_POINT, running, write_sweep

CONFIGS = Path(__file__).parents[2] / "configs"
MANY = list(range(400))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ("", "'grid' is missing"),
        ("[grid]", "grid is empty"),
        ("[gird]\nseed = [1]", "Did you mean 'grid'"),
        ("[grid]\nseed = []", "list of values"),
        ("[grid]\nseed = 3", "list of values"),
        ('[grid]\n"defense.budgte" = [-1, 1]', "Did you mean 'budget'"),
        ("[grid]\nbudget = [1]", "Did you mean 'defense.budget'"),
        ("[grid]\nlearnig_rate = [1]", "Did you mean 'learning_rate'"),
        ('[grid]\n"solve.sed" = [1]', "Did you mean 'seed'"),
        ('[grid]\n"model.encodng" = ["utf-8"]', "Did you mean 'encoding'"),
        ('[grid]\n"targets.valut" = [1]', "Did you mean 'vault'"),
        ('[grid]\n"defense..budget" = [1]', "malformed"),
        ('[grid]\nseed = [1]\n"solve.seed" = [2]', "sets the same as seed"),
        ("[solve]\nseed = 1\n[grid]\nseed = [2]", "sets the same as seed under [solve]"),
        (f"[solve]\nstrats = 1\n{ONE_POINT}", "Did you mean 'starts'"),
        (f"[solve]\nstarts = 0\n{ONE_POINT}", "solve.starts is 0"),
        ("[grid]\noptimizer = ['adma']", "Did you mean 'adam'"),
        ("[grid]\nbarrier = [1, 10]", "setting of method irl"),
        ("[grid]\ndiscount = [2, 3]", "no point can run"),
        (f"[grid]\nseed = {MANY}\nsteps = {MANY}", "160,000 points"),
    ],
)
def test_a_bad_file_is_refused_before_any_write(tmp_path, command, tables, message):
    assert message in command(write_sweep(tmp_path, tables), tmp_path / "out", code=2)
    assert not (tmp_path / "out").exists()


def test_a_problem_file_is_not_taken_for_a_sweep(tmp_path, command):
    file = write_sweep(tmp_path).with_name("problem.toml")
    assert "a problem, not a sweep" in command(file, tmp_path / "out", code=2)


def test_jax_is_not_loaded_before_the_folder_is_accepted(tmp_path):
    arguments = ["-m", "decoyjax", "sweep", write_sweep(tmp_path), "--out", tmp_path]
    with running("-X", "importtime", *arguments) as process:
        printed = process.communicate()[0]
    assert process.returncode == 2 and "is not empty" in printed
    assert "jaxlib" not in printed and "matplotlib" not in printed


def test_every_spelling_of_a_grid_is_the_same_sweep(tmp_path):
    spellings = [
        '[grid]\n"defense.budget" = [1.0, 2.0]\n"solve.seed" = [0, 1]',
        "[grid]\ndefense.budget = [1, 2]\nseed = [0, 1]",
        "[grid.defense]\nbudget = [1, 2]\n[grid.solve]\nseed = [0, 1]",
    ]
    plans = [read_plan(write_sweep(tmp_path / str(n), text)) for n, text in enumerate(spellings)]
    grid = {"defense.budget": np.array([1.0, 2.0]), "seed": range(2)}
    problem = tmp_path / "0" / "problem.toml"
    plans += [plan_of(problem, grid, {}), plan_of(dj.load_problem(problem), grid, {})]
    assert len({plan.digest for plan in plans}) == 1
    settings = [(point.spec.defense.budget, point.options.seed) for point in plans[0].points]
    assert settings == [(1, 0), (1, 1), (2, 0), (2, 1)]


def test_a_dot_in_a_targets_name_is_part_of_the_name(tmp_path):
    file = write_sweep(tmp_path, '[grid.targets]\n"10.0.0.1" = [2, 3]')
    with (tmp_path / "graph.csv").open("a") as table:
        table.write("hall,out,10.0.0.1,1\n")
    assert [point.spec.targets["10.0.0.1"] for point in read_plan(file).points] == [2, 3]


def test_a_key_is_set_after_its_table(tmp_path):
    tables = '[grid]\n"attacker.temperature" = [0.5]\nattacker = [{ entropy = "shannon" }]'
    (point,) = read_plan(write_sweep(tmp_path, tables)).points
    assert point.spec.attacker.model_dump(exclude_unset=True) == {
        "temperature": 0.5,
        "entropy": "shannon",
    }


def test_each_distinct_model_is_built_once():
    grid = {"model.grid.slip": [0.05, 0.1], "defense.budget": [1, 2, 3]}
    points = plan_of(CONFIGS / "paper" / "grid6_a.toml", grid, {}).points
    assert len({point.graphs for point in points}) == 2
    assert points[0].graphs[0].transitions.min(explicit=True) == 0.05


def test_a_refused_model_is_not_read_again_for_every_point(monkeypatch):
    reading = Mock(wraps=problem_file.build_graph)
    monkeypatch.setattr(problem_file, "build_graph", reading)
    grid = {"model.grid.rows": [6, 10**8], "seed": range(3)}
    points = plan_of(CONFIGS / "paper" / "grid6_a.toml", grid, {}).points
    assert ["more than the limit" in str(point) for point in points] == [False] * 3 + [True] * 3
    assert reading.call_count == 2


def test_a_loaded_problem_cannot_change_its_model(tmp_path):
    problem = dj.load_problem(CONFIGS / "company" / "problem.toml")
    for key in ("model.detection", "defense.decoys"):
        with pytest.raises(dj.InputError, match="pass the problem's file"):
            dj.sweep(problem, tmp_path, grid={key: [[]]})


def test_a_warning_is_not_repeated_for_every_point(caplog):
    plan_of(CONFIGS / "company" / "problem.toml", {"start": ["detected"], "seed": range(3)}, {})
    assert caplog.text.count("spreads the attacker") == 1


@pytest.mark.parametrize("name", ["budget", "irl"])
def test_every_point_of_a_shipped_sweep_is_valid(name):
    points = read_plan(CONFIGS / "sweeps" / f"{name}.toml").points
    assert all(isinstance(point, Point) for point in points)
