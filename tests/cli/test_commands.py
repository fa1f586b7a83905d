import errno
import io
import json
import os
import signal
import subprocess
import sys
from unittest.mock import Mock

import pytest

import decoyjax as dj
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
    assert all(
        word in " ".join(out.split())
        for word in ("the decoy 4,5 look worth 4", "99.9%", "0.43176", "gap of 0.0011")
    )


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


@pytest.mark.slow
def test_a_failed_solve_still_writes_its_report_and_marks_it(run, monkeypatch, tmp_path):
    lost = wanderer()
    settings = lost.spec.model_dump(exclude_defaults=True)
    problem = dj.Problem(
        lost.attackers[0].graph, **settings, defense={"hardening": [{"action": "leave"}]}
    )
    monkeypatch.setattr(visits, "_MOST_ELIMINATED", 0)
    monkeypatch.setattr(problem_file, "load_problem", lambda *_: problem)
    monkeypatch.setattr("decoyjax.report.figures.render", lambda figure, kind: b"")
    code, out, error = run("solve", GRID, "--json", "--out", tmp_path)
    assert code == 3 and json.loads(out)["converged"] is False, error
    assert (tmp_path / "result.json").read_text() == out
    assert "did not converge" in (tmp_path / "report.html").read_text("utf-8")


def test_a_closed_pipe_does_not_cost_the_report(run, monkeypatch, tmp_path):
    monkeypatch.setattr("typer.echo", Mock(side_effect=BrokenPipeError(errno.EPIPE, "closed")))
    monkeypatch.setattr("decoyjax.report.write.write_plan", written := Mock())
    for name in ("stdout", "stderr"):  # Typer replaces both.
        monkeypatch.setattr(sys, name, getattr(sys, name))
    assert run("solve", GRID, "--json", "--out", tmp_path)[0] == 1
    assert written.call_args.args[1] == tmp_path


def test_a_closed_pipe_does_not_cost_the_starter(run, monkeypatch, tmp_path):
    closed = Mock(side_effect=BrokenPipeError(errno.EPIPE, "closed"))
    monkeypatch.setattr("decoyjax.cli.inspect.say", closed)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, getattr(sys, name))
    assert (
        run("inspect", CONFIGS / "company/network.yaml", "--starter", tmp_path / "p.toml")[0] == 1
    )
    assert dj.load_problem(tmp_path / "p.toml").spec.defense.fixes


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_under_standard_output_exits_2():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "decoyjax", "--version"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2 and done.stderr.startswith("Error: cannot write the output")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_ends_a_solve_even_where_exceptions_are_swallowed():
    code = f"""
import signal
from decoyjax.cli import app, solve
class Swallowing:
    def __del__(self):
        signal.raise_signal({signal.SIGINT:d})
solve.start_jax = Swallowing
app.main(["solve", {GRID!r}])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "Interrupted.\n")


def test_a_name_that_the_terminal_cannot_show_is_spelt_out(run, monkeypatch, tmp_path):
    (tmp_path / "t.csv").write_text("state,action,next_state,probability\nBüro,a,東,1", "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(terminal := io.BytesIO(), "latin-1"))
    assert run("inspect", tmp_path / "t.csv")[0] == 0
    assert b"  B\xfcro\n  \\u6771\n" in terminal.getvalue()


def test_the_demo_beats_the_papers_figure_from_any_folder(run, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    code, out, _ = run("demo", "--json")
    result = json.loads(out)
    assert (code, result["method"]) == (0, "irl") and not list(tmp_path.iterdir())
    assert 0.409 < result["defender_value"] <= result["upper_bound"]


def test_examples_are_copied_whole_and_never_over_an_edit(run, tmp_path):
    def content(folder):
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.*")}

    assert run("examples", tmp_path)[0] == run("examples", tmp_path)[0] == 0
    assert content(tmp_path) == content(CONFIGS)
    (tmp_path / "sweeps/irl.toml").write_text("mine")
    code, _, error = run("examples", tmp_path)
    assert code == 2 and "irl.toml exists" in error
    assert (tmp_path / "sweeps/irl.toml").read_text() == "mine"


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


@pytest.mark.slow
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
