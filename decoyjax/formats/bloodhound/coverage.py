"""What a collection lacks, and which paths could therefore not be checked."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.formats.bloodhound.kinds import (
    COMPUTER,
    DOMAIN,
    GROUP,
    SYSTEM_USERS,
    TRUSTS,
    USER,
    Reading,
)
from decoyjax.formats.bloodhound.reasons import Origin, Remedy
from decoyjax.formats.bloodhound.rules.facts import Facts

_CA, _TEMPLATE = "EnterpriseCA", "CertTemplate"
_CERTIFICATE_PATHS = "paths through certificates (ESC1 to ESC13, GoldenCert)"
_LISTS = {
    USER: ("users", "paths from or through users"),
    GROUP: ("groups", "paths through groups"),
    COMPUTER: ("computers", "paths through computers"),
    DOMAIN: ("domains", "DCSync and trusts"),
    "OU": ("OUs", "rights on OUs"),
    "GPO": ("group policies", "rights on group policies"),
    "Container": ("containers", "rights on AdminSDHolder"),
}
"""Each kind of object, and what is missed without any."""
_SHOWN_BY = {
    Remedy.LOCAL_GROUP: Reading.LOCAL_GROUPS,
    Remedy.SAN_FLAG: Reading.SAN_FLAG,
    Remedy.WEB_ENROLMENT: Reading.WEB_ENROLMENT,
    Remedy.SMB_SIGNING: Reading.SMB_SIGNING,
}
_NAMED = 3


class _Count(NamedTuple):
    seen: int
    total: int
    of: str

    def __str__(self) -> str:
        return f"{self.seen:,} of {self.total:,} {self.of}"


def _answered(facts: Facts, machines: Collection[int], of: str, *readings: Reading) -> _Count:
    seen = set(machines).intersection(*(facts.store.readings[each] for each in readings))
    return _Count(len(seen), len(machines), of)


def _having(facts: Facts, objects: Collection[int], of: str, *keys: str) -> _Count:
    properties = facts.store.properties
    seen = sum(all(key in properties[number] for key in keys) for number in objects)
    return _Count(seen, len(objects), of)


def _computers(facts: Facts, *readings: Reading) -> _Count:
    return _answered(facts, facts.collected(COMPUTER), "computers", *readings)


def _registries(facts: Facts) -> tuple[_Count, _Count]:
    binding = Reading.STRONG_BINDING, Reading.MAPPING_METHODS
    return (
        _answered(facts, facts.collected(_CA), "CAs", Reading.SAN_FLAG),
        _answered(facts, facts.controllers, "controllers", *binding),
    )


def coverage(facts: Facts) -> Iterator[str]:
    if not facts.store.raw:
        listed = _answered(facts, facts.described(COMPUTER), "computers", Reading.SESSIONS)
        yield from [f"Sessions are listed on {listed}."] * bool(listed.total)
        return
    if (sessions := _computers(facts, Reading.SESSIONS)).total:
        groups, rights = (_computers(facts, x) for x in (Reading.LOCAL_GROUPS, Reading.USER_RIGHTS))
        yield (
            f"Sessions were collected on {sessions}, local groups on {groups.seen:,} and user "
            f"rights on {rights.seen:,}."
        )
    if counts := [str(count) for count in _registries(facts) if count.total]:
        yield f"Registry data was collected on {' and '.join(counts)}."


def answered(facts: Facts) -> dict[Remedy, frozenset[int]]:
    """For the changes that only a machine can show: the last objects on which one would show."""
    readings, controllers = facts.store.readings, facts.controllers
    found = {remedy: frozenset(readings[reading]) for remedy, reading in _SHOWN_BY.items()}
    settings = {
        Remedy.STRONG_BINDING: _answered(facts, controllers, "", Reading.STRONG_BINDING),
        Remedy.UPN_MAPPING: _answered(facts, controllers, "", Reading.MAPPING_METHODS),
        Remedy.LDAP_SIGNING: _having(facts, controllers, "", "ldapsigning"),
        Remedy.CHANNEL_BINDING: _having(facts, controllers, "", "ldapsepa"),
    }
    domains = facts.collected(DOMAIN)
    return found | {
        remedy: frozenset(domains if 0 < count.seen == count.total else ())
        for remedy, count in settings.items()
    }


def blind_spots(facts: Facts, names: Sequence[str]) -> Iterator[str]:
    yield from facts.store.gaps
    if not facts.store.raw:
        yield "An export has only the edges that its query returned, so no others could be checked."
        yield from _partly(_roasting(facts, facts.described(USER)))
        sessions = _answered(facts, facts.described(COMPUTER), "computers", Reading.SESSIONS)
        if sessions.seen < sessions.total:
            yield f"Sessions are listed on {sessions}, so paths through others may be missing."
        return
    yield from _missing_lists(facts)
    yield from _partly(_machines(facts))
    yield from _partly(_roasting(facts, facts.collected(USER)))
    yield from _certificates(facts)
    yield from _trusts(facts, names)


_Check = tuple[str, Sequence[_Count], str]
"""What was collected, on how many, and what could not be checked on the others."""


def _partly(checks: Iterable[_Check]) -> Iterator[str]:
    for what, counts, paths in checks:
        if short := [count for count in counts if count.seen < count.total]:
            where = " on the others" * any(count.seen for count in short)
            on = _joined(list(map(str, short)))
            yield f"{what} collected on {on}, so {paths} could not be checked{where}."


def _machines(facts: Facts) -> Iterator[_Check]:
    yield "Sessions were", [_computers(facts, Reading.SESSIONS)], "HasSession"
    local = "AdminTo, CanRDP, CanPSRemote and ExecuteDCOM"
    yield "Local groups were", [_computers(facts, Reading.LOCAL_GROUPS)], local
    yield "User rights were", [_computers(facts, Reading.USER_RIGHTS)], "limits on CanRDP"
    authorities, controllers = _registries(facts)
    yield "Registry data was", [authorities], "ESC6"
    yield "Registry data was", [controllers], "ESC6b, ESC9 and ESC10"
    relays = [
        _computers(facts, Reading.NTLM_RESTRICTION, Reading.SMB_SIGNING, Reading.WEB_CLIENT),
        _having(facts, facts.controllers, "controllers", "ldapsigning", "ldapsepa"),
        _answered(facts, facts.collected(_CA), "CAs", Reading.WEB_ENROLMENT),
    ]
    yield "NTLM and signing settings were", relays, "NTLM relays"


def _roasting(facts: Facts, users: Sequence[int]) -> Iterator[_Check]:
    accounts = [number for number in users if not facts.store.ids[number].endswith(SYSTEM_USERS)]
    counts = [_having(facts, accounts, "users", "hasspn", "dontreqpreauth")]
    yield "Kerberos settings were", counts, "roasting"


def _missing_lists(facts: Facts) -> Iterator[str]:
    missing = [words for kind, words in _LISTS.items() if not facts.collected(kind)]
    origins = facts.store.rows()[:, 3]
    if not np.isin(origins, [Origin.EXPLICIT, Origin.INHERITED]).any():
        missing.append(("permissions", "rights on any object"))
    if facts.collected(GROUP) and Origin.LISTED not in facts.store.rows_of("MemberOf")[:, 3]:
        missing.append(("group members", "memberships"))
    if missing:
        what, paths = zip(*missing, strict=True)
        yield f"No {_joined(what, 'or')} were collected, so {_joined(paths)} could not be checked."


def _certificates(facts: Facts) -> Iterator[str]:
    store = facts.store
    if by_certipy := store.readings[Reading.CERTIPY]:
        yield (
            "Certipy's files have no thumbprints, so their CAs are taken to be trusted, and to let "
            "everyone enrol if they are not listed."
        )
    authorities = [n for n in facts.collected(_CA) if n not in by_certipy]
    if not (authorities or by_certipy):
        yield f"No CAs were collected, so {_CERTIFICATE_PATHS} could not be checked."
    stores = {facts.domain(number) for number in facts.described("NTAuthStore")}
    judged = [
        facts.get(number, "certthumbprint") and (domain is None or stores & facts.forest(domain))
        for number, domain in zip(authorities, map(facts.domain, authorities), strict=True)
    ]
    if unknown := len(authorities) - sum(map(bool, judged)) * bool(stores):
        yield (
            f"The NTAuth store or the thumbprint is missing for {unknown:,} of "
            f"{len(authorities):,} CAs, so their {_CERTIFICATE_PATHS} could not be checked."
        )
    published = set(store.rows_of("PublishedTo")[:, 0].tolist())
    known = published & store.properties.keys()
    keys = "authenticationenabled", "enrolleesuppliessubject", "effectiveekus", "schemaversion"
    whole = _having(facts, known, "published templates", *keys)._replace(total=len(published))
    checks: list[_Check] = [("All settings were", [whole], "ESC1 to ESC13")]
    if not facts.collected("IssuancePolicy") and published:
        yield "No issuance policies were collected, so ESC13 could not be checked."
    else:
        policies = _having(facts, known, "published templates", "certificatepolicy")
        checks.append(("Issuance policies were", [policies], "ESC13"))
    yield from _partly(checks)


def _trusts(facts: Facts, names: Sequence[str]) -> Iterator[str]:
    tied = set(facts.store.rows_of(*TRUSTS)[:, [0, 2]].ravel().tolist())
    if absent := sorted(names[number] for number in map(int, tied - facts.store.raw)):
        more = [f"{len(absent) - _NAMED:,} more"] * (len(absent) > _NAMED)
        yield (
            f"Nothing was collected in {_joined(absent[:_NAMED] + more)}, so paths from there over "
            "a trust could not be checked."
        )
    netbios = _having(facts, tied & facts.store.raw, "domains with trusts", "netbios")
    yield from _partly([("NetBIOS names were", [netbios], "HasTrustKeys")])


def _joined(words: Sequence[str], conjunction: str = "and") -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
