import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from matplotlib.image import imread

import decoyjax as dj
from decoyjax.sweeps import local
from decoyjax.sweeps.grid import axes_of, crossed
from decoyjax.sweeps.plots import plots_of
from decoyjax.sweeps.table import csv_of
from tests.sweeps.support import read_rows, saved, write_sweep


def by_hand(discount, at_007, at_bait):
    """The defender's value in the tiny problem, by value iteration."""
    gate = hall = ours_gate = ours_hall = 0.0
    for _ in range(1000):
        q_gate = discount * np.array([0.8 * hall + 0.2 * gate, 0.6 * at_007 + 0.4 * hall])
        q_hall = discount * np.array([0.7 + 0.3 * gate, 0.9 * at_bait + 0.1])
        gate, hall = (0.1 * np.log(np.exp(q / 0.1).mean()) for q in (q_gate, q_hall))
        left, up = np.exp((q_gate[0] - gate) / 0.1) / 2, np.exp((q_hall[0] - hall) / 0.1) / 2
        ours_gate = discount * (
            left * (0.8 * ours_hall + 0.2 * ours_gate) + (1 - left) * (0.6 + 0.4 * ours_hall)
        )
        ours_hall = discount * (up * 0.3 * ours_gate + (1 - up) * 0.9)
    return ours_gate


@pytest.mark.slow
def test_each_row_holds_the_value_of_its_own_defense(reference):
    grid = product([0.5, 1.0, 1.5, 2.0, 2.5], [0.8, 0.9, 0.95])
    for row, file, (budget, discount) in zip(
        read_rows(reference), saved(reference), grid, strict=True
    ):
        assert (float(row["defense.budget"]), float(row["discount"])) == (budget, discount)
        decoys = dj.load_defense(file).decoys
        assert sum(decoys.values()) == pytest.approx(budget)
        expected = by_hand(discount, decoys["007"], decoys["=bait"])
        assert float(row["defender_value"]) == pytest.approx(expected, abs=1e-9)
        record = json.loads(file.read_text())
        assert float(row["defender_value"]) == record["defender_value"]
        assert record["settings"]["problem"]["discount"] == discount
        assert record["versions"]["jax"]


def test_a_point_agrees_with_a_lone_design(reference):
    for row in read_rows(reference)[::4]:
        overrides = {key: float(row[key]) for key in ("defense.budget", "discount")}
        alone = dj.design(dj.load_problem(reference.parent / "problem.toml", overrides)).to_dict()
        assert {key for key in alone if not isinstance(alone[key], dict | list)} <= row.keys()
        for key in ("defender_value", "upper_bound"):
            assert float(row[key]) == pytest.approx(alone[key], abs=1e-9)


def test_a_point_does_not_depend_on_its_batch(reference, tmp_path, no_plots):
    problem = dj.load_problem(reference.parent / "problem.toml")
    grid = {"discount": [0.95], "defense.budget": [2.5, 1.0, 0.5]}
    result = dj.sweep(problem, tmp_path, grid=grid)
    whole = read_rows(reference)
    for row, file, number in zip(read_rows(tmp_path), result.files, [14, 5, 2], strict=True):
        assert row | {"point": str(number)} == whole[number]
        assert dj.load_defense(file) == dj.load_defense(saved(reference)[number])


def test_irl_settings_leave_the_other_method_alone(tmp_path, monkeypatch, no_plots):
    started, run_design = [], local.run_design
    monkeypatch.setattr(
        local, "run_design", lambda *a, **k: started.append(a) or run_design(*a, **k)
    )
    tables = '[solve]\nrounds = 2\n[grid]\nmethod = ["gradient", "irl"]\nbarrier = [1, 1000]'
    rows = dj.sweep(write_sweep(tmp_path, tables), tmp_path / "out").rows
    assert [row["method"] for row in rows] == ["gradient", "gradient", "irl", "irl"]
    values = [row["defender_value"] for row in rows]
    assert len(started) == 3 and values[0] == values[1] and values[2] != values[3]
    alone = dj.design(dj.load_problem(tmp_path / "problem.toml"), method="irl", rounds=2, barrier=1)
    assert values[2] == pytest.approx(alone.defender_value, abs=1e-9)


def test_bad_values_fail_alone_and_name_no_path(tmp_path, command):
    tables = """[grid]
    "defense.budget" = [-1.5, nan, 1.0]
    "model.transitions" = ["graph.csv", "gone.csv"]"""
    printed = command(write_sweep(tmp_path, tables), tmp_path / "out", code=2)
    assert "1 succeeded, 5 failed" in printed
    rows = read_rows(tmp_path / "out")
    assert [row["status"] for row in rows] == ["invalid"] * 4 + ["ok", "invalid"]
    assert rows[0]["defense.budget"] == "-1.5" and rows[0]["defender_value"] == ""
    assert "defense.budget is -1.5" in rows[0]["error"] and "gone.csv" in rows[5]["error"]
    assert str(tmp_path) not in (tmp_path / "out" / "results.csv").read_text()


def test_only_a_crashed_point_is_tried_again(tmp_path, command, monkeypatch):
    run_design = local.run_design

    def troubled(problem, options, **rest):
        result = run_design(problem, options, **rest)
        if options.seed == 1:
            raise MemoryError("no room")
        if options.seed == 2:
            raise dj.ConvergenceError("stuck")
        return replace(result, converged=options.seed != 3)

    file, out = write_sweep(tmp_path, "[grid]\nseed = [0, 1, 2, 3]"), tmp_path / "out"
    monkeypatch.setattr(local, "run_design", troubled)
    assert "Point 1, crashed: MemoryError: no room" in command(file, out, code=3)
    monkeypatch.setattr(local, "run_design", run_design)
    assert "(3 from an earlier run)" in command(file, out, code=3)
    assert [row["status"] for row in read_rows(out)] == ["ok"] * 2 + ["not converged"] * 2


def test_names_stay_text_and_numbers_stay_numbers(tmp_path):
    marked = ["=1+1", "+x", "-x", "@x", "\t=x", "2,0", "007", "1e5", "TRUE", "SEPT2", "'x", ""]
    plain = ["irl", "market1", "Büro", 'a "b",\nc', -1.5, 1e-300, 0.1 + 0.2, 7]
    (tmp_path / "results.csv").write_bytes(csv_of([{"n": 0, "=k": x} for x in marked + plain]))
    cells = [row["'=k"] for row in read_rows(tmp_path)]
    assert cells == [f"'{name}" for name in marked] + [str(x) for x in plain]
    assert (tmp_path / "results.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_there_is_a_plot_for_each_key(reference):
    plots = sorted(reference.glob("plots/*"))
    assert [plot.name for plot in plots] == ["1-defense.budget.png", "2-discount.png"]
    assert all(imread(plot).std() > 0.05 for plot in plots)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("status", ["ok", "crashed"])
def test_plots_survive_odd_names_and_failures(status):
    axes = axes_of({"targets": {"../$\\bad{$": range(9)}, "start": ["$\\x$", "金庫", ["a"]]}, {})
    rows = [
        {"defender_value": n, "target_probability": 0.5, "status": status if n % 3 else "invalid"}
        for n, _ in enumerate(crossed(axes))
    ]
    images = plots_of(axes, rows)
    assert len(images) == 2 and not any("/" in name or "\\" in name for name in images)
