import json
import os
import subprocess
import sys

import pytest

from decoyjax.cli.app import main
from decoyjax.formats import problem_file
from decoyjax.game import visits
from tests.problems import CONFIGS, wanderer

GRID = str(CONFIGS / "paper/grid6_a.toml")


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


def python(code, **environment):
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("JAX_")}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=inherited | environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_result_evaluates_back_to_the_same_figures(run, tmp_path):
    code, out, _ = run("solve", GRID, "--json", "--set", "defense.budget=3")
    solved = json.loads(out)
    (tmp_path / "result.json").write_text(out)
    evaluated = json.loads(
        run("evaluate", GRID, "--defense", tmp_path / "result.json", "--json")[1]
    )
    assert code == 0 and solved["format"] == 1 and sum(solved["defense"]["decoys"].values()) <= 3
    assert evaluated == {key: solved[key] for key in evaluated}
    assert "upper_bound" in solved.keys() - evaluated.keys()


def test_the_terminal_shows_defense_change_and_gap(run):
    code, out, _ = run("solve", GRID)
    assert code == 0
    assert all(word in out for word in ("1,4", "Before", "99.89%", "0.43176", "gap of 0.0011"))


def test_names_stay_text_in_the_terminal(run, tmp_path):
    rows = "state,action,next_state,probability\ns,a,[bold]x,0.5\ns,a,goal,0.5\n"
    (tmp_path / "t.csv").write_text(rows)
    (tmp_path / "p.toml").write_text(
        'start = "s"\nmodel.transitions = "t.csv"\ntargets.goal = 1\ndefense.decoys = ["[bold]x"]'
    )
    assert "[bold]x" in run("evaluate", tmp_path / "p.toml")[1]
    error = run("evaluate", tmp_path / "p.toml", "--set", 'start="[red]\\u001b"')[2]
    assert "[red]" in error and "\x1b" not in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", GRID, "--set", "defense.budget=-1"], "grid6_a.toml: defense.budget is -1"),
        (["solve", GRID, "--set", "defense.budget=nan"], "finite"),
        (["solve", GRID, "--method", "lp"], "'gradient' or 'irl'"),
        (["solve", GRID, "--certify", "0"], "certify is 0"),
        (["evaluate", GRID, "--set", "discount=1"], "no finite value"),
        (["evaluate", GRID, "--defense", GRID], "not valid JSON"),
        (["evaluate", GRID, "--defense", CONFIGS / "paper/published/grid10.json"], "grid10.json"),
        (["evaluate", "missing.toml"], "no such file"),
    ],
)
def test_bad_input_exits_2(run, arguments, message):
    code, out, error = run(*arguments, "--json")
    assert (code, out) == (2, "") and message in error


def test_a_failed_solve_exits_3_and_says_so_in_the_result(run, monkeypatch):
    monkeypatch.setattr(visits, "_MOST_ELIMINATED", 0)
    monkeypatch.setattr(problem_file, "load_problem", lambda *_: wanderer())
    code, out, error = run("evaluate", GRID, "--json")
    assert code == 3 and json.loads(out)["converged"] is False and "did not converge" in error


def test_help_and_input_errors_do_not_load_jax():
    code = f"""
import sys
from contextlib import suppress
from decoyjax.cli.app import main
for arguments in (["--help"], ["solve", {GRID!r}, "--set", "start=nowhere"]):
    with suppress(SystemExit):
        main(arguments)
print("jax" in sys.modules)
"""
    assert python(code).endswith("False\n")


def test_importing_changes_no_jax_setting_and_commands_respect_the_cache_settings(tmp_path):
    code = """
import jax, decoyjax
before = dict(jax.config.values)
[getattr(decoyjax, name) for name in decoyjax.__all__]
assert all(jax.config.values[key] == value for key, value in before.items())
from decoyjax.cli.runtime import start_jax
start_jax()
print(jax.config.values["jax_compilation_cache_dir"], end="")
"""
    assert python(code, XDG_CACHE_HOME=str(tmp_path)) == str(tmp_path / "decoyjax")
    assert python(code, JAX_COMPILATION_CACHE_DIR="elsewhere") == "elsewhere"
