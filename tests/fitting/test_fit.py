"""Fits, against the settings that made the traces and a likelihood written in NumPy."""

import json
from collections import Counter

import numpy as np
import openpyxl
import pytest
from scipy import optimize, special

import decoyjax as dj
from decoyjax.cli.app import main
from decoyjax.fitting import newton
from decoyjax.fitting.likelihood import Likelihood
from decoyjax.fitting.matching import Observed, Reached
from tests.fitting.cases import EDGES
from tests.formats.samples import refused, write

KEYS = ["model.detection", "defense.tripwires.catch", "defense.fixes.effect"]
KEYS += ["attacker . temperature", "targets.db", "attackers.blind.weight"]
TRUTH = dict(zip(KEYS, [0.3, 0.6, 0.7, 0.2, 1.5, 0.4], strict=True))
TWO_TYPES = """
start = "out"
sensors = ["alarm"]
model = { transitions = "edges.csv", names = { desk = "a desk" } }
targets.db = 1.0
attacker = { temperature = 0.1, can_quit = true }
attackers = [{ name = "blind" }, { name = "aware", aware = true, temperature = 0.05 }]
defense = { tripwires = { at = ["desk"] }, fixes = { on = [{ at = "desk", action = "pivot" }] } }
"""
DEFENSE = {"tripwires": ["a desk"], "fixes": ["a desk:pivot"]}


@pytest.fixture(scope="module")
def path(every):
    return write(every["table"].path.with_name("two_types.toml"), TWO_TYPES)


@pytest.fixture(scope="module")
def traces(path):
    return dj.sample_traces(dj.load_problem(path, TRUTH), 3000, defense=DEFENSE)


def outcomes(detection, catch, effect):
    """(state, action) -> (cost, next state -> chance), from the definitions."""
    rows = {}
    for line in EDGES.replace("desk", "a desk").splitlines()[1:]:
        state, action, target, chance, cost = line.split(",")
        rows.setdefault((state, action), (float(cost), Counter()))[1][target] += float(chance)
    for (state, action), (_, row) in rows.items():
        failure = 1 - sum(row.values())
        row.update({state: failure * (1 - detection)})
        row["detected"] = failure * detection
        if action == "pivot":
            for target in row:
                row[target] = (1 - effect) * row[target] + effect * (target == state)
        if state != "a desk":
            row["(caught)"], row["a desk"] = catch * row["a desk"], (1 - catch) * row["a desk"]
    return rows | {(state, "(quit)"): (0, {"(end)": 1}) for state, _ in rows}


def log_policy(rows, reward, temperature):
    value = Counter(db=reward)
    for _ in range(1000):
        q = {
            k: 0.95 * sum(p * value[s] for s, p in row.items()) - c for k, (c, row) in rows.items()
        }
        before = value.copy()
        for state in ("out", "a desk", "web"):
            own = np.array([q[key] for key in q if key[0] == state]) / temperature
            value[state] = temperature * (np.logaddexp.reduce(own) - np.log(len(own)))
        if max(abs(value[state] - before[state]) for state in value) < 1e-15:
            break
    width = Counter(state for state, _ in q)
    return {k: (q[k] - value[k[0]]) / temperature - np.log(width[k[0]]) for k in q}


def reference_likelihood(traces):
    steps = sorted({step[1:] for step in traces})
    counts = np.zeros((int(traces.steps[-1].episode), len(steps)))
    np.add.at(counts, ([int(x[0]) - 1 for x in traces], [steps.index(x[1:]) for x in traces]), 1)

    def height(values):
        detection, catch, effect, temperature, reward, weight = values
        true = outcomes(detection, catch, effect)
        blind = log_policy(outcomes(detection, 0, effect), reward, temperature)
        each = [
            counts @ [policy[s, a] + np.log(true[s, a][1][after]) for s, a, after in steps]
            for policy in (blind, log_policy(true, reward, 0.05))
        ]
        return special.logsumexp(each, 0, np.array([[weight], [1]]) / (weight + 1)).sum()

    return height


@pytest.mark.slow
def test_the_fit_recovers_the_truth_and_is_the_maximum_that_scipy_finds(path, traces):
    found = dj.fit(dj.load_problem(path), traces, KEYS, defense=DEFENSE)
    assert found.converged and not found.warnings and [*found.estimates] == KEYS
    top, errors = (np.array([*x.values()]) for x in (found.estimates, found.standard_errors))
    truth, height = np.array([*TRUTH.values()]), reference_likelihood(traces)
    assert (np.abs(top - truth) < 3 * errors).all() and (errors < 0.3 * truth).all()
    assert found.log_likelihood == pytest.approx(height(top), abs=1e-6)
    best = optimize.minimize(lambda z: -height(truth + errors * z), 0 * truth, jac="3-point")
    np.testing.assert_allclose(truth + errors * best.x, top, rtol=1e-4)
    h = np.diag(0.01 * errors)
    bend = [[height(top + a + b) - height(top + a - b) for b in h] for a in np.vstack([h, -h])]
    information = np.subtract(*np.split(np.array(bend), 2)[::-1]) / (4 * np.outer(*[h.sum(0)] * 2))
    np.testing.assert_allclose(errors, np.sqrt(np.linalg.inv(information).diagonal()), rtol=1e-3)


@pytest.mark.slow
def test_limits_idle_keys_and_a_fit_that_is_cut_short(path, traces, monkeypatch):
    settings = TRUTH | {"model.detection": 0, "defense.fixes.effect": 1}
    problem = dj.load_problem(path)
    removed = dj.sample_traces(dj.load_problem(path, settings), 4000, defense=DEFENSE)
    found = dj.fit(problem, removed, KEYS, defense=DEFENSE)
    assert found.converged and found.at_limit == [KEYS[0], KEYS[2]] and len(found.warnings) == 2
    assert [found.estimates[key] for key in found.at_limit] == [0, 1]

    found = dj.fit(problem, dj.sample_traces(dj.load_problem(path, TRUTH), 2000), KEYS)
    assert found.converged and found.estimates["defense.tripwires.catch"] == 1
    assert found.standard_errors["defense.tripwires.catch"] is None
    assert "cannot identify defense.tripwires.catch" in found.warnings[0]

    with refused("row \\d+: the model gives no chance to .* leading to '\\(caught\\)'"):
        dj.fit(problem, traces, KEYS)
    monkeypatch.setattr(newton, "_MOST_STEPS", 0)
    monkeypatch.setattr("decoyjax.fitting.descent._MOST_ROUNDS", 1)
    assert not dj.fit(problem, traces, KEYS, defense=DEFENSE).converged


def run(capsys, *arguments, code=0):
    with pytest.raises(SystemExit) as stop:
        main([*map(str, arguments)])
    assert stop.value.code == code
    return capsys.readouterr()


@pytest.mark.slow
def test_the_commands_say_which_keys_trade_off(every, tmp_path, capsys):
    file, seen, saved = every["mulval"].path, tmp_path / "seen.csv", tmp_path / "fit.json"
    run(capsys, "sample", file, "--episodes", 500, "--set", "model.detection=0.2", "--out", seen)
    keys = ["attacker.temperature", "targets.execCode(db,root)", "model.detection"]
    free = [word for key in keys for word in ("--free", key)]
    assert "not identified" in run(capsys, "fit", file, seen, *free, "--out", saved).out
    found = json.loads(run(capsys, "fit", file, seen, *free, "--json").out)
    assert found == dj.Fit.load(saved).to_dict() and found["converged"]
    assert f"{keys[0]} and {keys[1]}: they trade off" in found["warnings"][0]
    # A failure is detected or retried, so that estimate is a plain share.
    steps = [*dj.Traces.of(seen)]
    failed = [x.next_state == "detected" for x in steps if x.next_state in (x.state, "detected")]
    error = np.std(failed) / len(failed) ** 0.5
    assert [*found["standard_errors"].values()] == [None, None, pytest.approx(error, rel=0.05)]
    assert found["estimates"][keys[2]] == pytest.approx(np.mean(failed), abs=0.2 * error)
    assert "not a number" in run(capsys, "fit", file, seen, "--free", "format", code=2).err


def test_the_commands_write_over_none_of_their_inputs(path, tmp_path, capsys):
    seen = write(tmp_path / "t.csv", text := "episode,state,action,next_state\n1,out,scan,web")
    fit = ["fit", path, seen, "--free", "discount", "--out"]
    for command in ([*fit, seen], [*fit, path], ["sample", path, "--out", path]):
        assert "which this command reads" in run(capsys, *command, code=2).err
    assert "is a folder" in run(capsys, *fit, tmp_path, code=2).err
    assert seen.read_text() == text and path.read_text() == TWO_TYPES
    with refused("written as CSV"):
        dj.Traces.of(seen).write(tmp_path / "t.xlsx")


def found_steps(problem, rows, defense=None):
    seen = Observed.of(dj.Traces.of([("1", *row) for row in rows]))
    likelihood, reached = Likelihood.of(problem, seen, ["attacker.temperature"], defense)
    assert (reached.max(axis=0) == Reached.FOUND).all()
    return [np.asarray(column)[: len(rows)].tolist() for column in likelihood.matches[0][1:]]


def test_traces_may_use_any_of_the_problems_names(path, every):
    problem = dj.load_problem(path)
    ours = [("out", "phish", "a desk"), ("out", "phish", "(caught)"), ("web", "(quit)", "(end)")]
    theirs = [("'out", "phish", "desk"), ("out", "phish", "Caught"), ("web", "quit", None)]
    ending = [("db", "", "")]
    assert found_steps(problem, ours + ending) == found_steps(problem, theirs + ending)
    company = dj.load_problem(every["nasim"].path)
    assert found_steps(company, [("start", "the shop's upload bug", "web shop")]) == found_steps(
        company, [("start", "web_shell(1,0)", "{access(1,0)}")]
    )
    # No attack from the start gets back there, but the start is no part of the likelihood.
    assert found_steps(dj.load_problem(path, {"start": "web"}), ours)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        ("oot,phish,web", "unknown state 'oot'. Did you mean 'out'"),
        ("out,pivot,web", "there is no action 'pivot' in 'out'"),
        ("out,phish,db", "'phish' in 'out' cannot lead to 'db', only to 'a desk' or 'out'"),
        ("out,phish,dsk", "unknown state 'dsk'"),
        ("out,phish,", "it has no next_state"),
        ("out,phish,detected", ".*Free model.detection"),
        ("db,phish,web", "an attack is over at 'db'"),
        ("out,quit,web", "quitting leads nowhere"),
    ],
)
def test_a_step_that_the_model_forbids_is_named_by_its_row(path, tmp_path, step, reason):
    file = write(tmp_path / "t.csv", f"episode,state,action,next_state\n1,out,scan,web\n\n2,{step}")
    with refused(f"t.csv: row 4: {reason}"):
        dj.fit(dj.load_problem(path), file, ["attacker.temperature"])


def test_one_type_must_explain_a_whole_episode(path):
    apart = {"attackers.aware.targets": {"web": 1}, "attackers.blind.targets": {"desk": 1}}
    rows = [(1, "web", "hop", "desk"), (2, "web", "hop", "desk"), (2, "desk", "back", "web")]
    with refused("row 3: no one type .* episode '2'"):
        dj.fit(dj.load_problem(path, apart), rows, ["attacker.temperature"])


def test_traces_are_read_as_forgivingly_as_other_tables(tmp_path):
    steps = [("7", "Büro", "-x", "0,1"), ("7", "0,1", "(quit)", "")]
    text = "Log\n\nTo; Note;Episode ID;From;ACTION\n0,1;;7;Büro;-x\n# lunch; ok\n;;7;0,1;(quit)"
    book = openpyxl.Workbook()
    for row in [("episode", "state", "action", "next state"), *((7, *x[1:]) for x in steps)]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    columns = dict(
        zip(("episode", "state", "action", "next_state"), zip(*steps, strict=True), strict=True)
    )
    for table in (write(tmp_path / "t.csv", text.encode("utf-16")), tmp_path / "t.xlsx", columns):
        assert [*dj.Traces.of(table)] == steps
    assert '7,Büro,\'-x,"0,1"' in dj.Traces.of(steps).to_csv()
    for text, reason in [
        ("state,action,next_state\na,b,c", "no column 'episode'"),
        ("episode,state,action,next_state\n", "no steps"),
        ("episode,state,action,next_state\n,a,b,c", "row 2 has no episode"),
        ("episode,state,action,next_state\n1,0,0,N,1,0", "row 2 has 6 cells"),
    ]:
        with refused(reason):
            dj.Traces.of(write(tmp_path / "t.csv", text))


def test_sampled_attacks_end_as_often_as_evaluate_says(path, traces):
    result = dj.evaluate(dj.load_problem(path, TRUTH), DEFENSE)
    ends = Counter({step.episode: step.next_state for step in traces}.values())
    for chance, count in [
        (result.target_probability, ends["db"]),
        (result.tripwire_probability, ends["(caught)"]),
        (result.sensor_probability, ends["alarm"] + ends["detected"]),
    ]:
        assert abs(count - 3000 * chance) < 3 * (3000 * chance * (1 - chance)) ** 0.5
    with refused("episodes is 0"):
        dj.sample_traces(dj.load_problem(path), 0)
