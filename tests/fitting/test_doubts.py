"""What a plan's breach rests on, and its interval, against reloaded problems."""

import json

import numpy as np
import pytest

import decoyjax as dj
from decoyjax.analysis.assumptions import assumptions
from decoyjax.analysis.interval import interval
from decoyjax.analysis.trials import Trials
from decoyjax.cli.app import main
from decoyjax.cli.doubts import load_with_doubts
from decoyjax.fitting.uncertainty import Uncertainty
from decoyjax.report import doubts
from tests.formats.samples import refused, write

DETECTION, CHANCE = "model.detection", "model.probabilities.CVE-1"


def breach(case, settings):
    return dj.evaluate(dj.load_problem(case.path, settings), case.defense).target_probability


def fit_of(estimates, errors, **more):
    return dj.Fit(
        estimates=estimates, standard_errors=errors, log_likelihood=0.0, converged=True, **more
    )


@pytest.fixture(scope="module")
def trials(every):
    problem = dj.load_problem(every["mulval"].path, {DETECTION: 0.3})
    return Trials(problem, dj.evaluate(problem))


def test_assumptions_are_ranked_by_their_slopes_and_the_first_checked(every, trials):
    case, found = every["mulval"], assumptions(trials, [])
    rises = [one.estimate - trials.after.breach for one in found]
    assert {DETECTION, CHANCE} < {one.key for one in found[:3]} and rises == sorted(rises)[::-1]
    assert [one.exact is not None for one in found][:4] == [True, True, True, False]
    for key, value, slope, changed, _, exact in found[:3]:
        at = [breach(case, {DETECTION: 0.3, key: x}) for x in (value - 1e-6, value + 1e-6, changed)]
        assert slope == pytest.approx((at[1] - at[0]) / 2e-6, rel=1e-4)
        assert exact == pytest.approx(at[2], abs=1e-9) and exact > trials.after.breach


def test_intervals_end_where_a_monotone_breach_says(every, trials):
    case, problem = every["mulval"], trials.problem
    found = interval(
        trials, Uncertainty.of(problem, None, {DETECTION: (0.1, 0.5), CHANCE: [0.4, 0.9]})
    )
    corners = [breach(case, {DETECTION: a, CHANCE: b}) for a, b in [(0.5, 0.4), (0.1, 0.9)]]
    assert [found.low, found.high] == pytest.approx(corners, abs=1e-9) and found.level is None

    fit = fit_of({DETECTION: 0.3, "objective.decoy": 1}, {DETECTION: 0.05, "objective.decoy": None})
    found = interval(trials, Uncertainty.of(problem, fit, None))
    for end, z in [(found.low, 1.96), (found.high, -1.96)]:
        near = [breach(case, {DETECTION: 0.3 + 0.05 * (z + slack)}) for slack in (0.1, -0.1)]
        assert near[0] < end < near[1]
    assert (
        "95% interval" in (said := doubts.interval(found)) and "tell about objective.decoy" in said
    )


def test_draws_have_the_fits_covariance_and_a_range_replaces_an_estimate(trials):
    covariance = {
        DETECTION: {DETECTION: 4e-4, CHANCE: -5e-4},
        CHANCE: {DETECTION: -5e-4, CHANCE: 9e-4},
    }
    fit = fit_of(
        {DETECTION: 0.3, CHANCE: 0.5}, {DETECTION: 0.02, CHANCE: 0.03}, covariance=covariance
    )
    draws = Uncertainty.of(trials.problem, fit, None).draws(2000)
    np.testing.assert_allclose(np.cov(draws.T), [[4e-4, -5e-4], [-5e-4, 9e-4]], rtol=0.02)
    doubt = Uncertainty.of(trials.problem, fit, {"model . detection": (0, 0.1)})
    assert doubt.keys == [CHANCE, "model . detection"] and doubt.draws(50)[:, 1].max() < 0.1
    for ends, reason in [
        ((0.5, 0.2), "low end first"),
        ((0, 2), "at most 1"),
        (0.3, "two numbers"),
    ]:
        with refused(reason):
            Uncertainty.of(trials.problem, None, {DETECTION: ends})


def test_a_range_of_what_only_a_design_reads_is_refused(every):
    problem = dj.load_problem(every["table"].path)
    for key in ("defense.measure_budget", "defense.fixes.price", "objective.decoy"):
        with refused("held fixed.*sweep"):
            Uncertainty.of(problem, None, {key: (0.5, 1)})
    assert Uncertainty.of(problem, None, {"defense.tripwires.catches.web": (0.5, 1)})
    with refused("must be a dict"):
        Uncertainty.of(problem, None, [(DETECTION, (0, 1))])


def test_a_setting_replaces_an_estimate_however_it_is_written(every, tmp_path):
    def loaded(source, estimates, *settings):
        file = write(tmp_path / "fit.json", fit_of(estimates, {}).to_json())
        return load_with_doubts(every[source].path, [*settings], file, None)

    slip, table = {"model.grid.slip": 0.2, "discount": 0.9}, "model.grid={rows=3, cols=4%s}"
    for more, expected, keys in [(", slip=0.3", 0.3, ["discount"]), ("", 0.2, [*slip])]:
        problem, doubt = loaded("grid", slip, table % more)
        assert problem.attackers[0].graph.chances.slip == expected and doubt.keys == keys
    named = {'model.probabilities."SQL injection"': 0.2}
    problem, doubt = loaded("nasim", named, "model.probabilities.sql_injection=0.7")
    assert doubt is None and problem.attackers[0].graph.chances.given["sql_injection"] == 0.7
    with refused("the estimates in .*fit.json do not suit the problem"):
        loaded("mulval", slip)
    with refused("^(?!.*estimates in).*discont"):
        loaded("grid", slip, "discont=1")


@pytest.mark.slow
def test_solve_takes_a_fit_and_its_report_shows_the_doubts(every, tmp_path, capsys):
    fit = fit_of({DETECTION: 0.3, CHANCE: 0.5}, {DETECTION: 0.05, CHANCE: 0.1})
    file, case = write(tmp_path / "fit.json", fit.to_json()), every["mulval"]
    options = ["--fit", file, "--set", f"{CHANCE}=0.6", "--json", "--out", tmp_path / "out"]
    options += ["--set", "defense.tripwires={count=1, catch=0.5}"]
    with pytest.raises(SystemExit) as stop:
        main(["solve", *map(str, [case.path, *options])])
    result = json.loads(capsys.readouterr().out)
    tripwires = {"defense.tripwires": {"count": 1, "catch": 0.5}}
    fitted = dj.load_problem(case.path, {DETECTION: 0.3, CHANCE: 0.6, **tripwires})
    expected = dj.evaluate(fitted, result).target_probability
    assert stop.value.code == 0 and result["target_probability"] == pytest.approx(expected)
    found = result["breach_interval"]
    assert found["low"] < expected < found["high"] and found["keys"] == [DETECTION]
    assert json.loads((tmp_path / "out/result.json").read_text()) == result
    page = (tmp_path / "out/report.html").read_text()
    assert "95% interval" in page and "What the figure rests on" in page and CHANCE in page
    with refused("not a fit"):
        dj.Fit.load(tmp_path / "out/result.json")
