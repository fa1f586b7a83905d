"""NTLM relays: any account can make a computer log on to him, and pass that logon on."""

from collections import defaultdict
from collections.abc import Collection

from decoyjax.formats.bloodhound.kinds import Reading
from decoyjax.formats.bloodhound.reasons import ByRelay, ByTarget, Reason, Remedy
from decoyjax.formats.bloodhound.rules.certificates import OPEN
from decoyjax.formats.bloodhound.rules.facts import Facts
from decoyjax.formats.bloodhound.rules.services import Services

_DENY_ALL = 2
_UNPROTECTED_LEVELS = ("2000", "2003", "2008", "2012")
"""Protected Users stops NTLM from the functional level 2012 R2 on."""
_LDAP = (
    ("LDAP", ("ldapavailable", "ldapenabled"), "ldapsigning", Remedy.LDAP_SIGNING),
    ("LDAPS", ("ldapsavailable", "ldapsenabled"), "ldapsepa", Remedy.CHANNEL_BINDING),
)
"""The protocol, the properties that say a controller offers it, and that of its protection."""


def ntlm_relays(facts: Facts, services: Services) -> None:
    exposed = _exposed(facts)
    _to_smb(facts, exposed)
    _to_ldap(facts, exposed)
    _to_web_enrolment(facts, services, exposed)


def _exposed(facts: Facts) -> frozenset[int]:
    """The computers that will log on by NTLM to whoever asks."""
    readings = facts.store.readings[Reading.NTLM_RESTRICTION]
    willing = {n for n, level in readings.items() if level not in (None, _DENY_ALL)}
    willing = {n for n in willing if not facts.is_off(n)}
    members = facts.members_of("-525") if willing else set()
    protected = {n for n in willing & members if _protects(facts, n)}
    # Taking such a computer out of Protected Users would open relays that the graph lacks.
    for computer in protected:
        facts.withhold_memberships(facts.membership.above(computer) & members)
    return frozenset(willing - protected)


def _protects(facts: Facts, computer: int) -> bool:
    domain = facts.domain(computer)
    level = "" if domain is None else facts.get(domain, "functionallevel") or ""
    return level.startswith("2012 R2") or not level.startswith(_UNPROTECTED_LEVELS)


def _link(
    facts: Facts, protocol: str, sid: str, computers: Collection[int], reason: Reason
) -> None:
    """`computers` are of the domain with this SID."""
    if computers and sid in facts.authenticated:
        kind, origin = f"CoerceAndRelayNTLMTo{protocol}", facts.store.origin(reason)
        facts.store.link_all([facts.authenticated[sid]], kind, computers, origin)


def _to_smb(facts: Facts, exposed: frozenset[int]) -> None:
    """An exposed computer administers another, which does not ask for signing."""
    relayed: dict[int, frozenset[int]] = {}
    for computer, signs in facts.store.readings[Reading.SMB_SIGNING].items():
        if signs is not False:
            continue
        setting, admins = (
            facts.setting(Remedy.SMB_SIGNING, computer),
            facts.right(computer, "AdminTo"),
        )
        for admin in (n for n in admins.holders if n not in relayed):
            relayed[admin] = facts.membership.holding(exposed, [frozenset([admin])])
        if any(len(relayed[admin]) > (computer in relayed[admin]) for admin in admins.holders):
            reason = ByRelay((admins,), (setting,), exposed)
            _link(facts, "SMB", facts.domain_sid(computer), [computer], reason)


def _to_ldap(facts: Facts, exposed: frozenset[int]) -> None:
    """Only a logon by the web client can be relayed to LDAP, and not to where it came from."""
    running = [n for n in exposed if facts.store.readings[Reading.WEB_CLIENT].get(n) is True]
    for protocol, offered, protection, remedy in _LDAP:
        weak, changes = defaultdict(set), {}
        for controller in facts.controllers:
            domain, unprotected = (
                facts.domain(controller),
                facts.get(controller, protection) is False,
            )
            if (
                domain is not None
                and unprotected
                and any(facts.get(controller, x) for x in offered)
            ):
                weak[domain].add(controller)
                changes[domain] = facts.setting(remedy, domain, on=controller)
        for computer in running:
            if weak[domain := facts.domain(computer)] - {computer}:
                _link(facts, protocol, facts.domain_sid(computer), [computer], changes[domain])


def _to_web_enrolment(facts: Facts, services: Services, exposed: frozenset[int]) -> None:
    """ESC8: the relayed logon asks for a certificate in the computer's name."""
    by_domain = defaultdict(set)
    for computer in exposed if services.collected else ():
        by_domain[facts.domain_sid(computer)].add(computer)
    for authority, template, settings in services.offering(OPEN | {"auth"}):
        if not (endpoint := services.weak(Remedy.WEB_ENROLMENT, authority, -1)):
            continue
        needs = ByTarget((template.enrol, *authority.enrol), (*settings, endpoint))
        for domain in set().union(*map(facts.forest, authority.domains)):
            sid, rights = facts.store.ids[domain], (right.holders for right in needs.rights)
            _link(facts, "ADCS", sid, facts.membership.holding(by_domain[sid], rights), needs)
