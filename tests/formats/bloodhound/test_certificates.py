"""The escalations through certificates and the NTLM relays, each beside its near misses."""

import pytest

from decoyjax.formats.bloodhound.kinds import AGENT_USE, ANY_USE, CLIENT_USE
from tests.formats.bloodhound.support import (
    SID,
    aces,
    authority,
    collect,
    edges,
    group,
    item,
    items,
    local_group,
    reading,
    refs,
    sid,
    template,
)


def found(folder, templates, ca=(), binding=2, mapping=24, **lists):
    """B and PC enrol in each template. A can rewrite both of them."""
    registry = {
        "StrongCertificateBindingEnforcement": binding,
        "CertificateMappingMethods": mapping,
    }
    controller = item(
        "DC", IsDC=True, DCRegistryData={k: reading(Value=v) for k, v in registry.items()}
    )
    directory = collect(
        folder,
        domains=[item("D")],
        users=[item("A"), item("B", Aces=aces(GenericWrite="A"))],
        computers=[controller, item("PC", Aces=aces(Owns="A"))],
        certtemplates=templates,
        **authority(templates, **dict(ca)),
        **lists,
    )
    return {x.replace("ADCSESC", "").removesuffix(" D") for x in edges(directory) if "ADCS" in x}


def expected(text):
    return set(filter(None, text.split(", ")))


SAN = {"CARegistryData": {"IsUserSpecifiesSanEnabled": reading(Value=True)}}
UNREAD = {"CARegistryData": {"IsUserSpecifiesSanEnabled": {"Collected": False, "Value": True}}}
BARE, UPN, DNS = (
    {key: True} for key in ("nosecurityextension", "subjectaltrequireupn", "subjectaltrequiredns")
)


@pytest.mark.parametrize(
    ("flags", "others", "edges"),
    [
        (BARE, {"ca": SAN}, "B 6a, PC 6a"),
        (BARE | DNS, {"ca": SAN}, "PC 6a"),
        (BARE, {"ca": UNREAD}, ""),
        ({}, {"ca": SAN}, ""),
        ({}, {"ca": SAN, "mapping": 4}, "B 6b, PC 6b"),
        ({"effectiveekus": ["1.3.6.1.5.2.3.4"]}, {"ca": SAN, "mapping": 4}, ""),
        *((BARE | UPN, {"binding": value}, "A 9a") for value in (-1, 0, 1)),
        (BARE | UPN, {}, ""),
        (UPN, {"binding": 1}, ""),
        (BARE | DNS, {"binding": 1}, "A 9b"),
        (BARE | UPN | {"requiresmanagerapproval": True}, {"binding": 1}, ""),
        (BARE | UPN | {"enrolleesuppliessubject": True}, {"binding": 1}, "B 1, PC 1"),
        (UPN, {"mapping": 31}, "A 10a"),
        (UPN, {"mapping": -1}, ""),
        ({"certificatenameflag": "SUBJECT_ALT_REQUIRE_DNS"}, {"mapping": 4}, "A 10b"),
        (UPN | {"schannelauthenticationenabled": False}, {"mapping": 4}, ""),
    ],
)
def test_esc6_9_and_10(tmp_path, flags, others, edges):
    assert found(tmp_path, [template("T", "B PC", **flags)], **others) == expected(edges)


def test_a_user_is_no_victim_of_a_template_for_hosts(tmp_path):
    assert not found(tmp_path, [template("T", "B", **BARE | UPN | DNS)], binding=0, mapping=4)


SIGNED = {"authorizedsignatures": 1, "applicationpolicies": [AGENT_USE]}


def restricted(agent, kind="AccessAllowedCallback", only=None):
    entry = {"AccessType": kind, "Agent": refs(agent)[0], "AllTemplates": only is None}
    entry["Template"] = only and refs(only)[0]
    return {"CARegistryData": {"EnrollmentAgentRestrictions": reading(Restrictions=[entry])}}


@pytest.mark.parametrize(
    ("uses", "second", "ca", "works"),
    [
        *((uses, {"schemaversion": 1}, {}, True) for uses in ([AGENT_USE], [ANY_USE], [])),
        ([CLIENT_USE], {"schemaversion": 1}, {}, False),
        ([AGENT_USE], {}, {}, False),
        ([AGENT_USE], SIGNED, {}, True),
        ([AGENT_USE, ANY_USE], SIGNED, {}, False),
        ([AGENT_USE], SIGNED | {"requiresmanagerapproval": True}, {}, False),
        ([AGENT_USE], SIGNED, restricted("B"), True),
        ([AGENT_USE], SIGNED, restricted("B", only="LOGON"), True),
        ([AGENT_USE], SIGNED, restricted("B", only="AGENT"), False),
        ([AGENT_USE], SIGNED, restricted("A"), False),
        ([AGENT_USE], SIGNED, restricted("B", "AccessDeniedCallback"), False),
    ],
)
def test_esc3(tmp_path, uses, second, ca, works):
    agent = template("AGENT", "A B", effectiveekus=uses, authenticationenabled=False)
    assert found(tmp_path, [agent, template("LOGON", "B PC", **second)], ca) == expected(
        "B 3" * works
    )


@pytest.mark.parametrize(
    ("policy", "linked", "works"),
    [
        ({"certtemplateoid": "1.2"}, sid("G"), True),
        ({"oid": "1.2"}, sid("G"), True),
        ({"certtemplateoid": "1.3"}, sid("G"), False),
        ({"certtemplateoid": "1.2", "domainsid": "S-1-5-21-7"}, sid("G"), False),
        ({"certtemplateoid": "1.2"}, "S-1-5-21-7-1200", False),
    ],
)
def test_esc13(tmp_path, policy, linked, works):
    policies = [item("P", GroupLink={"ObjectIdentifier": linked}, **policy)]
    templates = [template("T", "B", certificatepolicy=["1.2"])]
    edges = found(tmp_path, templates, issuancepolicies=policies, groups=[item("G")])
    assert edges == expected("B 13 G" * works)


@pytest.mark.parametrize(("host", "works"), [("LOST", True), (None, True), ("OFF", False)])
def test_only_a_host_that_is_known_to_be_off_rules_a_ca_out(tmp_path, host, works):
    templates = [template("T", "B", enrolleesuppliessubject=True)]
    lists = authority(templates, HostingComputer=host and sid(host))
    off = [item("OFF", enabled=False)]
    directory = collect(
        tmp_path, users=[item("B")], computers=off, certtemplates=templates, **lists
    )
    assert bool(edges(directory, "ADCSESC1")) == works


def relays(folder, victim=(), server=(), controller=(), level="2016", protected="", endpoint=()):
    """PC administers SRV, and enrols in a template for logging on."""
    fields = {"NTLMRegistryData": reading(Result={"RestrictSendingNtlmTraffic": 0})} | dict(victim)
    templates = [template("T", "PC")]
    directory = collect(
        folder,
        domains=[item("D", functionallevel=level)],
        groups=[group("SAFE", protected, ObjectIdentifier=f"{SID}-525")],
        computers=[
            item("PC", **fields),
            item("SRV", LocalGroups=[local_group("SRV", 544, "PC")], **dict(server)),
            *items("DC", IsDC=True, **dict(controller)),
        ],
        certtemplates=templates,
        **authority(templates, HttpEnrollmentEndpoints=[reading(Result=dict(endpoint))]),
    )
    start = "AUTHENTICATED USERS@D CoerceAndRelayNTLMTo"
    return {edge.removeprefix(start) for edge in edges(directory) if "Relay" in edge}


UNSIGNED = {"server": {"SmbInfo": reading(Result={"SigningEnabled": False})}}
WEB = {"victim": {"IsWebClientRunning": reading(Result=True)}}
LDAP = {"controller": {"ldapavailable": True, "ldapsigning": False}}


@pytest.mark.parametrize(
    ("settings", "edges"),
    [
        ({}, ""),
        (UNSIGNED, "SMB SRV"),
        (UNSIGNED | {"protected": "PC"}, ""),
        (UNSIGNED | {"protected": "PC", "level": "2012"}, "SMB SRV"),
        (UNSIGNED | {"protected": "PC", "level": "2012 R2"}, ""),
        *(
            (UNSIGNED | {"victim": {"NTLMRegistryData": data}}, "")
            for data in (
                None,
                *(reading(Result={"RestrictSendingNtlmTraffic": x}) for x in (2, None)),
            )
        ),
        (WEB | LDAP, "LDAP PC"),
        (LDAP, ""),
        (WEB | {"controller": {"ldapavailable": True}}, ""),
        (WEB | {"controller": {"ldapsenabled": True, "ldapsepa": False}}, "LDAPS PC"),
        ({"endpoint": {"ADCSWebEnrollmentHTTP": True}}, "ADCS PC"),
        ({"endpoint": {"ADCSWebEnrollmentHTTPS": True}}, "ADCS PC"),
        ({"endpoint": {"ADCSWebEnrollmentHTTPS": True, "ADCSWebEnrollmentEPA": True}}, ""),
    ],
)
def test_relays(tmp_path, settings, edges):
    assert relays(tmp_path, **settings) == expected(edges)
