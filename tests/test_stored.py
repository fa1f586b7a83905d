"""Files that a release wrote must open in every later one. Never regenerate them."""

import json
import shutil
from pathlib import Path

import pytest

import decoyjax as dj

each_format = pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("stored/*")))


@each_format
def test_a_stored_result_evaluates_to_its_own_figures(stored):
    problem, file = dj.load_problem(stored / "problem.toml"), stored / "result.json"
    figures, written = dj.evaluate(problem, dj.load_defense(file)), json.loads(file.read_text())
    assert figures.defense.to_dict() == written["defense"]
    for key in ("defender_value", "attacker_value", "target_probability"):
        assert getattr(figures, key) == pytest.approx(written[key], abs=1e-9)


@each_format
def test_a_stored_sweep_resumes_with_nothing_left_to_do(stored, tmp_path):
    copy = shutil.copytree(stored, tmp_path / "copy")
    (copy / "sweep/results.csv").unlink()
    result = dj.sweep(copy / "sweep.toml", copy / "sweep")
    assert result.resumed == len(result.rows) == 2
    assert (copy / "sweep/results.csv").read_text() == (stored / "sweep/results.csv").read_text()


@pytest.mark.slow
@pytest.mark.optimised
def test_a_sweep_that_the_release_left_half_finished_resumes(tmp_path):
    copy = shutil.copytree(Path(__file__).parent / "stored/format1", tmp_path / "copy")
    kept = {file.name: file.read_bytes() for file in (copy / "unfinished/points").iterdir()}
    result = dj.sweep(copy / "unfinished.toml", copy / "unfinished")
    assert (result.resumed, len(result.rows), result.failures) == (2, 4, [])
    assert all((copy / "unfinished/points" / name).read_bytes() == kept[name] for name in kept)
    # The release found these for the two points that it never saved.
    values = [row["defender_value"] for row in result.rows]
    assert [values[1], values[2]] == pytest.approx([0.3293168, 0.0633927], abs=1e-6)
