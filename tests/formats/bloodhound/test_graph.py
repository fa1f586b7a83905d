"""From a directory to its attack graph and its summary."""

import json
import pickle

import numpy as np
import pytest

import decoyjax as dj
from decoyjax.formats.bloodhound import describe, read_directory
from tests.formats.bloodhound import support
from tests.formats.bloodhound.support import (
    aces,
    collect,
    graph_of,
    group,
    item,
    items,
    moves,
    office,
    refs,
    settings,
    sid,
    under,
    write,
)


@pytest.fixture
def small(tmp_path):
    return collect(tmp_path, **office())


def test_each_edge_is_one_attempt(small):
    graph = graph_of(small, detection=0.2)
    assert moves(graph) == {
        "CLERK:MemberOf DESK": {"DESK": 1},
        "DESK:AdminTo PC": {"PC": 0.9, "DESK": 0.08, "detected": 0.02},
        "PC:HasSession BOSS": {"BOSS": 0.7, "PC": 0.24, "detected": 0.06},
    }
    result = dj.evaluate(dj.Problem(graph))
    assert result.target_probability == pytest.approx(0.9 / 0.92 * 0.7 / 0.76)
    value = 0.95 * (0.95 * 0.9 / (1 - 0.95 * 0.08)) * (0.95 * 0.7 / (1 - 0.95 * 0.24))
    assert result.attacker_value == pytest.approx(value)


def test_labels_ids_and_edges_survive_pickling(small):
    graph = pickle.loads(pickle.dumps(graph_of(small)))
    assert under(graph, "start") == {"CLERK"} and under(graph, "tier_zero") == {"BOSS", "ADMINS"}
    assert under(graph, "Computer") == under(graph, sid("PC")) == under(graph, "pc") == {"PC"}
    assert under(graph, "IDLE") == set() and "IDLE" not in graph.states
    (choice,) = np.flatnonzero(graph.choices_under("AdminTo"))
    source, kind, target = graph.edge(choice)
    assert (graph.object_ids[source], kind) == (sid("DESK"), "AdminTo")
    assert graph.object_kinds[target] == "Computer"


def test_the_most_specific_chance_wins(small):
    def chances(**keys):
        found = moves(graph_of(small, **keys))
        return [outcomes[lever.split()[-1]] for lever, outcomes in found.items()]

    assert chances(default_probability=0.8) == [0.8, 0.8, 0.8]
    given = {"AdminTo PC": 0.1, "AdminTo": 0.2, "has_session": 0.3}
    assert chances(default_probability=0.5, probabilities=given) == [0.5, 0.1, 0.3]


def test_own_targets_and_decoys_decide_what_is_kept(tmp_path):
    lists = office()
    lists["computers"].append(item("BAIT", Aces=aces(GenericAll="DESK")))
    directory = collect(tmp_path, **lists)
    assert list(graph_of(directory, ("PC",)).states) == ["CLERK", "DESK", "PC", "detected"]
    assert "BAIT" not in graph_of(directory).states
    assert "DESK:GenericAll BAIT" in moves(graph_of(directory, decoys=("BAIT",)))


@pytest.mark.parametrize(
    ("change", "right", "starts"),
    [
        ({}, "ForceChangePassword", "CLERK GONE IDLE"),
        ({"enabled": False}, "ForceChangePassword", "CLERK"),
        ({"enabled": False}, "GenericWrite", "CLERK IDLE"),
        ({"IsDeleted": True}, "GenericAll", "CLERK"),
    ],
)
def test_a_disabled_account_is_entered_only_by_enabling_it(tmp_path, change, right, starts):
    lists = office()
    lists["users"][1] = item("BOSS", Aces=aces(GenericAll="GONE"))
    lists["users"].append(item("GONE", Aces=aces(**{right: "IDLE"}), **change))
    assert under(graph_of(collect(tmp_path, **lists)), "start") == set(starts.split())


def test_owned_accounts_are_a_start_only_when_asked(tmp_path, caplog):
    lists = office()
    lists["computers"][0]["Properties"]["owned"] = True
    directory = collect(tmp_path, **lists)
    assert under(graph_of(directory), "start") == {"CLERK"}
    assert under(graph_of(directory, foothold=["owned", "IDLE"]), "start") == {"PC"}
    assert "1 of the footholds, such as IDLE" in caplog.text
    graph_of(directory, foothold=["PC", "tier_zero"])
    assert "has breached already" in caplog.text


def test_a_kind_can_be_left_out(small, caplog):
    graph = graph_of(small, leave_out=["AdminTo"])
    assert list(moves(graph)) == ["PC:HasSession BOSS"] and "No enabled user" in caplog.text
    assert not graph.has_path and under(graph, "start") == {"CLERK", "IDLE"}


def test_an_unknown_kind_is_named_and_followed_once_it_has_a_chance(tmp_path, caplog):
    text = support.exports()["opengraph"].replace("AdminTo", "Knows")
    directory = read_directory([write(tmp_path / "g", text)])
    assert "DESK" not in graph_of(directory).states and "left out: Knows" in caplog.text
    assert "Knows 1" in describe(directory, settings())["Edges left out"][0]
    found = moves(graph_of(directory, probabilities={"Knows": 0.25}))
    assert found["DESK:Knows PC"] == {"PC": 0.25, "DESK": 0.75}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"leave_out": ["HasSesion"]}, "Did you mean 'HasSession'"),
        ({"probabilities": {"Admin": 0.5}}, "Did you mean 'AdminTo'"),
        ({"probabilities": {"AdminTo PD": 0.5}}, "Did you mean 'AdminTo PC'"),
        ({"foothold": ["CLERC"]}, "model.foothold: .* Did you mean 'CLERK'"),
        ({"foothold": ["owned"]}, "names no enabled object"),
        ({"foothold": ["tier_zero"]}, "is a target itself"),
        ({"targets": ("computers",)}, "Did you mean 'Computer'"),
        ({"tier_zero": "marks"}, "no Tier Zero"),
    ],
)
def test_a_wrong_setting(small, keys, said):
    with pytest.raises(dj.InputError, match=said):
        graph_of(small, **keys)


def test_structure_is_permanent(tmp_path):
    directory = collect(
        tmp_path,
        users=[item("A", PrimaryGroupSID=sid("MAIN"), ContainedBy=refs("UNIT")[0])],
        ous=[item("UNIT")],
        groups=[group("MAIN", "A"), group("SIDE", "A"), group("USERS", "A")],
        domains=[item("D", Aces=aces(WriteDacl="MAIN SIDE USERS"))],
    )
    graph = graph_of(directory)
    fixed = {lever for lever, kept in zip(moves(graph), graph.permanent, strict=True) if kept}
    assert fixed == {"A:MemberOf MAIN", "A:MemberOf USERS", "UNIT:Contains A"}


def test_every_name_means_one_thing(tmp_path):
    def named(key, name):
        return item(key, Aces=aces(Owns="A")) | {"Properties": {"name": name}}

    directory = collect(
        tmp_path,
        users=[item("A"), named("B", "start"), named("C", "line\nbreak")],
        groups=[named("G", "IT")],
        ous=[named("O", "it"), named("P", "HR"), named("Q", "HR")],
    )
    twins = {f"HR ({sid('P')})", f"HR ({sid('Q')})"}
    assert set(directory.names) == {"A", "start (User)", "line\\nbreak", "IT", "it (OU)"} | twins


def test_an_object_does_not_take_over_a_built_in_label(tmp_path):
    lists = office()
    lists["groups"][0]["Properties"]["name"] = "DETECTED"
    lists["computers"][0]["Properties"]["name"] = "START"
    graph = graph_of(collect(tmp_path, **lists))
    assert [under(graph, label) for label in ("detected", "start")] == [{"detected"}, {"CLERK"}]
    assert under(graph, "DETECTED") | under(graph, "START") == {"DETECTED", "START"}


def test_tier_zero_takes_members_and_what_lies_above_them(tmp_path):
    lists = {
        "domains": [item("D", ChildObjects=refs("OUTER SIDE"))],
        "ous": [
            item("OUTER", ChildObjects=refs("INNER A"), Links=[{"GUID": sid("POLICY")}]),
            item("INNER", ChildObjects=refs("B")),
            item("SIDE", Links=[{"GUID": sid("HARMLESS")}]),
        ],
        "gpos": items("POLICY HARMLESS"),
        "containers": [item("HOLDER") | {"Properties": {"name": "ADMINSDHOLDER@D"}}],
        "groups": [
            group("ADMINS", "NESTED"),
            group("NESTED", "B"),
            group("LOCAL", "A", ObjectIdentifier=f"{sid('PC')}-512"),
        ],
        "users": [*items("A B ROOT"), item("OWN", ObjectIdentifier=f"{sid('PC')}-500")],
        "computers": [item("PC", Aces=aces(Owns="A")), item("DC", IsDC=True)],
    }
    expected = {"D", "OUTER", "INNER", "POLICY", "ADMINSDHOLDER@D", "ADMINS", "NESTED", "B", "ROOT"}
    graph = graph_of(collect(tmp_path, **lists), decoys=("PC",))
    assert under(graph, "tier_zero") == expected | {"DC"}


def test_high_value_marks_count_unless_they_cover_everyone(tmp_path):
    lists = office()
    lists["computers"][0]["Properties"]["highvalue"] = True
    directory = collect(tmp_path, **lists)
    assert under(graph_of(directory), "tier_zero") == {"PC", "BOSS", "ADMINS"}
    assert under(graph_of(directory, tier_zero="marks"), "tier_zero") == {"PC"}
    assert under(graph_of(directory, tier_zero="rules"), "tier_zero") == {"BOSS", "ADMINS"}
    lists["groups"].append(item("USERS", highvalue=True))
    assert under(graph_of(collect(tmp_path, **lists)), "tier_zero") == {"BOSS", "ADMINS"}


@pytest.mark.parametrize(
    "mark",
    [
        {"isTierZero": True},
        {"kinds": ["Base", "Tag_Tier_Zero"]},
        {"properties": {"system_tags": "owned admin_tier_0"}},
    ],
)
def test_an_export_brings_its_own_tier_zero(tmp_path, mark):
    content = support.cypher()
    content["nodes"][support.KEYS["PC"]] |= mark
    content["nodes"][support.KEYS["DESK"]]["isOwnedObject"] = True
    graph = graph_of(read_directory([write(tmp_path / "g", json.dumps(content))]))
    assert under(graph, "tier_zero") == {"PC"} and "DESK" in under(graph, "owned")


def test_the_summary(tmp_path):
    lists = office()
    lists["users"] += [item("A"), item("B"), item("OFF", enabled=False)]
    lists["computers"].append(item("DARK"))
    # A also has a shorter way, but a less likely one.
    lists["groups"] = [group("DESK", "CLERK A"), group("ADMINS", "BOSS")]
    lists["groups"][1]["Aces"] = aces(WriteSPN="A B", AddSelf="B", Enroll="A")
    found = describe(collect(tmp_path, **lists), settings(leave_out=["CanRDP"]))
    assert found["Paths"][0].startswith("3 of 4 enabled users outside Tier Zero (75%) have a path")
    assert found["Busiest routes"] == [
        "2 of 3 starts (67%): DESK -AdminTo-> PC -HasSession-> BOSS",
        "1 of 3 starts (33%): B -AddSelf-> ADMINS",
    ]
    assert found["Directory"][-1] == (
        "Sessions were collected on 1 of 2 computers, local groups on 1 and user rights on 0."
    )
    assert found["Edges left out"][0] == "No control by themselves: Enroll 1."
