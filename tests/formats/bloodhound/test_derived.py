"""Each derived edge, beside the near misses that must not give one."""

import random

import networkx as nx
import pytest

from tests.formats.bloodhound.support import (
    SID,
    aces,
    collect,
    edges,
    graph_of,
    group,
    item,
    items,
    local_group,
    refs,
    result,
    sid,
)

USERS = items("A B C")


def test_implicit_memberships(tmp_path):
    directory = collect(tmp_path, domains=[item("D")], groups=items("USERS MACHINES OTHER"))
    assert edges(directory) == {
        "USERS MemberOf AUTHENTICATED USERS@D",
        "MACHINES MemberOf AUTHENTICATED USERS@D",
        "AUTHENTICATED USERS@D MemberOf EVERYONE@D",
    }
    assert directory.permanent.all()


@pytest.mark.parametrize(
    ("rid", "field", "kind"),
    [
        (544, "LocalAdmins", "AdminTo"),
        (555, "RemoteDesktopUsers", "CanRDP"),
        (562, "DcomUsers", "ExecuteDCOM"),
        (580, "PSRemoteUsers", "CanPSRemote"),
    ],
)
def test_local_rights_from_groups_and_from_policies(tmp_path, rid, field, kind):
    groups = [local_group("PC", rid, "A"), local_group("PC", 545, "B")]
    failed = item("OFF", LocalGroups=[local_group("OFF", rid, "A", collected=False)])
    unit = item("OU", GPOChanges={field: refs("C"), "AffectedComputers": refs("PC OFF")})
    computers = [item("PC", LocalGroups=groups), failed]
    directory = collect(tmp_path, users=USERS, computers=computers, ous=[unit])
    assert edges(directory) == {f"A {kind} PC", f"C {kind} PC", f"C {kind} OFF"}


@pytest.mark.parametrize(
    ("holders", "collected", "expected"),
    [
        ([], False, "G C"),
        ([], True, ""),
        (refs("A"), True, "A"),
        (refs("AUTHENTICATED"), True, "G C"),
        ([{"ObjectIdentifier": f"{sid('PC')}-555"}], True, "G C"),
        ([{"ObjectIdentifier": f"{sid('PC')}-544"}], True, "B"),
    ],
)
def test_remote_desktop_needs_the_right_to_log_on(tmp_path, holders, collected, expected):
    right = {"Privilege": "SeRemoteInteractiveLogonRight", **result(holders, collected)}
    groups = [local_group("PC", 555, "G C"), local_group("PC", 544, "B")]
    computer = item("PC", LocalGroups=groups, UserRights=[right])
    directory = collect(tmp_path, users=USERS, groups=[group("G", "A B")], computers=[computer])
    assert edges(directory, "CanRDP") == {f"{name} CanRDP PC" for name in expected.split()}


def test_controllers_and_unconstrained_delegation(tmp_path):
    computers = [
        item("NEW", IsDC=True, DomainSID=SID, unconstraineddelegation=True),
        item("OLD", PrimaryGroupSID=sid("DCS"), unconstraineddelegation=True),
        item("PRINT", UnconstrainedDelegation=True),
        item("PC", IsDC=False, unconstraineddelegation=False),
    ]
    users = [item("A", unconstraineddelegation=True)]
    directory = collect(tmp_path, domains=[item("D")], computers=computers, users=users)
    expected = {"NEW DCFor D", "OLD DCFor D", "PRINT CoerceToTGT D", "A CoerceToTGT D"}
    assert edges(directory, "DCFor", "CoerceToTGT") == expected


@pytest.mark.parametrize(
    ("changes", "secrets", "expected"),
    [
        ("G", "H", "B"),
        ("G", "G", "G"),
        ("G A", "G A", "G A"),
        ("A", "C", ""),
        ("AUTHENTICATED", "H", "H"),
    ],
)
def test_dcsync_needs_both_rights_in_one_principal(tmp_path, changes, secrets, expected):
    domain = item("D", Aces=aces(GetChanges=changes, GetChangesAll=secrets))
    groups = [group("G", "A B"), group("H", "B C")]
    directory = collect(tmp_path, domains=[domain], users=USERS, groups=groups)
    assert edges(directory, "DCSync") == {f"{name} DCSync D" for name in expected.split()}


def test_a_member_who_also_has_a_right_from_elsewhere_keeps_his_own_edge(tmp_path):
    domain = item("D", Aces=aces(GetChanges="G H", GetChangesAll="G I"))
    groups = [group("G", "A B"), group("H", "A B"), group("I", "A")]
    directory = collect(tmp_path, domains=[domain], users=USERS, groups=groups)
    assert edges(directory, "DCSync") == {"G DCSync D", "A DCSync D", "B DCSync D"}
    grounds = graph_of(directory).grounds
    assert grounds[sid("A"), "DCSync", SID] == ["G", "H", "I"]
    assert grounds[sid("G"), "DCSync", SID] == []


@pytest.mark.parametrize("seed", range(40))
def test_dcsync_reaches_just_those_who_hold_both_rights_in_random_groups(tmp_path, seed):
    draw, nesting = random.Random(seed), nx.gnp_random_graph(12, 0.13, seed, directed=True)
    nesting = nx.relabel_nodes(nesting, "G{}".format)
    changes, secrets = (draw.sample(list(nesting), 2) for _ in range(2))
    domain = item("D", Aces=aces(GetChanges=" ".join(changes), GetChangesAll=" ".join(secrets)))
    groups = [group(name, " ".join(nesting.predecessors(name))) for name in nesting]
    found = edges(collect(tmp_path, domains=[domain], groups=groups), "DCSync")

    def holding(holders):
        return set(holders).union(*(nx.ancestors(nesting, holder) for holder in holders))

    assert holding([edge.split()[0] for edge in found]) == holding(changes) & holding(secrets)


def test_laps_passwords_of_the_domains_own_computers(tmp_path):
    domain = item("D", Aces=aces(GetChanges="A B", GetChangesInFilteredSet="A C"))
    foreign = item("FAR", haslaps=True, ObjectIdentifier="S-1-5-21-7-8-9-1000")
    computers = [item("PC", haslaps=True), item("BARE", haslaps=False), foreign]
    directory = collect(tmp_path, domains=[domain], users=USERS, computers=computers)
    assert edges(directory, "SyncLAPSPassword") == {"A SyncLAPSPassword PC"}


@pytest.mark.parametrize(
    ("direction", "kind", "more", "expected"),
    [
        ("Bidirectional", "ParentChild", {}, "T SameForestTrust D, D SameForestTrust T"),
        (1, 0, {"TGTDelegationEnabled": True}, "T SameForestTrust D"),
        (2, 1, {"SidFilteringEnabled": False}, "D SameForestTrust T"),
        ("Disabled", "TreeRoot", {}, ""),
        ("Inbound", "Forest", {"SidFilteringEnabled": False}, "T CrossForestTrust D"),
        (1, 2, {"TGTDelegationEnabled": True}, "T CrossForestTrust D, T AbuseTGTDelegation D"),
        ("Outbound", "External", {"TGTDelegationEnabled": True}, "D CrossForestTrust T"),
        (2, 3, {"SidFilteringEnabled": False}, "D CrossForestTrust T, T SpoofSIDHistory D"),
    ],
)
def test_trusts(tmp_path, direction, kind, more, expected):
    trust = {"TargetDomainSid": "S-1-5-21-7", "TargetDomainName": "T", "SidFilteringEnabled": True}
    trust |= {"TrustDirection": direction, "TrustType": kind, **more}
    directory = collect(tmp_path, domains=[item("D", Trusts=[trust])])
    found = edges(directory) - edges(directory, "MemberOf")
    assert found == set(filter(None, expected.split(", ")))


OPEN_TEMPLATE = {
    "enrolleesuppliessubject": True,
    "authenticationenabled": True,
    "requiresmanagerapproval": False,
    "schemaversion": 2,
    "authorizedsignatures": 0,
}


def certificates(folder, rights, template=(), authority=(), trusted="aa", root="BB"):
    """A and B may enrol at the CA, which runs on PC."""
    fields = {"certthumbprint": "AA", "certchain": ["AA", "BB"], "Aces": aces(Enroll="A B")}
    fields |= {"HostingComputer": sid("PC"), "EnabledCertTemplates": refs("T"), **dict(authority)}
    directory = collect(
        folder,
        domains=[item("D")],
        users=USERS,
        computers=[item("PC")],
        certtemplates=[item("T", Aces=aces(**rights), **OPEN_TEMPLATE | dict(template))],
        enterprisecas=[item("CA", **fields)],
        ntauthstores=[item("STORE", DomainSID=SID, certthumbprints=[trusted])],
        rootcas=[item("TOP", DomainSID=SID, certthumbprint=root)],
    )
    return edges(directory, "GoldenCert", "ADCSESC1", "ADCSESC4")


GOLDEN = {"PC GoldenCert D"}


def test_golden_certificates_and_the_rest_need_a_trusted_authority(tmp_path):
    assert certificates(tmp_path, {}) == GOLDEN
    assert not certificates(tmp_path, {"GenericAll": "A"}, trusted="BB")
    assert certificates(tmp_path, {}, root="CC") == GOLDEN


@pytest.mark.parametrize(
    ("template", "works"),
    [
        ({}, True),
        ({"enrolleesuppliessubject": False}, False),
        ({"authenticationenabled": False}, False),
        ({"requiresmanagerapproval": True}, False),
        ({"authorizedsignatures": 1}, False),
        ({"authorizedsignatures": 1, "schemaversion": 1}, True),
    ],
)
def test_esc1(tmp_path, template, works):
    found = certificates(tmp_path, {"Enroll": "A C"}, template) - GOLDEN
    assert found == ({"A ADCSESC1 D"} if works else set())


def test_esc1_needs_a_published_template_and_follows_the_authoritys_registry(tmp_path):
    rights = {"AllExtendedRights": "A C"}
    assert certificates(tmp_path, rights, authority={"EnabledCertTemplates": []}) == GOLDEN
    for collected, holder in [(True, "C"), (False, "A")]:
        registry = {"CASecurity": {"Collected": collected, "Data": aces(Enroll="C")}}
        found = certificates(tmp_path, rights, authority={"CARegistryData": registry})
        assert found == GOLDEN | {f"{holder} ADCSESC1 D"}


@pytest.mark.parametrize(
    ("rights", "works"),
    [
        *(({kind: "A C"}, True) for kind in ("Owns", "GenericAll", "WriteDacl", "WriteOwner")),
        ({"GenericWrite": "A", "Enroll": "A"}, True),
        ({"GenericWrite": "A", "Enroll": "B"}, False),
        ({"WritePKINameFlag": "A", "WritePKIEnrollmentFlag": "A B", "Enroll": "A B"}, True),
        ({"WritePKINameFlag": "A", "WritePKIEnrollmentFlag": "A"}, False),
    ],
)
def test_esc4(tmp_path, rights, works):
    closed = {"enrolleesuppliessubject": False, "requiresmanagerapproval": True}
    found = certificates(tmp_path, rights, closed) - GOLDEN
    assert found == ({"A ADCSESC4 D"} if works else set())
