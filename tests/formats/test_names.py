import pytest

import decoyjax as dj
from decoyjax.formats.problem_file import problem_from_settings
from tests.formats.samples import MULVAL, NASIM, PRISM, PRISM_LABELS, TABLE, meaning, refused, write

NAMED_HOSTS = NASIM.replace("(1, 0): {", "(1, 0): {name: shop, ").replace(
    "    os: linux", "    name: payroll\n    os: linux"
)
MODELS = {
    "grid": ({"grid": {"rows": 2, "cols": 2}}, "0,0", "1,1", "0,1", "N"),
    "table": ({"transitions": "t.csv"}, "007", "1.10", "NA", "phish"),
    "prism": ({"prism": "m.tra"}, "init", "goal", "2", "try"),
    "mulval": (
        {"mulval": "g.txt"},
        "start",
        "execCode(db,root)",
        "execCode(printer,root)",
        "CVE-1",
    ),
    "nasim": ({"nasim": "n.yaml"}, "start", "root(2,1)", "root(1,0)", "key(2,1)"),
}


@pytest.fixture
def problem(tmp_path):
    files = {"t.csv": TABLE, "m.tra": PRISM, "m.lab": PRISM_LABELS, "g.txt": MULVAL}
    for name, text in (files | {"n.yaml": NAMED_HOSTS}).items():
        write(tmp_path / name, text)

    def problem(model, start, target, decoy, action, **more):
        defense = {"decoys": [decoy], "hardening": [{"action": action}]}
        settings = {"start": start, "targets": {target: 1}, "defense": defense}
        return problem_from_settings(settings | {"model": model | more}, tmp_path / "p.toml")

    return problem


@pytest.mark.parametrize("kind", MODELS)
def test_names_change_what_is_shown_and_nothing_else(problem, kind):
    model, start, *own = MODELS[kind]
    readable = ["ledger", "old printer", "weak key"]
    (before,) = problem(model, start, *own).attackers
    for typed in (own, readable):
        named = problem(model, start, *typed, names=dict(zip(own, readable, strict=True)))
        (after,), defense = named.attackers, named.spec.defense
        assert [*after.targets, *defense.decoys, defense.hardening[0].name] == readable
        assert (after.ending == before.ending).all()
        assert (after.graph.transitions != before.graph.transitions).nnz == 0
        assert (after.graph.choices_under(readable[2]) == before.graph.choices_under(own[2])).all()


def test_a_result_and_an_error_show_the_names(problem):
    names = {"NA": "old printer", "1.10": "ledger"}
    result = dj.evaluate(problem(*MODELS["table"], names=names), {"decoys": {"old printer": 1}})
    assert result.to_dict()["defense"]["decoys"] == {"old printer": 1}
    with refused("state 'ledger' is in both target 'ledger'"):
        problem(*MODELS["table"][:3], "1.10", "phish", names=names)
    with refused("Did you mean 'ledger'"):
        problem(*MODELS["table"][:2], "leger", "NA", "phish", names=names)


def test_mulval_s_states_actions_and_places_take_the_name_of_a_fact(problem):
    names = {"execCode(web,www)": "shop"}
    (attacker,) = problem(*MODELS["mulval"], names=names).attackers
    assert meaning(attacker.graph)["start", "phishing -> shop"][1]["{shop}"] == 0.8
    assert "shop" in attacker.graph.places
    (insider,) = problem(*MODELS["mulval"], names=names, foothold="shop").attackers
    assert insider.graph.states_under("shop")[0] == 0


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"Buro": "office"}, "no label or action 'Buro'. Did you mean 'Büro'"),
        ({"NA": "Büro"}, "already means something else"),
        ({"NA": "x", "007": "x"}, "stands for two things"),
        ({"NA": " "}, "cannot be a name"),
    ],
)
def test_a_name_that_would_mislead_is_refused(problem, names, message):
    with refused(message):
        problem(*MODELS["table"], names=names)


def test_measures_and_their_prices_take_the_names(tmp_path, problem):
    settings = {"start": "007", "targets": {"1.10": 1}}
    settings["model"] = {"transitions": "t.csv", "names": {"Büro": "office", "pivot": "hop"}}
    fixes, tripwires = {"prices": {"Büro:pivot": 3}}, {"at": "all", "prices": {"Büro": 2}}
    settings["defense"] = {"measure_budget": 4, "fixes": fixes, "tripwires": tripwires}
    levers = problem_from_settings(settings, tmp_path / "p.toml").levers
    prices = {name: x for one in levers for name, x in zip(one.names, one.price, strict=True)}
    assert (prices["office"], prices["office:hop"], prices["007:phish"]) == (2, 3, 1)


def test_a_nasim_host_answers_to_its_name_and_to_its_address(problem):
    model, start, *own = MODELS["nasim"]
    by_address = problem(model, start, *own, probabilities={"key(2,1)": 0.5})
    readable = ["root(payroll)", "root(shop)", "key(payroll)"]
    by_name = problem(model, start, *readable, probabilities={"key(payroll)": 0.5})
    (first,), (second,) = by_address.attackers, by_name.attackers
    assert meaning(first.graph) == meaning(second.graph) and (first.ending == second.ending).all()
    graph = first.graph
    assert list(map(graph.readable, own)) == readable
    assert graph.states[graph.states_under("{access(1,0)}")[0]] == "{access(shop)}"
    assert "access(shop)" in graph.places and "key(payroll)" in graph.fixable
    # Stored results and sweeps of a scenario that always had names still fit.
    assert by_address.spec.defense.decoys == ["root(1,0)"] and "key(2,1)" in graph.actions
