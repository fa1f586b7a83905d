"""The edges through certificate services. Schroeder and Christensen numbered the first ESCs."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np

from decoyjax.formats.bloodhound.kinds import AGENT_USE, ANY_USE, COMPUTER, CONTROL, USER, Reading
from decoyjax.formats.bloodhound.membership import Holders
from decoyjax.formats.bloodhound.reasons import BySource, ByVictim, Change, Remedy, Right
from decoyjax.formats.bloodhound.rules.authorities import Authority, Template
from decoyjax.formats.bloodhound.rules.facts import Facts
from decoyjax.formats.bloodhound.rules.services import Services

OPEN = frozenset({"unsigned", "unapproved"})


class _Escalation(NamedTuple):
    kind: str
    traits: set[str]
    """Of the template, which must also be open."""
    settings: tuple[Remedy, ...] = ()
    """Of the CA and the controllers, which must be weak."""
    victims: tuple[str, ...] = ()
    """The kinds of account that enrol under the attacker's control. If none, he enrols himself."""
    dns_filter: bool = True
    """Whether a template that asks for a DNS name keeps users out."""


_SAN, _BINDING, _MAPPING = Remedy.SAN_FLAG, Remedy.STRONG_BINDING, Remedy.UPN_MAPPING
_ESCALATIONS = (
    _Escalation("ADCSESC1", {"auth", "any subject"}, dns_filter=False),
    _Escalation("ADCSESC6a", {"auth", "no extension"}, (_SAN,)),
    _Escalation("ADCSESC6b", {"schannel"}, (_SAN, _MAPPING)),
    _Escalation(
        "ADCSESC9a", {"auth", "no extension", "own subject", "upn"}, (_BINDING,), (USER, COMPUTER)
    ),
    _Escalation(
        "ADCSESC9b", {"auth", "no extension", "own subject", "dns"}, (_BINDING,), (COMPUTER,)
    ),
    _Escalation("ADCSESC10a", {"schannel", "own subject", "upn"}, (_MAPPING,), (USER, COMPUTER)),
    _Escalation("ADCSESC10b", {"schannel", "own subject", "dns"}, (_MAPPING,), (COMPUTER,)),
)


def golden_certificates(facts: Facts, services: Services) -> None:
    """The host has the CA's key."""
    for authority in services.collected:
        facts.store.link_all(authority.hosts, "GoldenCert", authority.domains)


def enrolment(facts: Facts, services: Services) -> None:
    """ESC1, 6, 9 and 10."""
    victims = cache(partial(_victims, facts))  # Many templates have the same enrollers.
    for rule in _ESCALATIONS:
        for authority, template, own in services.offering(OPEN | rule.traits):
            rights = (template.enrol, *authority.enrol)
            named_hosts = rule.dns_filter and "hosts only" in template.traits
            for domain in authority.domains:
                weak = [services.weak(remedy, authority, domain) for remedy in rule.settings]
                if not all(weak):
                    continue
                settings = (*own, *filter(None, weak))
                if not rule.victims:
                    needs = BySource(rights, settings)
                    facts.link_holders(needs, rule.kind, [domain], named_hosts=named_hosts)
                    continue
                holders = tuple(right.holders for right in rights)
                accounts, controllers = victims(rule.victims, holders, named_hosts)
                origin = facts.store.origin(ByVictim(rights, settings, accounts))
                facts.store.link_all(controllers, rule.kind, [domain], origin)


def _victims(
    facts: Facts, kinds: tuple[str, ...], rights: tuple[Holders, ...], named_hosts: bool
) -> tuple[frozenset[int], list[int]]:
    """The accounts that enrol, and those who control any of them."""
    accounts = facts.membership.holding(facts.described(*kinds), rights)
    if named_hosts:
        accounts = frozenset(filter(facts.may_have_dns_name, accounts))
    is_victim = np.zeros(len(facts.store.ids), bool)
    is_victim[list(accounts)] = True
    source, _, target, _ = facts.store.rows_of(*CONTROL).T
    return accounts, np.unique(source[is_victim[target] & (source != target)]).tolist()


def enrolment_agents(facts: Facts, services: Services) -> None:
    """ESC3: a certificate from one template signs a request for another, in anyone's name."""
    pairs = product(services.offering(OPEN), list(services.offering({"auth", "unapproved"})))
    for (first_ca, agent, opened), (second_ca, template, unapproved) in pairs:
        domains = [domain for domain in first_ca.domains if domain in second_ca.domains]
        if domains and _signs_for(facts, agent, template):
            rights = (agent.enrol, *first_ca.enrol, template.enrol, *second_ca.enrol)
            rights += _allowed_agents(facts, second_ca, template)
            needs = BySource(tuple(dict.fromkeys(rights)), (*opened, *unapproved))
            facts.link_holders(needs, "ADCSESC3", domains, named_hosts="hosts only" in agent.traits)


def _signs_for(facts: Facts, agent: Template, template: Template) -> bool:
    if agent.uses is None:
        return False
    if facts.get(template.number, "schemaversion") == 1:
        return not agent.uses or bool(agent.uses & {AGENT_USE, ANY_USE})
    return (
        agent.number != template.number
        and agent.uses & {AGENT_USE, ANY_USE} == {AGENT_USE}
        and facts.get(template.number, "authorizedsignatures") == 1
        and AGENT_USE in (facts.get(template.number, "applicationpolicies") or ())
    )


def _allowed_agents(facts: Facts, authority: Authority, template: Template) -> tuple[Right, ...]:
    restrictions = facts.store.readings[Reading.ENROLMENT_AGENTS].get(
        -1 if authority.number is None else authority.number
    )
    if not restrictions:
        return ()
    allowed = (agents for agents, only in restrictions if only is None or template.number in only)
    return (Right(frozenset().union(*allowed)),)


def template_control(facts: Facts, services: Services) -> None:
    """ESC4: he can change a template until it is open to ESC1."""
    for authority, template, _ in services.offering(set()):
        for rights, settings in _rewrites(facts, template):
            needs = BySource((*rights, *authority.enrol), settings)
            facts.link_holders(needs, "ADCSESC4", authority.domains)


def _rewrites(
    facts: Facts, template: Template
) -> Iterator[tuple[tuple[Right, ...], tuple[Change, ...]]]:
    number = template.number
    enrol = facts.right(number, "Enroll", "AllExtendedRights")
    yield (facts.right(number, "Owns", "GenericAll", "WriteDacl", "WriteOwner"),), ()
    yield (enrol, facts.right(number, "GenericWrite")), ()
    if not template.traits >= {"unsigned", "auth"}:
        return
    name, approval = (facts.right(number, f"WritePKI{x}Flag") for x in ("Name", "Enrollment"))
    yield (enrol, name, approval), ()
    # A flag that is already as he wants it needs no right.
    for trait, other in [("any subject", approval), ("unapproved", name)]:
        if trait in template.traits:
            yield (enrol, other), (template.settings[trait],)


def linked_groups(facts: Facts, services: Services) -> None:
    """ESC13: a certificate with an issuance policy makes its holder a member of a group."""
    groups = defaultdict(list)
    for policy, _, group, _ in facts.store.rows_of("OIDGroupLink").tolist():
        oid = facts.get(policy, "certtemplateoid") or facts.get(policy, "oid")
        groups[facts.get(policy, "domainsid"), oid].append(group)
    for authority, template, settings in services.offering(OPEN | {"auth"}) if groups else ():
        sid, oids = (facts.get(template.number, key) for key in ("domainsid", "certificatepolicy"))
        tied = set().union(*map(facts.tied_by_trusts, authority.domains))
        ends = [g for oid in oids or () for g in groups[sid, str(oid)] if facts.domain(g) in tied]
        if ends:
            needs = BySource((template.enrol, *authority.enrol), settings)
            facts.link_holders(
                needs, "ADCSESC13", ends, named_hosts="hosts only" in template.traits
            )
