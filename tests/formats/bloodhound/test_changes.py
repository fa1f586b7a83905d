"""Changes, their advice, and a plan's steps in a later collection."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import decoyjax as dj
from decoyjax.formats.bloodhound import read_directory
from decoyjax.formats.bloodhound.changes import ways
from decoyjax.formats.bloodhound.changes.catalogue import CATALOGUE
from decoyjax.formats.bloodhound.reasons import Change, Remedy
from tests.formats.bloodhound.support import (
    SID,
    aces,
    authority,
    collect,
    exports,
    graph_of,
    group,
    item,
    moves,
    office,
    refs,
    sessions,
    sid,
    template,
    under,
    write,
    zipped,
)


def causes(graph, edge):
    """For each cause of an edge, the changes that end it."""
    changes, choice = graph.changes(), list(moves(graph)).index(edge)
    columns = changes.covers.toarray().T[changes.choice_of_cause == choice]
    return sorted([changes.names[n] for n in np.flatnonzero(column)] for column in columns)


def inherited(digest=None, **holders):
    return [x | {"IsInherited": True, "InheritanceHash": digest} for x in aces(**holders)]


def nest(folder, admins, inner=(), outer=()):
    """ADMINS lies in INNER, and that in OUTER."""
    units = [
        item("INNER", ContainedBy=refs("OUTER")[0], **dict(inner)),
        item("OUTER", **dict(outer)),
    ]
    groups = [item("ADMINS", ContainedBy=refs("INNER")[0], Aces=admins)]
    return graph_of(
        collect(folder, domains=[item("D")], users=[item("A")], ous=units, groups=groups)
    )


OWN, COPY = aces(WriteDacl="A"), inherited(WriteDacl="A")
UNSEEN = "inherited WriteDacl of A under"


@pytest.mark.parametrize(
    ("admins", "inner", "outer", "expected"),
    [
        (OWN, {}, {"Aces": OWN}, "rights of A on ADMINS"),
        (COPY, {"Aces": COPY}, {"Aces": OWN}, "rights of A on OUTER"),
        (COPY, {"Aces": COPY + OWN}, {"Aces": OWN}, "rights of A on INNER, rights of A on OUTER"),
        (COPY + OWN, {}, {}, f"{UNSEEN} D, rights of A on ADMINS"),
        (COPY, {"Aces": COPY + OWN}, {}, f"{UNSEEN} D, rights of A on INNER"),
        (COPY, {"IsACLProtected": True}, {"Aces": OWN}, f"{UNSEEN} INNER"),
        (
            inherited("ab", WriteDacl="A"),
            {"Aces": OWN},
            {"InheritanceHashes": ["AB"]},
            "rights of A on OUTER",
        ),
    ],
)
def test_a_right_is_removed_where_it_is_set(tmp_path, admins, inner, outer, expected):
    found = causes(nest(tmp_path, admins, inner, outer), "A:WriteDacl ADMINS")
    assert found == [[f"Remove {name}"] for name in expected.split(", ")]


def test_an_unseen_source_is_put_at_the_lowest_container_or_above(tmp_path):
    change = nest(tmp_path, COPY).change(f"Remove {UNSEEN} D")
    assert str(change.instruction).endswith("WriteDacl of A where it is set, on INNER or above")
    assert str(change.loss) == "1 account loses WriteDacl on 1 object"


@pytest.mark.parametrize(
    ("marks", "place"),
    [
        ({"adminsdholderprotected": True}, "ADMINSDHOLDER@D"),
        ({"admincount": True, "IsACLProtected": True}, "ADMINSDHOLDER@D"),
        ({"admincount": True, "IsACLProtected": True, "adminsdholderprotected": False}, "ADMINS"),
        ({"admincount": True}, "ADMINS"),
    ],
)
def test_a_stamped_right_is_removed_on_adminsdholder(tmp_path, marks, place):
    holder = item("H", Aces=OWN) | {"Properties": {"name": "ADMINSDHOLDER@D"}}
    lists = {"containers": [holder], "groups": [item("ADMINS", Aces=OWN, **marks)]}
    graph = graph_of(collect(tmp_path, users=[item("A")], **lists))
    assert causes(graph, "A:WriteDacl ADMINS") == [[f"Remove rights of A on {place}"]]


def test_a_derived_edge_has_a_cause_for_each_way_to_meet_its_conditions(tmp_path):
    domain = item("D", Aces=aces(GetChanges="G H", GetChangesAll="A"))
    lists = {"users": [item("A")], "groups": [group("G", "A"), group("H", "A")]}
    assert causes(graph_of(collect(tmp_path, domains=[domain], **lists)), "A:DCSync D") == [
        [f"Remove A from group {name}", "Remove rights of A on D", f"Remove rights of {name} on D"]
        for name in "GH"
    ]


def test_tangled_groups_are_quick_and_lose_no_path(tmp_path):
    names = [f"G{n}" for n in range(25)]
    groups = [group(name, " ".join(["A", *names])) for name in names]
    domain = item("D", Aces=aces(GetChanges="G0", GetChangesAll="G1"))
    graph = graph_of(collect(tmp_path, domains=[domain], users=[item("A")], groups=groups))
    assert under(graph, "start") == {"A"}
    assert all("Remove rights of G1 on D" in cause for cause in causes(graph, "G0:DCSync D"))


def test_a_coarser_formula_ends_only_when_the_exact_one_does():
    common, *rare = (Change(Remedy.EDGE, (n,)) for n in range(41))
    exact = ways.either(ways.until(common, change) for change in rare)
    assert ways.coarser(exact, 40) == exact and ways.coarser(exact, 39) == ways.until(common)


def test_each_edge_of_an_export_is_one_change(tmp_path):
    graph = graph_of(read_directory([write(tmp_path / "g", exports()["cypher"])]))
    assert graph.changes().names == sorted(moves(graph))
    assert graph.change("DESK:AdminTo PC").object_ids == (sid("DESK"), sid("PC"))


def test_a_change_counts_who_loses_what(tmp_path):
    lists = office()
    lists["users"] += [item("A"), item("B"), item("OFF", enabled=False)]
    lists["groups"] += [group("DESK", "A B OFF TEAM"), group("TEAM", "A IDLE")]
    graph = pickle.loads(pickle.dumps(graph_of(collect(tmp_path, **lists))))
    change = graph.change("Remove local AdminTo of DESK on PC")
    assert str(change.loss) == "4 accounts lose the local group Administrators on 1 computer"
    assert [*map(str, change.cautions)] == ["This touches the whole group DESK, and so 4 accounts"]
    assert change.instruction.names == ("DESK", "PC")
    # A is in DESK by himself too.
    assert graph.change("Remove TEAM from group DESK").accounts == 1
    assert "4624" in str(graph.watch("PC")) and "4768" in str(graph.watch("BOSS"))
    assert graph.change("Remove NOBODY from group DESK") is None


@pytest.mark.parametrize(
    ("name", "identifier", "said"),
    [
        ("MSOL_1234@D", f"{SID}-2000", "sync account"),
        ("EXCHANGE WINDOWS PERMISSIONS@D", f"{SID}-2000", "Exchange"),
        ("EDC", "D-S-1-5-9", "controllers need"),
        ("ACCOUNT OPERATORS", "D-S-1-5-32-548", "default rights"),
    ],
)
def test_cautions(tmp_path, name, identifier, said):
    holder = {"ObjectIdentifier": identifier, "Properties": {"name": name}}
    domain = item("D", Aces=[{"PrincipalSID": identifier, "RightName": "WriteDacl"}, *OWN])
    graph = graph_of(collect(tmp_path, domains=[domain], groups=[holder], users=[item("A")]))
    assert said in str(graph.change(f"Remove rights of {name} on D").cautions[0])
    assert not graph.change("Remove rights of A on D").cautions


def test_every_kind_of_change_has_its_words_and_its_place_in_the_manual(tmp_path):
    graph = graph_of(collect(tmp_path, **office()))
    manual = (Path(__file__).parents[3] / "docs/bloodhound.md").read_text()
    for remedy in Remedy:
        pattern = CATALOGUE[remedy].name
        change = graph.change(pattern.format("DESK", "PC", detail="AdminTo"))
        sentences = change.instruction, change.where, change.loss, change.check, *change.cautions
        assert change.kind == remedy.name.lower() and all(map(str, sentences))
        assert re.search(pattern.format("A", "B", detail=r"\w+"), manual), pattern


def test_a_later_collection_tells_what_exists_and_what_is_still_open(tmp_path):
    lists = office()
    lists["groups"] = [group("DESK", "CLERK"), group("ADMINS", "BOSS DESK")]
    lists["computers"][0]["Sessions"] = sessions("PC", "")
    lists["users"][2]["IsDeleted"] = True
    graph = graph_of(collect(tmp_path, **lists))
    still_open = ["DESK:AdminTo PC", "AdminTo", "Remove CLERK from group DESK"]
    done = ["PC:HasSession BOSS", "Restrict logons of BOSS", "Require SMB signing on PC"]
    gone = ["IDLE", "LOST", "LOST:AdminTo PC", "DESK:Admin PC", "Restrict logons of LOST"]
    assert all(map(graph.still_exists, [*still_open, *done, "PC", sid("DESK"), "Computer"]))
    assert not any(map(graph.still_exists, gone))
    assert [step for step in still_open + done + gone if graph.is_open(step)] == still_open


def test_moved_sessions_keep_the_states_and_the_changes(tmp_path):
    lists = office()
    lists["computers"] += [item("OFF", enabled=False), item("SPARE", Aces=aces(Owns="IDLE"))]
    lists["computers"].append(item("DC", IsDC=True, Sessions=sessions("DC", "BOSS")))
    graph = graph_of(collect(tmp_path, **lists))
    moved = graph.with_sessions_moved(0)
    assert set(moves(moved)) == {"SPARE:HasSession BOSS", "IDLE:Owns SPARE"}
    assert causes(moved, "SPARE:HasSession BOSS") == [["Restrict logons of BOSS"]]
    assert set(moved.changes().names) > set(graph.changes().names)
    assert set(moved.states) > set(graph.states) and under(moved, "start") == {"CLERK"}
    assert "PC:HasSession BOSS" in moves(graph) and moved.is_open("DC:HasSession BOSS")


def load(folder, lists, text, model=""):
    zipped(folder / "c.zip", lists)
    return dj.load_problem(
        write(folder / "p.toml", f'{text}\n[model]\nbloodhound = "c.zip"\n{model}')
    )


@pytest.mark.parametrize(
    ("text", "model"),
    [
        ('defense.decoys = ["PC"]', ""),
        ('defense = { candidates = ["PC"], max_decoys = 1 }', ""),
        ('sensors = ["PC"]', ""),
        ("targets = { tier_zero = 1, PC = 2 }", ""),
        ('defense.tripwires = { at = ["PC"], existing = ["DESK"] }', ""),
        ('defense.fixes.on = [{ at = "PC", action = "HasSession BOSS" }]', ""),
        ('defense.hardening = [{ action = "HasSession BOSS" }]', ""),
        ("", 'probabilities = { "HasSession BOSS" = 0.5 }'),
        ("", 'foothold = "PC"'),
    ],
)
def test_a_problem_may_name_a_host_that_is_in_tier_zero_for_its_ca(tmp_path, text, model):
    lists = office() | authority([template("T", "")], HostingComputer=sid("PC"))
    assert "PC" in under(load(tmp_path, lists, "").attackers[0].graph, "tier_zero")
    assert load(tmp_path, lists, text, model).attackers[0].initial.sum() == 1


def test_a_start_that_has_lost_its_path_fails(tmp_path):
    problem = load(tmp_path, office(), "start = { IDLE = 0.75, CLERK = 0.25 }")
    assert dj.evaluate(problem).target_probability == pytest.approx(0.25)


def test_the_core_of_tier_zero_takes_no_other_role(tmp_path):
    with pytest.raises(dj.InputError, match="is in both"):
        load(tmp_path, office(), 'defense.decoys = ["BOSS"]')


def test_all_users_start_and_no_path_is_a_success(tmp_path):
    text, lists = 'defense.fixes = { on = "changes", count = 1 }', office()
    before = load(tmp_path, lists, text, 'starts = "all"')
    assert dj.evaluate(before).target_probability == pytest.approx(0.5)
    del lists["computers"]
    after = load(tmp_path, lists, text, 'starts = "all"')
    assert dj.design(after).target_probability == 0
    (warning,) = after.warnings
    assert "has a path" in warning and "No computers" in warning


@pytest.mark.parametrize(
    ("table", "breach"), [("", 0), ('tripwires = { existing = ["pc"], catch = 0.9 }', 0.1)]
)
def test_a_tagged_decoy_is_one_tripwire_in_place(tmp_path, table, breach):
    lists = office()
    lists["computers"][0]["Properties"]["Deception"] = True
    problem = load(tmp_path, lists, f"defense = {{ {table} }}")
    assert dj.evaluate(problem).target_probability == pytest.approx(breach)
