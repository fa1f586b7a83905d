"""The records of SharpHound and BloodHound.py, versions 3 to 6.

A file gives its type after its records, and its version is unreliable. So a record is read by the
keys that it has, and its kind is set once the file has ended.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from decoyjax.errors import InputError
from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN, GROUP, USER, trust_kind
from decoyjax.formats.bloodhound.store import Store, lower_keys

Record = Mapping[str, Any]

ENTRA = (
    "this is an Entra ID (Azure) collection, and only Active Directory is read. "
    "Name a collection of SharpHound or BloodHound.py."
)
_BESIDE_PROPERTIES = ("domainsid", "isdc", "unconstraineddelegation")
_OUTGOING = {
    "allowedtodelegate": "AllowedToDelegate",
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
_LOCAL_GROUPS = {"544": "AdminTo", "555": "CanRDP", "562": "ExecuteDCOM", "580": "CanPSRemote"}
_OLD_RIGHTS = {
    ("ExtendedRight", "All"): "AllExtendedRights",
    ("ExtendedRight", "User-Force-Change-Password"): "ForceChangePassword",
    ("WriteProperty", "All"): "GenericWrite",
}
_CA_RIGHTS = ("ManageCA", "ManageCertificates", "Enroll")


def read_record(store: Store, entry: Any) -> int | None:
    """Read one entry of a file's list. Gives the object's number, if the entry is an object."""
    if isinstance(entry, str):
        store.deleted.add(store.object(entry))
        return None
    record = lower_keys(entry)
    if str(record.get("kind")).startswith("AZ"):
        raise InputError(ENTRA)
    if "usersid" in record or "userid" in record:
        _session(store, record, None)
        store.sessions_collected.update(_objects(store, [record.get("computersid")]))
        return None
    number = store.object(record["objectidentifier"])
    if "results" in record:
        _lone_local_group(store, record)
        return None
    beside = {key: record[key] for key in _BESIDE_PROPERTIES if record.get(key)}
    store.record(number, lower_keys(record.get("properties")) | beside)
    store.raw.add(number)
    if record.get("isdeleted") is True:
        store.deleted.add(number)
    for read in (_rights, _references, _memberships, _sessions, _local_groups, _policies, _trusts):
        read(store, record, number)
    store.check_room()
    return number


def _results(result: Any, key: str = "results") -> list[Any]:
    """What was collected. Version 3 has bare lists."""
    if isinstance(result, list):
        return result
    if result and result.get("Collected") and "Results" in result:
        return result["Results"] or []
    fields = lower_keys(result)
    return (fields.get("collected") and fields.get(key)) or []


def _reference(entry: Any) -> tuple[str, str | None]:
    if isinstance(entry, str):
        return entry, None
    if "ObjectIdentifier" in entry:
        return entry["ObjectIdentifier"], entry.get("ObjectType")
    fields = lower_keys(entry)
    identifier = fields.get("objectidentifier") or fields.get("memberid") or ""
    return identifier, fields.get("objecttype") or fields.get("membertype")


def _objects(store: Store, entries: Iterable[Any] | None, kind: str | None = None) -> list[int]:
    if not entries:
        return []
    references = map(_reference, filter(None, entries))
    return [store.object(identifier, own or kind) for identifier, own in references if identifier]


def _rights(store: Store, record: Record, number: int) -> None:
    entries = record.get("aces") or []
    rights = [_right(entry) for entry in entries if entry]
    # What a CA enforces is in its registry. The directory has only a copy.
    registry = record.get("caregistrydata")
    security = registry and lower_keys(lower_keys(registry).get("casecurity"))
    if security and security.get("collected"):
        rights = [right for right in rights if right[2] not in _CA_RIGHTS]
        rights += map(_right, _results(security, "data"))
    for principal, kind, right in rights:
        if principal and right:
            store.link(store.object(principal, kind), right, number)


def _right(entry: Record) -> tuple[Any, Any, Any]:
    # Most of a collection is these entries, so the usual spelling takes a short cut.
    if "PrincipalSID" in entry and "RightName" in entry and "AceType" not in entry:
        return entry["PrincipalSID"], entry.get("PrincipalType"), entry["RightName"]
    fields = lower_keys(entry)
    right, detail = fields.get("rightname"), fields.get("acetype")
    if right in ("ExtendedRight", "WriteProperty") and detail:
        right = _OLD_RIGHTS.get((right, detail), detail)
    return fields.get("principalsid"), fields.get("principaltype"), right


def _references(store: Store, record: Record, number: int) -> None:
    for key in record.keys() & _OUTGOING.keys():
        store.link_all([number], _OUTGOING[key], _objects(store, record[key]))
    for key in record.keys() & _INCOMING.keys():
        store.link_all(_objects(store, record[key]), _INCOMING[key], [number])
    for key in record.keys() & _OLD_CHILDREN.keys():
        store.link_all([number], "Contains", _objects(store, record[key], _OLD_CHILDREN[key]))
    for parent in _objects(store, [record.get("containedby")]):
        store.link(parent, "Contains", number)
    if host := record.get("hostingcomputer"):
        store.link(store.object(host, COMPUTER), "HostsCAService", number)
    for service in map(lower_keys, record.get("spntargets") or ()):
        if computer := service.get("computersid"):
            kind = service.get("service") or "SQLAdmin"
            store.link(number, kind, store.object(computer, COMPUTER))


def _memberships(store: Store, record: Record, number: int) -> None:
    for identifier, kind in map(_reference, filter(None, record.get("members") or ())):
        if identifier.startswith("DN="):
            store.link_later((("distinguishedname", identifier[3:].upper()),), "MemberOf", number)
        elif identifier:
            store.link(store.object(identifier, kind), "MemberOf", number)
    if group := record.get("primarygroupsid"):
        store.primary_groups.append(len(store))
        store.link(number, "MemberOf", store.object(group, GROUP))


def _sessions(store: Store, record: Record, number: int) -> None:
    for key in ("sessions", "privilegedsessions", "registrysessions"):
        if result := record.get(key):
            if isinstance(result, list) or lower_keys(result).get("collected"):
                store.sessions_collected.add(number)
            for session in _results(result):
                _session(store, lower_keys(session), number)


def _session(store: Store, session: Record, computer: int | None) -> None:
    if named := session.get("computersid") or session.get("computerid"):
        computer = store.object(named, COMPUTER)
    if (user := session.get("usersid") or session.get("userid")) and computer is not None:
        store.link(computer, "HasSession", store.object(user, USER))


def _local_groups(store: Store, record: Record, computer: int) -> None:
    members = {
        _reference(group)[0].upper(): _objects(store, _results(group))
        for group in record.get("localgroups") or ()
    }
    allowed = _remote_logon(store, record, members)
    for identifier, inside in members.items():
        right = _LOCAL_GROUPS.get(identifier.rpartition("-")[2])
        if right == "CanRDP" and allowed is not None and not allowed.issuperset(inside):
            store.remote_desktop.append((computer, frozenset(inside), allowed))
        elif right and inside:
            store.link_all(inside, right, [computer])


def _remote_logon(
    store: Store, record: Record, members: Mapping[str, list[int]]
) -> frozenset[int] | None:
    """Who may log on remotely, with local groups replaced by their members. None if not known."""
    for right in map(lower_keys, record.get("userrights") or ()):
        if right.get("privilege") == "SeRemoteInteractiveLogonRight" and right.get("collected"):
            holders = {_reference(entry)[0].upper() for entry in _results(right) if entry}
            local = (members[group] for group in holders & members.keys())
            return frozenset(_objects(store, holders - members.keys())).union(*local)
    return None


def _lone_local_group(store: Store, record: Record) -> None:
    """In a file of local groups, a group's id is that of its computer and a number."""
    computer, _, ending = record["objectidentifier"].rpartition("-")
    if ending in _LOCAL_GROUPS and computer.upper().startswith("S-1-5-21-"):
        members = _objects(store, _results(record))
        store.link_all(members, _LOCAL_GROUPS[ending], [store.object(computer, COMPUTER)])


def _policies(store: Store, record: Record, number: int) -> None:
    """Group policies, and local groups as they give them or as old collectors list them."""
    for link in map(lower_keys, record.get("links") or ()):
        if link.get("guid"):
            store.link(store.object(link["guid"], "GPO"), "GPLink", number)
    if changes := lower_keys(record.get("gpochanges")):
        computers = _objects(store, changes.get("affectedcomputers"), COMPUTER)
    elif record.keys() & _OLD_CHILDREN.keys():
        changes, computers = record, _objects(store, record.get("computers"), COMPUTER)
    else:
        changes, computers = record, [number]
    for key in changes.keys() & _LOCAL_RIGHTS.keys():
        store.link_all(_objects(store, _results(changes[key])), _LOCAL_RIGHTS[key], computers)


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
