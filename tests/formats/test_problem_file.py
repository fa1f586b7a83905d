import itertools
import pickle
import subprocess
import sys

import pytest

from decoyjax.formats.limits import MAX_SETTINGS_BYTES
from decoyjax.formats.overrides import parse_override
from decoyjax.formats.problem_file import load_problem, problem_from_settings
from decoyjax.formats.text import read_toml
from tests.formats.samples import COMPANY, TABLE, TABLE_MEANS, meaning, refused, write

GRID = """\
start = "0,0"
[model]
grid = { rows = 3, cols = 4, slip = 0.125, walls = ["1,1", [2, 3]] }
[targets]
"2,2" = 1.0
"""
TYPES = '[[attackers]]\nname = "a"\n[[attackers]]\nname = "b c"\n[[attackers]]\nname = "d"\n'
OFFICE = '# Büro\nstart = "007"\n[model]\ntransitions = \'data\\t.csv\'\n[targets]\n"Büro" = 1.0\n'


def problem(folder, text, **overrides):
    return load_problem(write(folder / "p.toml", text), overrides)


def test_a_grid_follows_its_definition(tmp_path):
    cells = set(itertools.product(range(3), range(4))) - {(1, 1), (2, 3)}
    expected = {}
    moves = {"N": (1, 0), "S": (-1, 0), "E": (0, 1), "W": (0, -1)}
    for (row, col), (action, (i, j)) in itertools.product(cells, moves.items()):
        _, chances = expected[f"{row},{col}", action] = 0, {}
        for (up, right), chance in [((i, j), 0.75), ((j, i), 0.125), ((-j, -i), 0.125)]:
            cell = (row + up, col + right) if (row + up, col + right) in cells else (row, col)
            name = "{},{}".format(*cell)
            chances[name] = chances.get(name, 0) + chance
    graph = problem(tmp_path, GRID).attackers[0].graph
    assert meaning(graph) == expected
    assert [graph.states.index(name) for name in graph.states] == list(range(10))
    assert not any(name in graph.states for name in ["1,1", "0,4", "01,2", "-1,0", "9" * 30 + ",0"])


@pytest.mark.parametrize(
    "content",
    [
        OFFICE.encode("utf-16"),
        OFFICE.encode("cp1252"),
        OFFICE.replace("\n", "\r").encode("utf-8-sig"),
        OFFICE.replace(" = ", "\xa0=\xa0"),
        "# Сеть\n".encode("cp1251") + OFFICE.encode(),
    ],
)
def test_a_problem_file_means_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "data").mkdir()
    write(tmp_path / "data/t.csv", TABLE)
    (attacker,) = problem(tmp_path, content).attackers
    assert attacker.targets == {"Büro": 1.0}
    assert meaning(attacker.graph) == TABLE_MEANS


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("defense.budget=2", ("defense.budget", 2)),
        ("attacker.entropy = shannon", ("attacker.entropy", "shannon")),
        ('targets."a=1.10"=0.5', ('targets."a=1.10"', 0.5)),
        ('sensors=["a", "b"]', ("sensors", ["a", "b"])),
        ("start=1.10", ("start", "1.10")),
        ("start=2,0", ("start", "2,0")),
        ("x=1\ny=2", ("x", "1\ny=2")),
    ],
)
def test_parse_override(text, expected):
    assert parse_override(text) == expected


def test_attackers_share_a_graph_unless_their_models_differ(tmp_path):
    changes = {"attackers.b c.model.grid.slip": 0, "attackers.d.temperature": 2, 'targets."0,3"': 3}
    first, second, third = problem(tmp_path, GRID + TYPES, **changes).attackers
    assert first.graph is third.graph
    assert meaning(second.graph)["0,0", "N"] == (0, {"1,0": 1})
    assert (third.temperature, third.targets) == (2, {"2,2": 1, "0,3": 3})


def test_an_attacker_may_have_another_source(tmp_path):
    write(tmp_path / "t.csv", TABLE)
    own = 'start = "007"\ntargets = { NA = 1 }\nmodel = { transitions = "t.csv" }\n'
    assert meaning(problem(tmp_path, GRID + TYPES + own).attackers[2].graph) == TABLE_MEANS


def test_a_cache_spares_only_unchanged_models():
    path, graphs = COMPANY / "problem.toml", {}
    changes = [{}, {"defense.budget": 1}, {"model.detection": 0}, {"sensors": ["access(2,0)"]}]
    for change, count in zip(changes, [2, 2, 4, 6], strict=True):
        problem_from_settings(read_toml(path), path, change, graphs)
        assert len(graphs) == count


def test_problems_pickle(tmp_path):
    for each in [problem(tmp_path, GRID), load_problem(COMPANY / "problem.toml")]:
        copy = pickle.loads(pickle.dumps(each))
        assert meaning(copy.attackers[0].graph) == meaning(each.attackers[0].graph)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"model.grid.slipp": 0.1}, "p.toml: unknown key 'model.grid.slipp'. Did you mean 'slip'"),
        ({"model.detection": 0.1}, "detection goes with .*mulval or nasim.*, not with grid"),
        ({"model.drn": "m.drn"}, "grid and drn"),
        ({"model": {}}, "no source"),
        ({"model.discount": 1}, "Move 'discount' up"),
        ({"detection": 1}, r"Move it under \[model\]"),
        ({"model.grid.slip": 0.6}, "model.grid.slip is 0.6"),
        ({"model.grid.walls": ["3,0"]}, "wall '3,0'"),
        ({"model.grid.rows": 100_000, "model.grid.cols": 100_000}, "10,000,000,000 cells"),
        ({"model": {"drn": "p.tom"}}, "no such file. Did you mean 'p.toml'"),
        ({"model": {"drn": "p.toml", "encoding": "unicode_escape"}}, "not a known encoding"),
        ({"start.x": 1}, "'start' is not a table"),
        ({"attackers.z.weight": 1}, "no entry named 'z'"),
        ({"a..b": 1}, "malformed"),
    ],
)
def test_a_faulty_setting_is_refused(tmp_path, overrides, message):
    with refused(message):
        problem(tmp_path, GRID, **overrides)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("discount = 0,95", "line 1.*decimal point"),
        ("start = “a”", "curly quotes"),
        ("[targets]\n3,4 = 1", "Put the name in quotes"),
        ('[model]\ndrn = "C:\\models\\m.drn"', "paths with /"),
        ("a = " + "[" * 5000, "nested"),
        ("a = " + "[" * 40 + "]" * 40, "nested"),
        ("a" + ".a" * 100_000 + " = 1", "nested"),
        ("#" * (MAX_SETTINGS_BYTES + 1), "larger than the limit"),
        (b"\x89PNG\0\0\0\x01\xff", "not a text file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_faulty_toml_is_refused(tmp_path, text, message):
    with refused(message):
        problem(tmp_path, text)


def test_a_model_in_place_of_a_problem_points_to_inspect():
    with refused("decoyjax inspect"):
        load_problem(COMPANY / "network.yaml")


def test_loading_a_grid_imports_nothing_heavy(tmp_path):
    code = (
        "import sys, decoyjax; decoyjax.load_problem(sys.argv[1]);"
        "assert not {'jax', 'yaml', 'openpyxl', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, write(tmp_path / "p.toml", GRID)], check=True)
