import csv
import json

import pytest

import decoyjax as dj
from decoyjax.analysis.since import Since
from decoyjax.cli.app import main
from decoyjax.formats.results import result_json
from tests.formats.bloodhound.support import (
    aces,
    group,
    item,
    items,
    local_group,
    office,
    sessions,
    sid,
    zipped,
)

PROBLEM = """
model = { bloodhound = "collection.zip", starts = "all" }
defense.tripwires = { at = "all", exclude = ["Group"], count = 1, catch = 0.5 }
defense.fixes = { on = "changes", count = 1 }
objective = { target = -1.0, decoy = 0.0, discount = 1.0 }
attacker = { temperature = 0.01 }
"""
LOCAL = "Remove local AdminTo of DESK on PC"


@pytest.fixture
def month(tmp_path):
    def collected(lists):
        zipped(tmp_path / "collection.zip", lists)
        (tmp_path / "problem.toml").write_text(PROBLEM)
        return tmp_path / "problem.toml"

    return collected


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setattr("decoyjax.cli.solve.start_jax", lambda: None)
    monkeypatch.setenv("COLUMNS", "300")

    def command(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([*map(str, arguments)])
        printed = capsys.readouterr()
        assert stop.value.code == code, printed
        return printed

    return command


def stored(file, **defense):
    (path := file.with_name("old.json")).write_text(json.dumps({"format": 1, "defense": defense}))
    return path


def test_only_what_is_gone_lapses_and_the_rest_takes_effect(month, run):
    """CLERK has a certain path, IDLE has none, and BOSS is in Tier Zero."""
    file = month(office())
    steps = {"tripwires": ["GONE", "PC", "DESK", "IDLE"], "fixes": ["GONE:AdminTo PC"]}
    printed = run("evaluate", file, "--defense", stored(file, **steps), "--json")
    found = json.loads(printed.out)
    assert found["lapsed"] == ["GONE", "GONE:AdminTo PC"] and "GONE" in printed.err
    assert sorted(found["defense"]["tripwires"]) == ["DESK", "IDLE", "PC"]
    assert found["target_probability"] == pytest.approx(0.5 * 0.5 * 0.5)
    assert found["not_checked"] and found["not_checked"][0] in printed.err
    with pytest.raises(dj.InputError, match="GONE"):
        dj.evaluate(dj.load_problem(file), {"tripwires": ["GONE"]})


@pytest.mark.parametrize(("on", "fix"), [("changes", "DESK:AdminTo PC"), ("all", LOCAL)])
def test_a_fix_of_the_other_kind_still_takes_effect(month, on, fix):
    problem = dj.load_problem(month(office()), {"defense.fixes.on": on})
    result = dj.evaluate(problem, {"defense": {"fixes": [fix]}})
    assert (result.target_probability, result.lapsed, result.defense.fixes) == (0, [], [fix])


def test_a_step_on_an_object_now_in_tier_zero_stays(month):
    result = dj.evaluate(dj.load_problem(month(office())), {"tripwires": ["BOSS"]})
    assert result.defense.tripwires == ["BOSS"] and result.lapsed is None


@pytest.mark.slow
def test_since_tells_what_was_done_what_is_open_and_what_is_new(month, run):
    file, lists = month(office()), office()
    earlier = json.loads(run("solve", file, "--json").out)
    same = json.loads(run("solve", file, "--json", "--since", stored(file, fixes=[LOCAL])).out)
    assert same["defense"]["fixes"] == [LOCAL] == same["since"]["still_open"]
    assert same["since"]["new_edges"] is None

    earlier["defense"] = {"fixes": [LOCAL, "Remove CLERK from group DESK"], "tripwires": ["GONE"]}
    (old := file.with_name("old.json")).write_text(json.dumps(earlier))
    lists["computers"] = [item("PC", Sessions=sessions("PC", "BOSS"), Aces=aces(GenericAll="IDLE"))]
    lists["computers"][0]["LocalGroups"] = [local_group("PC", 544, "")]
    found = json.loads(run("solve", month(lists), "--json", "--since", old).out)["since"]
    assert found == {
        "carried_out": [LOCAL],
        "still_open": ["Remove CLERK from group DESK"],
        "unconfirmed": [],
        "lapsed": ["GONE"],
        "new_edges": 1,
        "new_paths": ["IDLE > GenericAll PC > HasSession BOSS"],
    }
    shown = run("solve", file, "--since", old).out
    assert all(x in shown for x in ("Carried out", "Still open", "Lapsed", *found["new_paths"]))

    old.write_text(json.dumps(earlier | {"paths_seen": earlier["paths_seen"][:-8]}))
    assert "paths_seen is damaged" in run("solve", file, "--since", old, code=2).err


@pytest.mark.slow
def test_no_path_is_a_success_but_no_all_clear(month, run):
    lists = office() | {"computers": items("PC")}
    shown = run("solve", file := month(lists), "--out", out := file.with_name("out")).out
    for text in (shown, (out / "report.html").read_text(encoding="utf-8")):
        assert "the true breach may be higher" in text and "essions" in text
    assert "Breach probability: 0%" in shown


def test_a_step_says_where_what_is_lost_how_to_check_and_what_to_watch(month):
    problem = dj.load_problem(file := month(office()))
    result = dj.evaluate(problem, {"fixes": [LOCAL], "tripwires": ["PC"]})
    page = dj.write_report(problem, result, out := file.with_name("out")).read_text("utf-8")
    with (out / "plan.csv").open(encoding="utf-8-sig") as table:
        rows = {row["kind"]: row for row in csv.DictReader(table)}
    assert rows["fix"]["where"] == "On PC, in Local Users and Groups."
    assert rows["fix"]["loss"].startswith("Then 1 account loses") and "DESK" in rows["fix"]["check"]
    assert "4624" in rows["tripwire"]["watch"] and "4624" in page and "Local Users" in page
    for name in ("plan.csv", "frontier.csv"):
        assert "could not be checked" in (out / name).read_text("utf-8").splitlines()[-1]
    assert "may be higher" in (out / "plan.opengraph.json").read_text()
    edges = json.loads((out / "plan.opengraph.json").read_text())["graph"]["edges"]
    ends = {(edge["kind"], edge["end"]["value"]) for edge in edges}
    assert {("DecoyjaxFrom", sid("DESK")), ("DecoyjaxTo", sid("PC"))} <= ends


def test_moved_sessions_undo_a_fix_of_one_computer_but_not_a_logon_restriction(month):
    lists = office()
    lists["computers"].append(item("SPARE", LocalGroups=[local_group("SPARE", 544, "DESK")]))
    problem = dj.load_problem(month(lists))
    (restriction,) = (x for x in problem.attackers[0].graph.changes().names if "BOSS" in x)
    for fix, expected in [(LOCAL, 0.5), (restriction, 0)]:
        plan = dj.Plan.of(problem, dj.evaluate(problem, {"fixes": [fix]}))
        (moved,) = (x for x in plan.stress_tests if "sessions" in x.condition)
        assert (plan.after.breach, moved.metrics.breach) == pytest.approx((0, expected))


@pytest.mark.slow
def test_a_goal_of_no_path_names_the_paths_that_no_change_closes(month):
    lists = office()
    lists["groups"].append(group("OTHER", "IDLE"))
    lists["users"][1]["Aces"] = aces(GenericAll="OTHER")
    barred = [{"at": "IDLE"}, {"at": "OTHER"}]
    settings = {"objective.max_breach": 0, "defense.fixes.exclude": barred}
    result = dj.design(dj.load_problem(month(lists), settings))
    assert not result.goal_met and "From 1 of the 2 starts" in result.notes[0]
    assert result.notes[0].endswith("closes: IDLE > MemberOf OTHER > GenericAll BOSS.")


@pytest.mark.parametrize(("lone", "count"), [(6, 7), (30, 1)])
def test_the_starter_allows_what_closes_all_paths_or_most_if_that_is_many(month, run, lone, count):
    """A crowd of 300 shares one path, and each of the others has a path of his own."""
    crowd, others = (" ".join(f"{x}{n}" for n in range(k)) for x, k in [("C", 300), ("L", lone)])
    lists = {
        "users": items(f"{crowd} {others}", enabled=True),
        "groups": [
            group("DESK", crowd),
            group("ADMINS", "", Aces=aces(GenericAll="DESK " + others)),
        ],
    }
    starter = month(lists).with_name("starter.toml")
    run("inspect", starter.with_name("collection.zip"), "--starter", starter)
    assert dj.load_problem(starter).spec.defense.fixes.count == count


def test_steps_follow_a_renamed_object(month):
    steps = {"fixes": [LOCAL], "tripwires": ["Front desk"]}
    problem = dj.load_problem(month(lists := office()), {"model.names": {"PC": "Front desk"}})
    earlier = json.loads(result_json(problem, dj.evaluate(problem, steps)))
    lists["groups"][0]["Properties"]["name"], lists["computers"][0]["Properties"]["name"] = (
        "PC",
        "NEW",
    )
    result = dj.evaluate(problem := dj.load_problem(month(lists)), earlier)
    assert result.defense.fixes == ["Remove local AdminTo of PC on NEW"]
    assert (result.defense.tripwires, result.lapsed, result.target_probability) == (["NEW"], [], 0)
    assert Since.of(problem, earlier).still_open == ["NEW", *result.defense.fixes]
    with pytest.raises(dj.InputError, match="object_ids is damaged"):
        dj.evaluate(problem, earlier | {"object_ids": ["PC"]})


def test_what_was_not_collected_does_not_count_as_carried_out(month):
    fixes = [LOCAL, "DESK:AdminTo PC", "Restrict logons of BOSS", "Remove rights of IDLE on PC"]
    file, earlier = month(office() | {"computers": items("PC")}), {"defense": {"fixes": fixes}}
    assert sorted(Since.of(dj.load_problem(file), earlier).unconfirmed) == sorted(fixes)
    sworn = dj.load_problem(file, {"defense.fixes.existing": [{"action": fixes[2]}]})
    assert Since.of(sworn, earlier).carried_out == [fixes[2]]


@pytest.mark.parametrize("goal", [{}, {"objective.max_breach": 0}])
@pytest.mark.parametrize("has_path", [False, True])
@pytest.mark.slow
def test_a_directory_with_nothing_on_offer_gets_a_plan(month, goal, has_path):
    barred = [{"action": kind} for kind in ("AdminTo", "MemberOf", "HasSession")]
    file = month(office() | ({} if has_path else {"computers": items("PC")}))
    problem = dj.load_problem(
        file,
        {"defense": {"fixes": {"on": "changes", "count": 1, "exclude": barred * has_path}}} | goal,
    )
    plan = dj.Plan.of(problem, dj.design(problem))
    assert not plan.steps and plan.after.breach == pytest.approx(0.5 * has_path)
    assert plan.result.goal_met == (not has_path if goal else None)


def test_evaluate_and_export_keep_back_no_caution_and_no_gap(month, run, monkeypatch):
    monkeypatch.setattr("decoyjax.cli.export.start_jax", lambda: None)
    old = stored(file := month(office()), fixes=[LOCAL, "DESK:AdminTo PC"])
    shown = run("evaluate", file, "--defense", old).out
    assert "Steps 1, 2: This touches the whole group DESK" in shown and "--out" not in shown
    assert "Not checked" in run("export", file, "--defense", old, "--out", file.parent / "drn").err
