"""What follows from being an account, a controller or a domain."""

from collections import defaultdict

from decoyjax.formats.bloodhound.kinds import (
    COMPUTER,
    DOMAIN,
    GROUP,
    SPECIAL_IDENTITIES,
    SYSTEM_USERS,
    TRUSTS,
    USER,
)
from decoyjax.formats.bloodhound.reasons import BySource, Origin, Remedy
from decoyjax.formats.bloodhound.rules.facts import Facts

_GUEST, _KRBTGT = "-501", "-502"
_ROASTS = {
    "hasspn": ("Kerberoast", Remedy.SERVICE_NAMES),
    "dontreqpreauth": ("ASREPRoast", Remedy.PREAUTHENTICATION),
}


def automatic_groups(facts: Facts) -> None:
    """Every account but Guest is in Authenticated Users, which is in Everyone.

    An export has these edges where its query asked for them, so it gets them only for roasting.
    """
    store, roasting = facts.store, bool(_roastable(facts))
    objects = facts.described if roasting else facts.collected
    accounts = defaultdict(list)
    for account in objects(USER, COMPUTER):
        if not store.ids[account].endswith(SYSTEM_USERS):
            accounts[facts.domain_sid(account)].append(account)
    names = {
        sid: next(filter(None, (facts.get(n, "domain") for n in own)), None)
        for sid, own in accounts.items()
    }
    names |= {store.ids[n]: name for n in objects(DOMAIN) if (name := facts.get(n, "name"))}
    members = store.sources_by_target("MemberOf")
    for sid, name in names.items():
        if not (name := name or (roasting and (sid or "UNKNOWN"))):
            continue
        authenticated = _well_known(facts, name, "S-1-5-11", "AUTHENTICATED USERS")
        everyone = _well_known(facts, name, "S-1-1-0", "EVERYONE")
        facts.authenticated[sid] = authenticated
        usual = [store.number[x] for x in (f"{sid}-513", f"{sid}-515") if x in store.number]
        guests = [store.number[sid + _GUEST]] if sid + _GUEST in store.number else []
        others = set(accounts[sid]).difference(guests, *(members.get(x, ()) for x in usual))
        store.link_all([*usual, *others], "MemberOf", [authenticated], Origin.STRUCTURE)
        store.link_all([authenticated, *guests], "MemberOf", [everyone], Origin.STRUCTURE)


def _well_known(facts: Facts, domain: str, sid: str, name: str) -> int:
    number = facts.store.object(f"{domain}-{sid}", GROUP)
    if not facts.get(number, "name"):
        facts.store.record(number, {"name": f"{name}@{domain.upper()}"})
    return number


def special_identities(facts: Facts) -> None:
    """Anyone can log on as an enabled Guest, or in a way that makes him one of these."""
    store = facts.store
    for sid, authenticated in facts.authenticated.items():
        prefix = store.ids[authenticated].removesuffix("S-1-5-11")
        claimed = [store.number.get(prefix + ending) for ending in SPECIAL_IDENTITIES]
        if (guest := store.number.get(sid + _GUEST)) is not None and facts.get(guest, "enabled"):
            claimed.append(guest)
        found = [number for number in claimed if number is not None]
        store.link_all([store.number[prefix + "S-1-1-0"]], "ClaimSpecialIdentity", found)


def controllers_and_delegation(facts: Facts) -> None:
    store = facts.store
    for account in facts.collected(USER, COMPUTER):
        if account in facts.controllers:
            kind = "DCFor"
        elif facts.get(account, "unconstraineddelegation"):
            kind = "CoerceToTGT"
        else:
            continue
        if sid := facts.domain_sid(account):
            store.link(account, kind, store.object(sid, DOMAIN))


def replication(facts: Facts) -> None:
    """Whoever may replicate a domain's secrets has its password hashes, or its LAPS passwords."""
    with_laps = defaultdict(list)
    for computer in facts.described(COMPUTER):
        if facts.get(computer, "haslaps"):
            with_laps[facts.domain_sid(computer)].append(computer)
    for domain in facts.store.sources_by_target("GetChanges"):
        if facts.store.kinds[domain] != DOMAIN:
            continue
        for kind, second, targets in [
            ("DCSync", "GetChangesAll", [domain]),
            ("SyncLAPSPassword", "GetChangesInFilteredSet", with_laps[facts.store.ids[domain]]),
        ]:
            rights = facts.right(domain, "GetChanges"), facts.right(domain, second)
            facts.link_holders(BySource(rights), kind, targets)


def trust_keys(facts: Facts) -> None:
    """A domain has the password of its trust account in each domain that it trusts."""
    store = facts.store
    trusting = {
        (store.ids[trusted], f"{netbios.upper()}$"): domain
        for domain, _, trusted, _ in store.rows_of(*TRUSTS).tolist()
        if (netbios := facts.get(domain, "netbios"))
    }
    for user in facts.collected(USER) if trusting else ():
        key = facts.domain_sid(user), (facts.get(user, "samaccountname") or "").upper()
        if key in trusting:
            store.link(trusting[key], "HasTrustKeys", user)


def protected_objects(facts: Facts) -> None:
    """AdminSDHolder's permissions are copied onto the privileged accounts and groups every hour."""
    holders = {
        facts.domain_sid(number): number
        for number in facts.collected("Container")
        if (facts.get(number, "name") or "").upper().startswith("ADMINSDHOLDER@")
        or (facts.get(number, "distinguishedname") or "")
        .upper()
        .startswith("CN=ADMINSDHOLDER,CN=SYSTEM,")
    }
    for number in facts.collected(USER, GROUP, COMPUTER) if holders else ():
        if (protected := facts.get(number, "adminsdholderprotected")) is None:
            protected = facts.get(number, "admincount") and facts.get(number, "isaclprotected")
        if protected and (holder := holders.get(facts.domain_sid(number))) is not None:
            facts.store.link(holder, "ProtectAdminGroups", number)


def roasting(facts: Facts) -> None:
    """Any account can ask for a ticket that is sealed with such a user's password."""
    for user, key in _roastable(facts):
        kind, remedy = _ROASTS[key]
        origin = facts.store.origin(facts.setting(remedy, user))
        facts.store.link_all(facts.authenticated.values(), kind, [user], origin)


def _roastable(facts: Facts) -> list[tuple[int, str]]:
    """The passwords of krbtgt and of managed accounts are too long to crack."""
    return [
        (user, key)
        for user in facts.described(USER)
        for key in _ROASTS
        if facts.get(user, key)
        and not (facts.is_off(user) or facts.is_managed(user))
        and not facts.store.ids[user].endswith(_KRBTGT)
    ]
