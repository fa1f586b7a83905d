"""The edges through certificate services: GoldenCert, ESC1 and ESC4."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache
from itertools import product

from decoyjax.formats.bloodhound.kinds import DOMAIN
from decoyjax.formats.bloodhound.membership import Membership
from decoyjax.formats.bloodhound.store import Store

_ENROL = ("Enroll", "GenericAll", "AllExtendedRights")
_CONTROL = ("Owns", "GenericAll", "WriteDacl", "WriteOwner")

Holders = Callable[..., set[int]]
"""Given an object and kinds of edge, those who have one of them to it."""


def derive_certificate_edges(store: Store, membership: Membership) -> None:
    sources = cache(store.sources_by_target)

    def holders(target: int, *kinds: str) -> set[int]:
        return {source for kind in kinds for source in sources(kind).get(target, ())}

    for authority, domains in _valid_authorities(store):
        store.link_all(holders(authority, "HostsCAService"), "GoldenCert", domains)
        enrolled = holders(authority, "Enroll")
        for template in holders(authority, "PublishedTo"):
            for kind, rights in _abuses(store, template, holders):
                abusers = membership.holding_all(*rights, enrolled)
                store.link_all(abusers, kind, domains)
                for abuser, domain in product(abusers, domains):
                    store.grounds[abuser, kind, domain].add(template)


def _valid_authorities(store: Store) -> Iterator[tuple[int, list[int]]]:
    """Each enterprise CA, and the domains that accept its certificates for logging on."""
    roots, trusted, authorities = defaultdict(set), defaultdict(set), []
    for number in sorted(store.raw):
        match store.kinds[number], store.get(number, "domainsid"):
            case "RootCA", str(sid):
                roots[sid.upper()] |= _thumbprints(store, number, "certthumbprint")
            case "NTAuthStore", str(sid):
                trusted[sid.upper()] |= _thumbprints(store, number, "certthumbprints")
            case "EnterpriseCA", _:
                authorities.append(number)
    for authority in authorities:
        own = _thumbprints(store, authority, "certthumbprint")
        chain = own | _thumbprints(store, authority, "certchain")
        sids = [sid for sid in trusted if own & trusted[sid] and chain & roots[sid]]
        if sids:
            yield authority, [store.object(sid, DOMAIN) for sid in sids]


def _thumbprints(store: Store, number: int, key: str) -> set[str]:
    value = store.get(number, key)
    listed = value if isinstance(value, list) else [value]
    return {each.upper() for each in listed if isinstance(each, str)}


def _abuses(store: Store, template: int, holders: Holders) -> Iterator[tuple[str, list[set[int]]]]:
    """Each way to abuse a template, with the holders of each right that it takes."""
    enrol = holders(template, *_ENROL)
    names_anyone = store.get(template, "enrolleesuppliessubject")
    unapproved = not store.get(template, "requiresmanagerapproval")
    logs_on = store.get(template, "authenticationenabled") and (
        store.get(template, "schemaversion") == 1
        or store.get(template, "authorizedsignatures") == 0
    )
    if logs_on and names_anyone and unapproved:
        yield "ADCSESC1", [enrol]
    yield "ADCSESC4", [holders(template, *_CONTROL)]
    yield "ADCSESC4", [holders(template, "GenericWrite"), enrol]
    if logs_on and not (names_anyone and unapproved):
        # He needs the right to each flag that still stands in his way.
        flags = {"WritePKINameFlag": names_anyone, "WritePKIEnrollmentFlag": unapproved}
        yield "ADCSESC4", [*(holders(template, flag) for flag in flags if not flags[flag]), enrol]
