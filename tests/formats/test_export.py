import numpy as np
import pytest

import decoyjax as dj
from decoyjax.formats.checkers.export import export_drn
from decoyjax.game.best_response import best_response
from decoyjax.game.evaluation import evaluate
from tests.formats.samples import load, write

TABLE = """\
state,action,next_state,probability,cost
gate,pick [the] lock,hall,0.6,0.02
gate,pick [the] lock,gate,0.3,0.02
gate,pick [the] lock,alarm,0.1,0.02
gate,see http://x,cellar,0.5,0
gate,see http://x,fake,0.5,0
hall,open,vault,0.7,0.01
hall,open,gate,0.3,0.01
hall,peek,fake,1,0
"""
PROBLEM = """\
start = { gate = 0.75, hall = 0.25 }
sensors = ["alarm"]
model = { transitions = "t.csv" }
targets = { vault = 1.0 }
defense = { decoys = ["fake"], budget = 1.0, hardening = [{ action = "open" }] }
attacker = { temperature = 0.1 }
objective = { target = -2.0 }
"""
DEFENSE = {"decoys": {"fake": 0.6}, "costs": {"open": 0.1}}


def exported(folder, overrides):
    write(folder / "t.csv", TABLE)
    problem = dj.load_problem(write(folder / "p.toml", PROBLEM), overrides)
    queries = export_drn(best_response(problem, DEFENSE), problem.spec, folder)
    return evaluate(problem, DEFENSE), queries


def test_the_perceived_mdp_reads_back(tmp_path):
    exported(tmp_path, {"start": "gate"})
    graph = load(tmp_path, "drn", (tmp_path / "perceived.drn").read_text())
    assert {"pick_the_lock", "open", "end"} <= set(graph.actions)
    (choice,) = np.flatnonzero(graph.choices_under("open"))
    row = graph.transitions.toarray()[choice]
    assert [row[graph.states_under(label)].sum() for label in ("target", "init")] == [0.7, 0.3]


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"start": "gate", "attacker.entropy": "shannon"},
        {"attacker.temperature": 0},
        {"discount": 1},
    ],
    ids=str,
)
def test_storm_reproduces_every_figure(tmp_path, overrides):
    stormpy = pytest.importorskip("stormpy")
    result, queries = exported(tmp_path, overrides)

    def ask(file, formula):
        model = stormpy.build_model_from_drn(str(tmp_path / file))
        answer = stormpy.model_checking(model, stormpy.parse_properties(formula)[0])
        return answer.at(*model.initial_states)

    assert len({query.figure for query in queries}) == 5
    for figure, _, file, formula, less in queries:
        answer = ask(file, formula) - (ask(file, less) if less else 0)
        # Storm's own precision is 1e-6.
        assert answer == pytest.approx(getattr(result, figure), abs=2e-6), formula
