"""The certificate authorities (CAs) that a domain trusts, and what their templates allow."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from decoyjax.formats.bloodhound.kinds import ANY_USE, CLIENT_USE, COMPUTER, DOMAIN, Reading
from decoyjax.formats.bloodhound.reasons import Change, Remedy, Right
from decoyjax.formats.bloodhound.rules.facts import Facts

_NAME_FLAGS = ("subjectaltrequiredns", "subjectaltrequiredomaindns")
_NAME_FLAGS += ("subjectaltrequireupn", "subjectaltrequirespn")


class Template(NamedTuple):
    number: int
    traits: frozenset[str]
    """Those that `_traits` names, for a rule to ask for."""
    enrol: Right
    uses: frozenset[str] | None
    """Empty for any use, and None if they were not collected."""
    settings: dict[str, Change]
    """By each of its traits that a change can take away."""


class Authority(NamedTuple):
    number: int | None
    """None for one that Certipy refers to but does not list."""
    domains: list[int]
    """Those that accept its certificates for logging on."""
    hosts: frozenset[int]
    enrol: tuple[Right, ...]
    templates: list[int]


def template_of(facts: Facts, number: int) -> Template:
    uses = facts.get(number, "effectiveekus")
    uses = None if uses is None else frozenset(map(str, uses))
    traits = frozenset(name for name, has in _traits(facts, number, uses).items() if has)
    settings = {
        trait: facts.setting(remedy, number)
        for trait, remedy in [
            ("unapproved", Remedy.APPROVAL),
            ("any subject", Remedy.SUPPLIED_SUBJECT),
            ("no extension", Remedy.SECURITY_EXTENSION),
        ]
        if trait in traits
    }
    if "any subject" in traits and traits & {"upn", "dns"}:
        # With the subject taken from the account, the template would be open to ESC9 and ESC10.
        facts.withheld.add(settings["any subject"])
    enrol = facts.right(number, "Enroll", "GenericAll", "AllExtendedRights")
    return Template(number, traits, enrol, uses, settings)


def _traits(facts: Facts, number: int, uses: frozenset[str] | None) -> dict[str, object]:
    def flag(key: str, flags: str) -> bool:
        """Older collectors name a flag only in a list, as SUBJECT_ALT_REQUIRE_UPN."""
        if (value := facts.get(number, key)) is not None:
            return value
        return key in (facts.get(number, flags) or "").replace("_", "").lower()

    get = facts.store.properties.get(number, {}).get
    dns, domain_dns, upn, spn = (flag(key, "certificatenameflag") for key in _NAME_FLAGS)
    any_subject, auth = get("enrolleesuppliessubject"), get("authenticationenabled")
    client = auth if uses is None else not uses or uses & {CLIENT_USE, ANY_USE}
    return {
        "unsigned": get("schemaversion") == 1 or get("authorizedsignatures") == 0,
        "unapproved": not get("requiresmanagerapproval"),
        "auth": auth,
        "schannel": get("schannelauthenticationenabled", client),
        "any subject": any_subject,
        "own subject": not any_subject,
        "no extension": flag("nosecurityextension", "enrollmentflag"),
        "upn": upn or spn,
        "dns": dns,
        "hosts only": dns or domain_dns,
    }


def valid_authorities(facts: Facts) -> Iterator[Authority]:
    """NTAuth trust is enough, since a controller may trust a root that the collection lacks."""
    store, trusting = facts.store, defaultdict(list)
    for number in facts.described("NTAuthStore"):
        if sid := facts.get(number, "domainsid"):
            for thumbprint in facts.get(number, "certthumbprints") or ():
                trusting[str(thumbprint).upper()].append(store.object(sid, DOMAIN))
    by_certipy = _published_by_certipy(facts)
    for number in facts.described("EnterpriseCA"):
        hosts, templates = (
            facts.sources(number, "HostsCAService"),
            facts.sources(number, "PublishedTo"),
        )
        domains = (
            trusting[thumbprint.upper()]
            if (thumbprint := facts.get(number, "certthumbprint"))
            else []
        )
        if listed := store.readings[Reading.CERTIPY].get(number):
            templates |= by_certipy.pop(listed[0], set())
            hosts = hosts or _named(facts, COMPUTER, listed[1])
            domains = domains if thumbprint and trusting else _assumed_domains(facts, number)
        domains = [domain for domain in domains if _serves(facts, hosts, domain)]
        if domains:
            enrol = (facts.right(number, "Enroll"),)
            yield Authority(number, sorted(set(domains)), hosts, enrol, sorted(templates))
    for template in sorted(set().union(*by_certipy.values())):
        if not facts.sources(template, "PublishedTo"):
            yield Authority(None, _assumed_domains(facts, template), frozenset(), (), [template])


def _serves(facts: Facts, hosts: frozenset[int], domain: int) -> bool:
    """Not if its host is known to be off, or in another forest. A missing host proves nothing."""

    def is_foreign(host: int) -> bool:
        own = facts.domain(host)
        return {own, domain} <= facts.store.raw and own not in facts.forest(domain)

    return not hosts or not all(facts.is_off(host) or is_foreign(host) for host in hosts)


def _published_by_certipy(facts: Facts) -> dict[str, set[int]]:
    published = defaultdict(set)
    for number, names in facts.store.readings[Reading.CERTIPY].items():
        for name in names if facts.store.kinds[number] == "CertTemplate" else ():
            published[name].add(number)
    return published


def _assumed_domains(facts: Facts, number: int) -> list[int]:
    """Certipy has no thumbprints, so a CA is taken to be valid in its own domain."""
    if sid := facts.get(number, "domainsid"):
        return [facts.store.object(sid, DOMAIN)]
    named = _named(facts, DOMAIN, facts.get(number, "domain") or "")
    return sorted(named) or facts.described(DOMAIN)


def _named(facts: Facts, kind: str, name: str) -> frozenset[int]:
    found = (
        n for n in facts.described(kind) if (facts.get(n, "name") or "").upper() == name.upper()
    )
    return frozenset(found if name else ())
