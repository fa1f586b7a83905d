"""The rules for accounts, owners, policies and Tier Zero, each beside its near misses."""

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
    under,
)

OPERATORS = [f"D-S-1-5-32-{rid}" for rid in (548, 549, 550, 551)]


def member(name, **fields):
    return item(name, PrimaryGroupSID=sid("USERS"), **fields)


def inside(name, parent, **fields):
    return item(name, ContainedBy=refs(parent)[0], **fields)


def with_path(directory, **keys):
    graph = graph_of(directory, **keys)
    return under(graph, "start") if graph.has_path else set()


@pytest.mark.parametrize(("enabled", "claimed"), [(True, "GUEST NETWORK"), (False, "NETWORK")])
def test_everyone_can_claim_a_special_identity_or_an_enabled_guest(tmp_path, enabled, claimed):
    groups = [
        item("NETWORK", ObjectIdentifier="D-S-1-5-2"),
        item("BATCH", ObjectIdentifier="D-S-1-5-3"),
    ]
    guest = item("GUEST", ObjectIdentifier=f"{SID}-501", enabled=enabled)
    directory = collect(tmp_path, domains=[item("D")], groups=groups, users=[guest])
    found = {edge.split()[-1] for edge in edges(directory, "ClaimSpecialIdentity")}
    assert found == set(claimed.split())
    assert {x for x in edges(directory) if x.startswith("GUEST")} == {"GUEST MemberOf EVERYONE@D"}


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"hasspn": True}, "Kerberoast"),
        ({"dontreqpreauth": True}, "ASREPRoast"),
        *(({"hasspn": True, key: key != "enabled"}, None) for key in ("gmsa", "msa", "enabled")),
        ({"hasspn": True, "ObjectIdentifier": f"{SID}-502"}, None),
    ],
)
def test_roasting_is_open_to_every_user_of_every_domain(tmp_path, fields, kind):
    users = [member("A"), item("FAR", ObjectIdentifier="S-1-5-21-7-1200"), item("SVC", **fields)]
    admins = item("ADMINS", Members=[users[-1]["ObjectIdentifier"]])
    directory = collect(tmp_path, domains=[item("D")], users=users, groups=[admins])
    assert with_path(directory) == ({"A", "FAR"} if kind else set())
    assert not kind or f"AUTHENTICATED USERS@D {kind} SVC" in edges(directory)


@pytest.mark.parametrize(("direction", "works"), [("Outbound", True), ("Inbound", False)])
def test_a_domain_has_the_keys_of_its_account_in_a_domain_it_trusts(tmp_path, direction, works):
    trust = {"TargetDomainSid": "S-1-5-21-7", "TrustDirection": direction, "TrustType": "Forest"}
    users = [
        item("THERE", ObjectIdentifier="S-1-5-21-7-1200", samaccountname="corp$"),
        item("HERE", samaccountname="CORP$"),
    ]
    directory = collect(tmp_path, domains=[item("D", netbios="CORP", Trusts=[trust])], users=users)
    assert edges(directory, "HasTrustKeys") == ({"D HasTrustKeys THERE"} if works else set())


@pytest.mark.parametrize(
    ("inherited", "flags", "kinds"),
    [
        (None, "", "Owns WriteOwner"),
        (None, "ace", "OwnsRaw WriteOwner"),
        (None, "ace inheritedace", "OwnsRaw WriteOwnerRaw"),
        (False, "ace", "OwnsLimitedRights WriteOwner"),
        (True, "ace inheritedace", "OwnsLimitedRights WriteOwnerLimitedRights"),
    ],
)
def test_owner_rights(tmp_path, inherited, flags, kinds):
    limit = {"PrincipalSID": "D-S-1-3-4", "RightName": "AddMember", "IsInherited": inherited}
    entries = aces(Owns="A", WriteOwner="A") + [limit] * (inherited is not None)
    marks = {f"doesany{flag}grantownerrights": True for flag in flags.split()}
    directory = collect(tmp_path, users=[item("A")], groups=[item("G", Aces=entries, **marks)])
    assert edges(directory) == {f"A {kind} G" for kind in kinds.split()}


def test_a_forest_can_take_an_owners_rights_over_computers_away(tmp_path):
    entries = aces(Owns="A B", WriteOwner="B")
    directory = collect(
        tmp_path,
        domains=[item("D", dsheuristics="0" * 28 + "1")],
        users=[*items("A B"), item("SVC", gmsa=True, Aces=entries), item("C", Aces=entries[:1])],
        computers=[item("PC", Aces=entries)],
        groups=[group("ADMINS", "B")],
    )
    assert edges(directory, "Owns", "WriteOwner") == {"B Owns PC", "B Owns SVC", "A Owns C"}


@pytest.mark.parametrize("enforced", [False, True])
@pytest.mark.parametrize("linked", ["SITE", "D"])
def test_a_policy_gives_only_the_accounts_that_it_applies_to(tmp_path, linked, enforced):
    places = {"D": item("D"), "SITE": inside("SITE", "D")}
    places[linked]["Links"] = [{"GUID": sid("POLICY"), "IsEnforced": enforced}]
    places[linked]["GPOChanges"] = {"LocalAdmins": refs("B"), "AffectedComputers": refs("PC VAULT")}
    directory = collect(
        tmp_path,
        domains=[places["D"]],
        ous=[places["SITE"], inside("LOCKED", "SITE", blocksinheritance=True)],
        gpos=[item("POLICY", Aces=aces(GenericWrite="A"))],
        users=[inside(name, "LOCKED") for name in "AB"],
        computers=[inside("PC", "SITE"), inside("VAULT", "LOCKED")],
        groups=[inside("G", "SITE")],
    )
    assert "A" in with_path(directory, targets=("PC",))
    assert with_path(directory, targets=("VAULT",)) == ({"A", "B"} if enforced else set())
    assert ("A" in with_path(directory, targets=("G",))) == (enforced and linked == "D")
    assert f"GPLink {linked}" in graph_of(directory, ("PC",)).actions


def test_a_policy_does_not_join_tier_zero_for_a_group_below_it(tmp_path):
    directory = collect(
        tmp_path,
        ous=[item("UNIT", Links=[{"GUID": sid("POLICY")}])],
        gpos=[item("POLICY", Aces=aces(GenericWrite="A"))],
        groups=[inside("ADMINS", "UNIT")],
        users=[item("A")],
    )
    assert under(graph_of(directory), "tier_zero") == {"ADMINS", "UNIT"}
    assert not with_path(directory)


@pytest.mark.parametrize(("holder", "expected"), [("B", set()), ("A", {"A CanRDP PC"})])
def test_remote_desktop_by_policy_needs_the_right_too(tmp_path, holder, expected):
    right = {"Privilege": "SeRemoteInteractiveLogonRight", **result(refs(holder))}
    computer = item("PC", UserRights=[right], LocalGroups=[local_group("PC", 544, "")])
    unit = item("OU", GPOChanges={"RemoteDesktopUsers": refs("A"), "AffectedComputers": refs("PC")})
    directory = collect(tmp_path, users=items("A B"), computers=[computer], ous=[unit])
    assert edges(directory, "CanRDP") == expected


def test_a_host_is_matched_by_its_name_and_a_null_id_is_skipped(tmp_path):
    nobody = [{"ObjectIdentifier": None, "ObjectType": "Base"}]
    directory = collect(
        tmp_path,
        users=[item("A", AllowedToDelegate=["cifs/pc:445", *nobody], ContainedBy=nobody[0])],
        computers=[item("PC", LocalGroups=[{"ObjectIdentifier": None, **result(nobody)}])],
        groups=[item("G", Members=nobody + refs("A"))],
    )
    assert edges(directory) == {"A AllowedToDelegate PC", "A MemberOf G"}


@pytest.mark.parametrize("source", ["auto", "marks"])
@pytest.mark.parametrize("identifier", [*OPERATORS, sid("DNS")])
def test_the_members_of_an_operator_group_stay_starts(tmp_path, identifier, source):
    name = "DNSADMINS@D" if identifier == sid("DNS") else "OPERATORS"
    operators = {"ObjectIdentifier": identifier, "Members": refs("NESTED BOSS")}
    operators["Properties"] = {"name": name, "highvalue": True}
    groups = [
        operators,
        group("NESTED", "A", highvalue=True),
        group("ADMINS", "BOSS", highvalue=True),
    ]
    graph = graph_of(
        collect(tmp_path, users=items("A BOSS", highvalue=True), groups=groups), tier_zero=source
    )
    assert under(graph, "tier_zero") == {name, "ADMINS", "BOSS"} and under(graph, "start") == {"A"}
    assert f"Remove NESTED from group {name}" in graph.changes().names


def test_tier_zero_never_spreads_through_an_automatic_group(tmp_path):
    users = [member(name, system_tags="admin_tier_0") for name in ("A", "BOSS")]
    groups = [group("ADMINS", "USERS BOSS"), item("USERS", system_tags="admin_tier_0")]
    graph = graph_of(collect(tmp_path, users=users, groups=groups))
    assert under(graph, "tier_zero") == {"ADMINS", "BOSS"} and under(graph, "start") == {"A"}
    assert graph.changes().names == ["Remove USERS from group ADMINS"]


def test_krbtgt_is_a_target_though_it_is_disabled(tmp_path):
    krbtgt = item(
        "K", ObjectIdentifier=f"{SID}-502", enabled=False, Aces=aces(AllExtendedRights="A")
    )
    assert with_path(collect(tmp_path, users=[krbtgt, *items("A B")])) == {"A"}
