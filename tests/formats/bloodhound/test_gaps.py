"""Missing or damaged data is said, and is never taken for an all-clear."""

import json
import zipfile

import pytest

import decoyjax as dj
from decoyjax.cli.app import main
from decoyjax.formats.bloodhound import files, read_directory
from tests.formats.bloodhound.support import (
    EDGES,
    SID,
    aces,
    authority,
    collect,
    document,
    edges,
    exports,
    graph_of,
    item,
    office,
    reading,
    template,
    under,
    write,
    zipped,
)


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    assert stop.value.code == 0
    return " ".join(capsys.readouterr().out.split())


def test_each_gap_names_its_paths_until_it_is_filled(tmp_path):
    lists = office() | authority([template("T", "CLERK")]) | {"domains": [item("D")]}
    lists["computers"].append(controller := item("DC", IsDC=True))
    gaps = [
        "Sessions were collected on 1 of 2 computers, so HasSession",
        "Local groups were collected on 1 of 2 computers, so AdminTo",
        "0 of 1 CAs, so ESC6 could",
        "0 of 1 controllers, so ESC6b, ESC9 and ESC10",
        "0 of 1 published templates",
    ]
    before = collect(tmp_path, **lists)
    assert all(gap in " ".join(before.blind_spots) for gap in [*gaps, "NTLM relays", "roasting"])
    assert before.coverage[1] == "Registry data was collected on 0 of 1 CAs and 0 of 1 controllers."
    keys = "StrongCertificateBindingEnforcement", "CertificateMappingMethods"
    controller |= {"DCRegistryData": dict.fromkeys(keys, reading(Value=2)), "Sessions": reading()}
    controller["LocalGroups"] = [reading(ObjectIdentifier="D-S-1-5-32-544")]
    lists["enterprisecas"][0]["CARegistryData"] = {"IsUserSpecifiesSanEnabled": reading()}
    lists["certtemplates"] = [template("T", "CLERK", enrolleesuppliessubject=False)]
    after = " ".join(collect(tmp_path, **lists).blind_spots)
    assert not any(gap in after for gap in gaps) and "NTAuth" not in after
    del lists["ntauthstores"]
    assert "NTAuth store" in " ".join(collect(tmp_path, **lists).blind_spots)


def test_inspect_and_the_starter_say_what_was_not_checked(tmp_path, capsys):
    lists = office()
    del lists["computers"]
    starter = tmp_path / "p.toml"
    shown = run(capsys, "inspect", zipped(tmp_path / "c.zip", lists), "--starter", starter)
    assert "0 of 2 enabled users" in shown
    for text in (shown, starter.read_text(), run(capsys, "inspect", starter)):
        assert "paths through computers" in text
    assert 'starts = "all"' in starter.read_text() and 'on = "changes"' in starter.read_text()
    assert not dj.load_problem(starter).attackers[0].graph.has_path


def test_the_routes_lead_to_the_targets_that_were_set(tmp_path, capsys):
    shown = run(capsys, "inspect", zipped(tmp_path / "c.zip", office()), "--set", "targets.PC=1")
    assert "DESK -AdminTo-> PC" in shown and "-> BOSS" not in shown


@pytest.mark.parametrize("content", ["", " \n", document("ous", [])])
@pytest.mark.parametrize("packed", [False, True])
def test_an_empty_file_is_named(tmp_path, caplog, content, packed):
    path = zipped(tmp_path / "c.zip", office())
    if packed:
        with zipfile.ZipFile(path, "a") as archive:
            archive.writestr("1_ous.json", content)
    else:
        write(tmp_path / "1_ous.json", content)
    directory = read_directory([tmp_path])
    assert edges(directory) == EDGES
    assert "1_ous.json" in caplog.text and "1_ous.json" in directory.blind_spots[0]


@pytest.mark.parametrize("chunk", [100, files.CHUNK])
@pytest.mark.parametrize("kind", ["users", "neo4j"])
def test_a_stray_byte_does_not_cost_the_file(tmp_path, caplog, monkeypatch, kind, chunk):
    monkeypatch.setattr(files, "CHUNK", chunk * 3)
    texts = {key: document(key, x) for key, x in office(description="CAFE").items()}
    for name, text in (texts if kind == "users" else {kind: exports(title="CAFE")[kind]}).items():
        stray = b"CAF\xc9" if name == kind else b"CAFE"
        write(tmp_path / f"{name}.json", text.encode("utf-8-sig").replace(b"CAFE", stray))
    directory = read_directory([tmp_path])
    assert edges(directory) == EDGES and directory.described.all()
    assert [f"{kind}.json has bytes" in line for line in caplog.messages] == [True]


@pytest.mark.parametrize("own_files", [False, True])
@pytest.mark.parametrize(
    ("template", "enrols", "works"),
    [
        ({}, "CLERK", True),
        ({}, "IDLE", False),
        ({}, None, True),
        ({"Requires Manager Approval": True}, "CLERK", False),
        ({"Authorized Signatures Required": 1}, "CLERK", False),
        ({"Enabled": False, "Certificate Authorities": []}, "CLERK", False),
    ],
)
def test_certipy(tmp_path, own_files, template, enrols, works):
    web = item("WEB", domainsid=SID, highvalue=True, Aces=aces(Enroll="CLERK"))
    web["Properties"] |= {"Enabled": True, "Certificate Authorities": ["Corp-CA"]}
    web["Properties"] |= {
        "Client Authentication": True,
        "Enrollee Supplies Subject": True,
    } | template
    cas = [item("CA", domainsid=SID, Aces=aces(Enroll=enrols))] if enrols else []
    for ca in cas:
        ca["Properties"]["CA Name"] = "Corp-CA"
    zipped(
        tmp_path / "Certipy.zip",
        {"templates": [web], "cas": cas} if own_files else {"gpos": [web, *cas]},
    )
    zipped(tmp_path / "c.zip", office() | {"domains": [item("D")]})
    directory = read_directory([tmp_path])
    assert edges(directory, "ADCSESC1") == ({"CLERK ADCSESC1 D"} if works else set())
    assert "GPO" not in directory.kinds and "WEB" not in under(graph_of(directory), "tier_zero")
    assert "Certipy" in " ".join(directory.blind_spots)


def test_an_export_gets_roasting_and_its_decoys(tmp_path):
    content = json.loads(exports()["opengraph"])
    nodes = {node["properties"]["name"]: node for node in content["graph"]["nodes"]}
    nodes["BOSS"]["properties"]["hasspn"] = True
    nodes["PC"]["kinds"].insert(0, "Deception")
    graph = graph_of(read_directory([write(tmp_path / "g", json.dumps(content))]))
    assert under(graph, "start") == {"CLERK", "IDLE"} and graph.tripwires == ["PC"]
    assert "Remove service names of BOSS" in graph.changes().names
    assert "only the edges that its query returned" in graph.blind_spots[0]
