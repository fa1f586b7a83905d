"""The paper's script on one problem. The test of the docs runs it whole."""

import pytest

import decoyjax as dj
from experiments import paper


@pytest.fixture(scope="module")
def run():
    return paper.run("grid6_a")


def test_every_problem_of_the_paper_is_in_a_table():
    names = {name for group in paper.TABLES.values() for name in group}
    assert names == {path.stem for path in paper.CONFIGS.glob("*.toml")}
    assert names == set(paper.PUBLISHED_DEFENDED)


def test_the_table_sets_the_published_figures_beside_ours(run):
    lines = paper.outcome_table({"grid6_a": run}).splitlines()
    none, decoys = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:])
    # The second of each pair comes from a separate SciPy implementation.
    assert none[:3] == ["none", "3.56e-06 / 98.98%", "3.540e-06 / 99.89%"]
    assert decoys[:3] == ["decoys", "0.3877 / 9.9%", "0.4089 / 9.77%"]
    assert decoys[3] == paper.cell(dj.evaluate(run.problem, run.ours.defense))
    assert 0.4089 < float(decoys[3].split("/")[0]) < float(decoys[4]) == 0.4329
    assert "2.016, 1.826" in paper.allocation_table({"grid6_a": run})


def test_the_figures_show_that_run(run):
    before, after = paper.draw_defense(run).axes
    assert before.get_title() == "Before: 99.9% breach"
    assert after.get_title() == f"After: {100 * run.ours.target_probability:.3g}% breach"
    curves = paper.draw_convergence({"grid6_a": run}).axes[0].lines
    assert [list(curve.get_ydata()) for curve in curves[:-2]] == run.ours.history
