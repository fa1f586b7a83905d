"""One directory gives the same objects and edges in every format, version and wrapping."""

import gzip
import json
import lzma
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound import files, is_collection, limits, read_directory
from decoyjax.formats.bloodhound.stream import JsonStream
from tests.formats.bloodhound import support
from tests.formats.bloodhound.support import (
    EDGES,
    NODES,
    aces,
    collect,
    document,
    edges,
    exports,
    group,
    item,
    office,
    refs,
    result,
    sid,
    write,
    zipped,
)
from tests.formats.test_table import workbook


def check_office(*paths):
    assert all(map(is_collection, paths))
    directory = read_directory(paths)
    assert edges(directory) == EDGES
    assert dict(zip(directory.names, directory.kinds, strict=True)) == NODES
    assert directory.ids == list(map(sid, directory.names))


def test_a_zip_a_folder_and_loose_files(tmp_path, caplog):
    check_office(zipped(tmp_path / "nameless", office()))
    loose = [write(tmp_path / "in" / kind, document(kind, v)) for kind, v in office().items()]
    check_office(*loose[::-1])
    write(tmp_path / "in/problem.toml", "discount = 0.9")
    write(tmp_path / "in/result.json", '{"format": 1}')
    check_office(tmp_path / "in")
    assert ["result.json is not BloodHound's" in line for line in caplog.messages] == [True]


WRAPPINGS = {
    "plain": str.encode,
    "marked": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "wide": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("wrapping", WRAPPINGS)
@pytest.mark.parametrize("kind", exports())
def test_an_export(tmp_path, monkeypatch, kind, wrapping):
    monkeypatch.setattr(files, "CHUNK", 301)
    check_office(write(tmp_path / "graph", WRAPPINGS[wrapping](exports()[kind])))


def test_all_formats_merge_by_id(tmp_path):
    paths = [write(tmp_path / kind, text) for kind, text in exports().items()]
    check_office(zipped(tmp_path / "c.zip", office()), *paths)


def test_version_4_and_keys_in_any_case(tmp_path):
    lists = office()
    lists["computers"][0] |= {"LocalGroups": None, "LocalAdmins": result(refs("DESK"))}
    lists["computers"][0] |= {"DcomUsers": result(refs("IDLE"), False), "ContainedBy": None}
    for kind, records in lists.items():
        text = document(kind, records, 4).replace("S-1-5", "s-1-5")
        for key in ("ObjectIdentifier", "Results", "UserSID", "Members", "Properties"):
            text = text.replace(key, key.upper())
        write(tmp_path / f"{kind}.json", text)
    check_office(tmp_path)


def test_version_3(tmp_path):
    old = [{"MemberId": sid("A"), "MemberType": "User"}]
    rights = [
        {"PrincipalSID": sid("A"), "RightName": right, "AceType": detail}
        for right, detail in [
            ("Owner", ""),
            ("ExtendedRight", "All"),
            ("ExtendedRight", "User-Force-Change-Password"),
            ("WriteProperty", "AddMember"),
        ]
    ]
    session = {"UserId": sid("A"), "ComputerId": sid("PC")}
    unit = item("UNIT", Users=[sid("A")], Computers=[sid("PC")], DcomUsers=old)
    lists = {
        "users": [item("A", PrimaryGroupSid=sid("USERS"))],
        "groups": [item("G", Members=old, Aces=rights), item("USERS")],
        "computers": [item("PC", LocalAdmins=old, Sessions=[session])],
        "ous": [unit | {"Links": [{"Guid": sid("POLICY")}]}],
        "gpos": [item("POLICY")],
    }
    for kind, records in lists.items():
        write(tmp_path / kind, json.dumps({kind: records, "meta": {"type": kind, "version": 3}}))
    on_group = ["MemberOf", "Owns", "AllExtendedRights", "ForceChangePassword", "AddMember"]
    assert edges(read_directory([tmp_path])) == {f"A {kind} G" for kind in on_group} | {
        *("A MemberOf USERS", "A AdminTo PC", "A ExecuteDCOM PC", "PC HasSession A"),
        *("UNIT Contains A", "UNIT Contains PC", "POLICY GPLink UNIT"),
    }


def test_the_direction_of_each_field(tmp_path):
    computer = item("PC", AllowedToAct=refs("A"), DumpSMSAPassword=refs("B"))
    computer |= {"ContainedBy": refs("UNIT")[0], "RegistrySessions": support.sessions("PC", "B")}
    user = item("A", AllowedToDelegate=refs("PC"), HasSIDHistory=refs("B"))
    user |= {"SPNTargets": [{"ComputerSID": sid("PC"), "Service": "SQLAdmin"}]}
    directory = collect(
        tmp_path,
        groups=[item("G", Members=[{"ObjectIdentifier": "DN=cn=b,dc=d"}])],
        users=[user, item("B", distinguishedname="CN=B,DC=D", Aces=aces(WriteDacl="A B"))],
        computers=[computer],
        ous=[item("UNIT", ChildObjects=refs("A"))],
        sessions=[{"UserSID": sid("A"), "ComputerSID": sid("PC")}],
        localgroups=[support.local_group("PC", 544, "G")],
    )
    assert edges(directory) == {
        *("A AllowedToAct PC", "A AllowedToDelegate PC", "A SQLAdmin PC", "A HasSIDHistory B"),
        *("PC DumpSMSAPassword B", "PC HasSession A", "PC HasSession B", "A WriteDacl B"),
        *("UNIT Contains A", "UNIT Contains PC", "B MemberOf G", "G AdminTo PC"),
    }


def test_two_collections_of_one_object_add_up_and_a_missing_one_is_a_stub(tmp_path):
    first = zipped(tmp_path / "1.zip", {"groups": [group("G", "A")], "users": [item("A")]})
    nameless = {"ObjectIdentifier": sid("G"), "Properties": None, "Members": refs("B", "User")}
    directory = read_directory([first, zipped(tmp_path / "2.zip", {"groups": [nameless]})])
    assert edges(directory) == {"A MemberOf G", f"{sid('B')} MemberOf G"}
    assert directory.described.tolist() == [True, True, False] and directory.kinds[2] == "User"


def test_ends_that_are_matched_by_property_or_by_nothing(tmp_path):
    def by(key, value):
        matcher = {"key": key, "operator": "equals", "value": value}
        return {"match_by": "property", "property_matchers": [matcher]}

    content = support.opengraph(domain="D", email="x")
    ends = [
        by("name", "PC"),
        by("name", "PC") | {"kind": "User"},
        by("domain", "D"),
        by("email", "x"),
    ]
    content["graph"]["edges"] = [
        {"kind": "CanRDP", "start": {"value": sid("IDLE")}, "end": end} for end in ends
    ]
    directory = read_directory([write(tmp_path / "g", json.dumps(content))])
    assert edges(directory) == {"IDLE CanRDP PC"} and directory.unmatched == 3


@pytest.mark.parametrize("kind", ["cypher", "neo4j"])
def test_an_old_trust_points_the_other_way(tmp_path, kind):
    text = exports(trusttype="ParentChild")[kind].replace("HasSession", "TrustedBy")
    directory = read_directory([write(tmp_path / "g", text)])
    assert edges(directory) - EDGES == {"BOSS SameForestTrust PC"}


def test_other_files_are_not_taken_for_collections(tmp_path):
    others = [workbook(), "state,action\n", '{"defense": {"decoys": {}}}', "", b"\xff\x00\xfe"]
    for content in others:
        assert not is_collection(write(tmp_path / "model", content))
    assert not is_collection(tmp_path) and not is_collection(tmp_path / "missing")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


@given(st.lists(JSON, max_size=6), st.integers(1, 50), st.sampled_from([None, 2]))
def test_where_chunks_end_makes_no_difference(values, size, indent):
    text = json.dumps({"list": values}, indent=indent)
    stream = JsonStream(text[at : at + size] for at in range(0, len(text), size))
    assert {key: list(stream.items()) for key in stream.keys()} == {"list": values}  # noqa: SIM118


def encrypted(data):
    at = data.index(b"PK\x01\x02") + 8
    return data[:at] + b"\x01" + data[at + 1 :]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (encrypted, "encrypted"),
        (lambda data: data[:-40], "cut short"),
        (lambda data: data[:60] + bytes(20) + data[80:], "damaged"),
        (lambda _: document("azure", [{"kind": "AZUser", "data": {}}]), "Entra"),
        (lambda _: '{"meta": {"type": "azure"}, "data": [', "Entra"),
        (lambda _: document("users", [{"Name": "A"}], 2), "older than version 3"),
        (lambda _: document("printers", [item("A")]), "meta.type"),
        (lambda _: document("users", []), "no objects"),
        (lambda _: document("users", [item("A"), item("B", Aces=5)]), "record 2 lacks a field"),
        (lambda _: document("users", [item("A")]) * 2, "more follows"),
        (lambda _: '{"data": [\n\n{"ObjectIdentifier": "A"', "line 3 is not"),
        (lambda _: '{"data": [{"a": ' + "[" * 100_000, "line 1 is not"),
        (lambda _: support.neo4j()[:-9], "line 10 is not"),
        (lambda _: lzma.compress(support.neo4j().encode())[:-30], "cut short"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, change, said):
    path = zipped(tmp_path / "in.zip", office())
    with pytest.raises(InputError, match=rf"in\.zip.*{said}"):
        read_directory([write(path, change(path.read_bytes()))])
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("limit", "value"),
    [("MAX_BYTES", 500), ("MAX_FILES", 2), ("MAX_OBJECTS", 5), ("MAX_EDGES", 3), ("MAX_KINDS", 2)],
)
def test_each_limit_holds(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    paths = [[zipped(tmp_path / "c.zip", office())]]
    for kind in ("cypher", "neo4j"):
        paths.append([write(tmp_path / kind, gzip.compress(exports()[kind].encode()))] * 3)
    for each in paths:
        with pytest.raises(InputError, match="the limit of"):
            read_directory(each)


def test_a_record_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_RECORD", 2_000)
    monkeypatch.setattr(files, "CHUNK", 500)
    long = "x" * 10_000
    for text in (document("users", [item("A", title=long)]), support.neo4j() + f'"{long}"'):
        with pytest.raises(InputError, match="one record is larger"):
            read_directory([write(tmp_path / "long", text)])


def test_padding_is_refused_before_it_is_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "c.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("users.json", b" " * 2 * limits.SMALL_FILE)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(InputError, match="times its size"):
        read_directory([tmp_path / "c.zip"])
