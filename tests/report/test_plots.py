"""The public plots: what they draw, against problems loaded afresh."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrow

import decoyjax as dj
from decoyjax.analysis.curves import over_temperature
from decoyjax.analysis.trials import Trials
from decoyjax.report.style import wrapped
from decoyjax.report.text import percent


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found.get_xydata()


def test_the_temperature_curve(grid, published, configs):
    ax = Figure().subplots()
    dj.plot_robustness(ax, grid, published)
    points = line(ax, "Breach")
    assert points[0, 0] < 0.01 < points[-1, 0]
    for (heat, breach), (_, bare) in zip(points, line(ax, "Breach, undefended"), strict=True):
        changed = dj.load_problem(configs / "paper/grid6_a.toml", {"attacker.temperature": heat})
        assert breach == pytest.approx(dj.evaluate(changed, published).target_probability)
        assert bare == pytest.approx(dj.evaluate(changed).target_probability)


def test_misjudged_decoys_may_exceed_the_budget(grid, published, configs):
    ax = Figure().subplots()
    dj.plot_robustness(ax, grid, published, vary="decoys")
    rich = dj.load_problem(configs / "paper/grid6_a.toml", {"defense.budget": 100})
    points = line(ax, "Ends in a decoy")
    assert points[-1, 0] * sum(published.decoys.values()) > grid.spec.defense.budget
    for factor, caught in points:
        believed = {"decoys": {label: factor * y for label, y in published.decoys.items()}}
        assert caught == pytest.approx(dj.evaluate(rich, believed).decoy_probability)


def test_points_without_a_finite_value_are_missing(tmp_path):
    """Two ways to wait at a cost of 0.1 pay for ever once t log 2 exceeds that cost."""
    rows = "state,action,next_state,probability,cost\na,go,t,1,0\na,x,a,1,0.1\na,y,a,1,0.1\n"
    (tmp_path / "wait.csv").write_text(rows)
    (tmp_path / "wait.toml").write_text(
        'discount = 1\nstart = "a"\ntargets = { t = 1 }\nattacker.entropy = "shannon"\n'
        'model.transitions = "wait.csv"\n'
    )
    ax = Figure().subplots()
    dj.plot_robustness(ax, dj.load_problem(tmp_path / "wait.toml"), {})
    heat, breach = line(ax, "Breach").T
    assert list(np.isnan(breach)) == list(heat * np.log(2) > 0.1)
    assert list(line(ax, "No reliable value")[:, 0]) == list(heat[np.isnan(breach)]) != []


def test_types_keep_the_ratio_of_their_temperatures(configs):
    def load(factor):
        heats = {"attackers.outsider.temperature": factor, "attacker.temperature": 3 * factor}
        return dj.load_problem(configs / "company/problem.toml", heats)

    trials = Trials(load(1), dj.evaluate(load(1)))
    trials.allow(8)
    curve = over_temperature(trials)
    expected = dj.evaluate(load(curve.x[-1])).attackers.values()
    assert curve.x[-1] == 10
    for found, outcome in zip(curve.defended[-1].each, expected, strict=True):
        assert found.attacker_value == pytest.approx(outcome.attacker_value)


def test_a_corridor_has_its_walls_visits_and_arrows(tmp_path):
    """The only way is two steps east and then one north, round the walls."""
    (tmp_path / "corridor.toml").write_text(
        'start = "0,0"\ntargets = { "1,2" = 1 }\nattacker.temperature = 1e-4\n'
        'model.grid = { rows = 2, cols = 3, slip = 0, walls = ["1,0", "1,1"] }\n'
    )
    ax = Figure().subplots()
    dj.plot_attack(ax, dj.load_problem(tmp_path / "corridor.toml"))
    heat = ax.images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(heat, [[1, 1, 1], [np.nan, np.nan, 1]], atol=1e-9)
    outlines = [patch.get_xy() for patch in ax.patches if isinstance(patch, FancyArrow)]
    ways = [np.sign((tip - np.mean(rest, axis=0)).round(6)).tolist() for tip, *rest, _ in outlines]
    assert sorted(ways) == [[0, 1], [1, 0], [1, 0]]


def test_a_large_grid_is_cropped_to_what_happens(configs):
    size = {"rows": 45, "cols": 300, "slip": 0}
    settings = {"model.grid": size, "attacker": {"temperature": 1e-4}}
    ax = Figure().subplots()
    dj.plot_attack(ax, dj.load_problem(configs / "paper/grid10.toml", settings))
    assert 8.5 <= ax.get_xlim()[1] < 20 and 6.5 <= ax.get_ylim()[1] < 20


def test_convergence_shows_every_start_and_the_bound(grid):
    history = [[0.1, 0.3], [0.2, 0.25, 0.26]]
    starts = [dj.Start(origin, dj.Defense()) for origin in ("ideal policy", "random policy")]
    found = {"method": "irl", "history": history, "starts": starts, "upper_bound": 0.5}
    result = replace(dj.evaluate(grid), **found)
    ax = Figure().subplots()
    dj.plot_convergence(ax, result)
    assert line(ax, "Start 1 (ideal policy)").tolist() == [[1, 0.1], [2, 0.3]]
    assert list(line(ax, "Start 2 (random policy)")[:, 1]) == history[1]
    assert set(line(ax, "Upper bound 0.5")[:, 1]) == {0.5}


def test_names_stay_text(awkward):
    figure = Figure()
    axes = figure.subplots(1, 2)
    dj.plot_attack(axes, *awkward)
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # A missing glyph warns, and "$a^$" is not valid mathtext.
        figure.savefig(io.BytesIO())
    shown = "".join(text.get_text() for text in axes[1].texts).replace("\n", "")
    for name in ["_start", "$a^$", "сервер", "<script>alert(1)</script>", "[bold]long"]:
        assert name in shown


def test_bad_arguments_are_named(grid):
    with pytest.raises(dj.InputError, match="3 axes"):
        dj.plot_attack(Figure().subplots(1, 3), grid)
    with pytest.raises(dj.InputError, match="unknown attacker"):
        dj.plot_attack(Figure().subplots(), grid, attacker="nobody")
    with pytest.raises(dj.InputError, match="vary"):
        dj.plot_robustness(Figure().subplots(), grid, {}, vary="budget")


def test_a_possibility_is_never_rounded_away():
    shares = [0, 1e-30, 0.00123, 0.5, 0.99996, 1]
    assert list(map(percent, shares)) == ["0%", "<0.001%", "0.12%", "50%", ">99.9%", "100%"]


def test_long_names_keep_both_ends():
    lines = wrapped("first" + "x" * 500 + "last", 22, 3).split("\n")
    assert len(lines) == 3 and max(map(len, lines)) <= 22
    assert lines[0].startswith("first") and lines[-1].endswith("last")
