import json
import shlex
import shutil

import pytest

import decoyjax as dj
from decoyjax.cli.app import main
from tests.formats import samples
from tests.formats.samples import COMPANY, write

MODELS = {
    "renamed.log": samples.MULVAL,
    "graph.xml": samples.MULVAL_XML,
    "table.txt": samples.TABLE.replace(",", "\t"),
    "scenario.yaml": samples.NASIM,
    "m.tra": samples.PRISM,
    "m.drn": samples.DRN,
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr("decoyjax.cli.solve.start_jax", lambda: None)
    monkeypatch.setattr("decoyjax.cli.export.start_jax", lambda: None)

    def run(command, code=0):
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed.err if code else printed.out

    return run


@pytest.mark.parametrize("name", MODELS)
def test_a_starter_loads_from_another_folder(tmp_path, run, name):
    write(tmp_path / name, MODELS[name])
    assert "Likely goals" in run(f"inspect {name} --starter work/first.toml")
    problem = dj.load_problem(tmp_path / "work/first.toml")
    assert problem.spec.defense.tripwires and problem.spec.defense.fixes
    assert "states" in run("inspect work/first.toml")
    assert "already exists" in run(f"inspect {name} --starter work/first.toml", code=2)


@pytest.mark.slow
def test_two_commands_lead_from_mulval_to_a_defense(tmp_path, run):
    write(tmp_path / "VERTICES.CSV", samples.vertex_rows())
    write(tmp_path / "ARCS.CSV", samples.ARC_ROWS)
    run("inspect . --starter first.toml")
    result = json.loads(run("solve first.toml --json"))
    assert len(result["defense"]["fixes"]) == 2 and result["target_probability"] < 1e-9
    # Each of the two steps succeeds with 0.8, and one failure in five is noticed.
    assert result["baseline"]["target_probability"] == pytest.approx((0.8 / 0.84) ** 2)


def test_a_collection_goes_from_inspect_to_a_problem(tmp_path, run):
    shutil.copy(COMPANY.parent / "directory/collection.zip", tmp_path / "a.zip")
    shutil.copy(tmp_path / "a.zip", tmp_path / "b.zip")
    assert "looks like a model" in run("evaluate a.zip", code=2)
    printed = run("inspect a.zip b.zip --set model.leave_out=CanRDP --starter work/first.toml")
    assert "have a path to Tier Zero" in printed and "By model.leave_out: CanRDP" in printed
    problem = dj.load_problem("work/first.toml", {"model.names.tier_zero": "the domain"})
    assert problem.target_rewards == {"the domain": 1}
    assert not problem.attackers[0].graph.choices_under("CanRDP").any()
    assert "Group" in problem.spec.defense.tripwires.exclude
    write(tmp_path / "t.csv", samples.TABLE)
    assert "only BloodHound's" in run("inspect t.csv a.zip", code=2)


def test_names_print_as_typed_and_settings_reach_the_starter(tmp_path, run):
    table = samples.TABLE.replace("Büro", "[bold]Сервер").encode("cp1251")
    write(tmp_path / "t.csv", table)
    assert "encoding" in run("inspect t.csv", code=2)
    assert "  [bold]Сервер\n" in run("inspect t.csv --set model.encoding=cp1251 --starter p.toml")
    assert "[bold]Сервер" in dj.load_problem("p.toml").attackers[0].graph.states


def test_export_prints_a_storm_command_for_each_figure(tmp_path, run):
    shutil.copytree(COMPANY, tmp_path / "company")
    write(tmp_path / "d.json", '{"decoys": {"root(2,1)": 90}}')
    decoy = """--set 'defense={decoys=["root(2,1)"]}'"""
    printed = run(
        f"export company/problem.toml {decoy} --defense d.json --attacker insider --out storm"
    )
    assert """storm --explicit-drn storm/chain.drn --prop 'P=? [F "decoy"]'""" in printed
    assert {file.name for file in (tmp_path / "storm").iterdir()} == {"chain.drn", "perceived.drn"}


@pytest.mark.parametrize("name", ["m.lab", "m.sta", "m.srew", "m.trew", "."])
def test_inspect_points_from_a_part_of_a_prism_model_to_its_transitions(tmp_path, run, name):
    write(tmp_path / "m.tra", samples.PRISM)
    write(tmp_path / "m.srew", "4 1\n0 2\n")
    assert ".tra" in run(f"inspect {name}", code=2)
