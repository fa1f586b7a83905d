"""A few models, shared because each new shape has to be compiled."""

import csv
from pathlib import Path

import pytest

import decoyjax as dj
from decoyjax.cli import solve
from decoyjax.cli.app import main

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def command(monkeypatch, capsys):
    """The exit code and both outputs. The test process keeps its own JAX settings."""
    monkeypatch.setattr(solve, "start_jax", lambda: None)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session")
def configs():
    return CONFIGS


@pytest.fixture(scope="session")
def grid():
    return dj.load_problem(CONFIGS / "paper/grid6_a.toml")


@pytest.fixture(scope="session")
def published():
    return dj.load_defense(CONFIGS / "paper/published/grid6_a.json")


@pytest.fixture(scope="session")
def company():
    return dj.load_problem(CONFIGS / "company/problem.toml")


@pytest.fixture(scope="session")
def awkward_names():
    return ["_start", "$a^$", "服务器 сервер", "<script>alert(1)</script>", "[bold]" + "long" * 60]


@pytest.fixture(scope="session")
def awkward(tmp_path_factory, awkward_names):
    """Two starts, a loop, a dead end, a candidate, concealment, no discount and no temperature."""
    start, dollar, foreign, script, long = awkward_names
    folder = tmp_path_factory.mktemp("awkward")
    with (folder / "graph.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [
                ["state", "action", "next_state", "probability"],
                [start, "<b>go</b>", dollar, 0.5],
                [start, "<b>go</b>", foreign, 0.5],
                [dollar, "x", script, 0.7],
                [dollar, "x", start, 0.3],
                [dollar, "z", long, 1],
                [foreign, "y", long, 0.8],
                [foreign, "y", "dead", 0.2],
            ]
        )
    (folder / "problem.toml").write_text('[model]\ntransitions = "graph.csv"\n')
    levers = {"budget": 2, "candidates": [long], "max_decoys": 1}
    settings = {
        "discount": 1,
        "start": {start: 0.7, dollar: 0.3},
        "targets": {script: 1},
        "defense": levers | {"conceal": [script], "conceal_budget": 0.2},
        "attacker.temperature": 0,
    }
    defense = dj.Defense({long: 1.5}, concealment={script: 0.2})
    return dj.load_problem(folder / "problem.toml", settings), defense
