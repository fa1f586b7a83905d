"""The edges that no file lists, because they follow from several facts together."""

from collections import defaultdict
from collections.abc import Iterator

from decoyjax.formats.bloodhound.certificates import derive_certificate_edges
from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN, GROUP, USER
from decoyjax.formats.bloodhound.membership import Membership, closure
from decoyjax.formats.bloodhound.store import Store


def derive_edges(store: Store) -> None:
    _implicit_memberships(store)
    _controllers_and_delegation(store)
    membership = Membership(store)
    for computer, members, allowed in store.remote_desktop:
        store.link_all(membership.holding_all(members, allowed), "CanRDP", [computer])
    _replication(store, membership)
    derive_certificate_edges(store, membership)


def _domain_sid(store: Store, account: int) -> str:
    """An account's SID is that of its domain and a number."""
    return (store.get(account, "domainsid") or store.ids[account].rpartition("-")[0]).upper()


def _accounts(store: Store) -> Iterator[int]:
    return (number for number in sorted(store.raw) if store.kinds[number] in (USER, COMPUTER))


def _implicit_memberships(store: Store) -> None:
    """Domain Users and Domain Computers are in Authenticated Users, which is in Everyone."""
    names = {
        _domain_sid(store, n): name for n in _accounts(store) if (name := store.get(n, "domain"))
    }
    for number in store.raw:
        if store.kinds[number] == DOMAIN and (name := store.get(number, "name")):
            names[store.ids[number]] = name
    for sid, name in names.items():
        authenticated = _well_known(store, name, "S-1-5-11", "AUTHENTICATED USERS")
        store.link(authenticated, "MemberOf", _well_known(store, name, "S-1-1-0", "EVERYONE"))
        for group in (f"{sid}-513", f"{sid}-515"):
            if group in store.number:
                store.link(store.number[group], "MemberOf", authenticated)


def _well_known(store: Store, domain: str, sid: str, name: str) -> int:
    number = store.object(f"{domain}-{sid}", GROUP)
    if not store.get(number, "name"):
        store.record(number, {"name": f"{name}@{domain.upper()}"})
    return number


def _controllers_and_delegation(store: Store) -> None:
    """Before version 6, only the group Domain Controllers tells which computers are such."""
    if not store.raw:
        return
    members = store.sources_by_target("MemberOf")
    controllers = closure((g for g in members if store.ids[g].endswith("-516")), members)
    for account in _accounts(store):
        if store.kinds[account] == COMPUTER and (
            account in controllers or store.get(account, "isdc")
        ):
            kind = "DCFor"
        elif store.get(account, "unconstraineddelegation"):
            kind = "CoerceToTGT"
        else:
            continue
        if sid := _domain_sid(store, account):
            store.link(account, kind, store.object(sid, DOMAIN))


def _replication(store: Store, membership: Membership) -> None:
    """Whoever may replicate a domain's secrets has its password hashes, or its LAPS passwords."""
    secrets = store.sources_by_target("GetChangesAll")
    filtered = store.sources_by_target("GetChangesInFilteredSet")
    with_laps = defaultdict(list)
    for number, properties in store.properties.items():
        if properties.get("haslaps") and store.kinds[number] == COMPUTER:
            with_laps[_domain_sid(store, number)].append(number)
    for domain, changes in store.sources_by_target("GetChanges").items():
        if store.kinds[domain] == DOMAIN:
            rights = (changes, secrets.get(domain, ()))
            for holder in membership.holding_all(*rights):
                store.link(holder, "DCSync", domain)
                store.grounds[holder, "DCSync", domain] |= membership.granting(holder, *rights)
            holders = membership.holding_all(changes, filtered.get(domain, ()))
            store.link_all(holders, "SyncLAPSPassword", with_laps[store.ids[domain]])
