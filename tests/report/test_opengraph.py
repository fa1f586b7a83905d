"""A plan for a directory, in the directory's own terms."""

import json
import re
import zipfile

import pytest

import decoyjax as dj
from decoyjax.analysis.plan import ranked
from decoyjax.analysis.trials import Trials
from decoyjax.report.opengraph import opengraph
from tests.plans import words

WATCHED, GROUP, HOST = "SQL-1.CORP.EXAMPLE", "PKIOPS@CORP.EXAMPLE", "CA-1.CORP.EXAMPLE"


@pytest.fixture(scope="module")
def plan(configs):
    problem = dj.load_problem(configs / "directory/problem.toml", {"defense.fixes.on": "all"})
    defense = {"tripwires": [WATCHED], "fixes": [f"{GROUP}:AdminTo {HOST}"]}
    return ranked(Trials(problem, dj.evaluate(problem, defense)))


def test_a_fix_is_worded_for_an_administrator(plan):
    instructions = words(plan.problem, [step.measure for step in plan.steps])
    assert f"Take {GROUP} out of the local administrators of {HOST}" in instructions


def test_steps_point_to_the_ids_in_the_collection(plan, configs):
    with zipfile.ZipFile(configs / "directory/collection.zip") as files:
        records = [x for name in files.namelist() for x in json.loads(files.read(name))["data"]]
    names = {x["ObjectIdentifier"]: x["Properties"].get("name") for x in records}
    graph = json.loads(opengraph(plan))["graph"]
    steps = {node["id"]: node["kinds"][0] for node in graph["nodes"]}
    edges = {
        (steps[e["start"]["value"]], e["kind"], names[e["end"]["value"]]) for e in graph["edges"]
    }
    assert edges == {
        ("DecoyjaxTripwire", "DecoyjaxOn", WATCHED),
        ("DecoyjaxFix", "DecoyjaxFrom", GROUP),
        ("DecoyjaxFix", "DecoyjaxTo", HOST),
    }
    assert not steps.keys() & names.keys()
    for node in graph["nodes"]:
        assert len(node["kinds"]) <= 3 and all(re.fullmatch(r"\w+", x) for x in node["kinds"])
        assert {type(value) for value in node["properties"].values()} <= {str, int, float}
        assert "objectid" not in node["properties"]
