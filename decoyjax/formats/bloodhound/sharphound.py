"""The records of SharpHound and BloodHound.py, versions 3 to 6.

A file gives its type after its records, and its version is unreliable. So a record is read by the
keys that it has, and its kind is set once the file has ended.
"""

import re
from typing import Any

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound.certipy import kind_in_certipy, read_certipy
from decoyjax.formats.bloodhound.fields import (
    Record,
    ace,
    link_aces,
    objects,
    reference,
    references,
    results,
    was_collected,
)
from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN, GROUP, USER, Reading, trust_kind
from decoyjax.formats.bloodhound.machines import read_lone_local_group, read_machine, read_session
from decoyjax.formats.bloodhound.reasons import Origin
from decoyjax.formats.bloodhound.store import Store, lower_keys

ENTRA = (
    "this is an Entra ID (Azure) collection, and only Active Directory is read. "
    "Name a collection of SharpHound or BloodHound.py."
)
_BESIDE_PROPERTIES = (
    *("domainsid", "isdc", "unconstraineddelegation", "isaclprotected", "inheritancehashes"),
)
_OUTGOING = {
    "hassidhistory": "HasSIDHistory",
    "dumpsmsapassword": "DumpSMSAPassword",
    "childobjects": "Contains",
}
_INCOMING = {"allowedtoact": "AllowedToAct", "enabledcerttemplates": "PublishedTo"}
_OLD_CHILDREN = {"users": USER, "computers": COMPUTER, "childous": "OU"}
_LOCAL_RIGHTS = {
    "localadmins": "AdminTo",
    "remotedesktopusers": "CanRDP",
    "dcomusers": "ExecuteDCOM",
    "psremoteusers": "CanPSRemote",
}
_CA_RIGHTS = ("ManageCA", "ManageCertificates", "Enroll")
_ID = re.compile(r"S-1-\d|[\dA-F]{8}-[\dA-F]{4}-", re.IGNORECASE)


def read_record(store: Store, entry: Any) -> int | None:
    """Read one entry of a file's list. Gives the object's number, if it is of the file's type."""
    if isinstance(entry, str):
        store.deleted.add(store.object(entry))
        return None
    record = lower_keys(entry)
    if str(record.get("kind")).startswith("AZ"):
        raise InputError(ENTRA)
    if "usersid" in record or "userid" in record:
        return read_session(store, record, None)
    number = store.object(record["objectidentifier"])
    if "results" in record:
        return read_lone_local_group(store, record)
    properties = lower_keys(record.get("properties"))
    if kind := kind_in_certipy(properties):
        return read_certipy(store, record, properties, kind)
    store.record(number, properties | {k: record[k] for k in _BESIDE_PROPERTIES if record.get(k)})
    store.raw.add(number)
    if record.get("isdeleted") is True:
        store.deleted.add(number)
    for read in (_rights, _references, _services, _memberships, read_machine, _policies, _trusts):
        read(store, record, number)
    store.check_room()
    return number


def _rights(store: Store, record: Record, number: int) -> None:
    aces = [ace(entry) for entry in record.get("aces") or () if entry]
    # What a CA enforces is in its registry. The directory has only a copy.
    registry = record.get("caregistrydata")
    if registry and was_collected(security := lower_keys(registry).get("casecurity")):
        store.readings[Reading.CA_SECURITY][number] = True
        aces = [entry for entry in aces if entry[2] not in _CA_RIGHTS]
        aces += map(ace, filter(None, results(security, "data")))
    link_aces(store, aces, number)


def _references(store: Store, record: Record, number: int) -> None:
    for key in filter(record.get, _OUTGOING):
        store.link_all([number], _OUTGOING[key], objects(store, record[key]))
    for key in filter(record.get, _INCOMING):
        store.link_all(objects(store, record[key]), _INCOMING[key], [number])
    for key in filter(record.get, _OLD_CHILDREN):
        store.link_all([number], "Contains", objects(store, record[key], _OLD_CHILDREN[key]))
    if (parent := record.get("containedby")) and (found := reference(parent))[0]:
        store.link(store.object(*found), "Contains", number)
    if host := record.get("hostingcomputer"):
        store.link(store.object(host, COMPUTER), "HostsCAService", number)
    if group := record.get("grouplink"):
        store.link_all([number], "OIDGroupLink", objects(store, [group], GROUP))


def _services(store: Store, record: Record, number: int) -> None:
    for identifier, kind in references(record.get("allowedtodelegate")):
        if _ID.search(identifier):
            store.link(number, "AllowedToDelegate", store.object(identifier, kind))
        else:  # A host's name, perhaps inside the name of a service.
            host = identifier.split("/")[:2][-1].partition(":")[0].upper()
            match = (("kind", COMPUTER.upper()), ("name", host))
            store.link_later(number, "AllowedToDelegate", match, Origin.LISTED)
    for service in map(lower_keys, record.get("spntargets") or ()):
        if computer := service.get("computersid"):
            kind = service.get("service") or "SQLAdmin"
            store.link(number, kind, store.object(computer, COMPUTER))


def _memberships(store: Store, record: Record, number: int) -> None:
    for identifier, kind in references(record.get("members")):
        if identifier.startswith("DN="):
            match = (("distinguishedname", identifier[3:].upper()),)
            store.link_later(match, "MemberOf", number, Origin.LISTED)
        else:
            store.link(store.object(identifier, kind), "MemberOf", number)
    if group := record.get("primarygroupsid"):
        store.link(number, "MemberOf", store.object(group, GROUP), Origin.STRUCTURE)


def _policies(store: Store, record: Record, number: int) -> None:
    """Group policies, and local groups as they give them or as old collectors list them."""
    for link in map(lower_keys, record.get("links") or ()):
        if link.get("guid"):
            key = store.object(link["guid"], "GPO"), number
            store.links[key] = store.links.get(key, False) or bool(link.get("isenforced"))
    if changes := record.get("gpochanges"):
        changes = lower_keys(changes)
        computers = changes.get("affectedcomputers")
    elif record.keys() & _OLD_CHILDREN.keys():
        changes, computers = record, record.get("computers")
    else:
        return _old_local_groups(store, record, number)
    affected = objects(store, computers, COMPUTER)
    for key in changes.keys() & _LOCAL_RIGHTS.keys():
        if members := objects(store, results(changes[key])):
            store.policy_groups.append((number, _LOCAL_RIGHTS[key], members, affected))


def _old_local_groups(store: Store, record: Record, computer: int) -> None:
    for key in record.keys() & _LOCAL_RIGHTS.keys():
        store.link_all(objects(store, results(record[key])), _LOCAL_RIGHTS[key], [computer])
    # Version 3 has an empty list where it learnt nothing, and every computer has an administrator.
    if (admins := record.get("localadmins")) and was_collected(admins):
        store.readings[Reading.LOCAL_GROUPS][computer] = True


def _trusts(store: Store, record: Record, domain: int) -> None:
    for trust in map(lower_keys, record.get("trusts") or ()):
        if not trust.get("targetdomainsid"):
            continue
        other = store.object(trust["targetdomainsid"], DOMAIN)
        if not store.get(other, "name"):
            store.record(other, {"name": trust.get("targetdomainname")})
        direction = str(trust.get("trustdirection")).lower()
        kind = trust_kind(trust.get("trusttype"))
        across = kind == "CrossForestTrust"
        if direction in ("inbound", "bidirectional", "1", "3"):
            store.link(other, kind, domain)
            if across and trust.get("tgtdelegationenabled"):
                store.link(other, "AbuseTGTDelegation", domain)
        if direction in ("outbound", "bidirectional", "2", "3"):
            store.link(domain, kind, other)
            if across and trust.get("sidfilteringenabled") is False:
                store.link(other, "SpoofSIDHistory", domain)
