"""What a collector learns from the machines themselves: computers, controllers and CAs."""

from functools import reduce
from typing import NamedTuple

from decoyjax.formats.bloodhound.fields import (
    Record,
    objects,
    reference,
    references,
    results,
    value_at,
    was_collected,
)
from decoyjax.formats.bloodhound.kinds import COMPUTER, GROUP, LOCAL_GROUPS, USER, Reading
from decoyjax.formats.bloodhound.reasons import Change, Origin, Remedy
from decoyjax.formats.bloodhound.store import Store, lower_keys

_VALUES: dict[str, tuple[Reading, *tuple[str, ...]]] = {
    "ntlmregistrydata": (Reading.NTLM_RESTRICTION, "RestrictSendingNtlmTraffic"),
    "smbinfo": (Reading.SMB_SIGNING, "SigningEnabled"),
    "iswebclientrunning": (Reading.WEB_CLIENT,),
}
"""By a computer's field, a reading and its key in that field's result."""
_REGISTRY = {
    "dcregistrydata": {
        "strongcertificatebindingenforcement": Reading.STRONG_BINDING,
        "certificatemappingmethods": Reading.MAPPING_METHODS,
    },
    "caregistrydata": {"isuserspecifiessanenabled": Reading.SAN_FLAG},
}
_SESSIONS = ("sessions", "privilegedsessions", "registrysessions")
_FIELDS = frozenset(
    [*_SESSIONS, *_VALUES, *_REGISTRY, "localgroups", "userrights", "httpenrollmentendpoints"]
)
_BUILT_IN = "S-1-5-32-"


class RemoteLogon(NamedTuple):
    """Who may log on remotely to a computer whose Remote Desktop Users may not."""

    holders: frozenset[int]
    local_kinds: tuple[str, ...]
    """The edges of those who hold the right through a local group, such as AdminTo."""


def read_machine(store: Store, record: Record, number: int) -> None:
    if _FIELDS.isdisjoint(record):
        return
    _sessions(store, record, number)
    _local_groups(store, record, number)
    _settings(store, record, number)
    _authority(store, record, number)


def _sessions(store: Store, record: Record, number: int) -> None:
    for key in _SESSIONS:
        if (result := record.get(key)) and was_collected(result):
            store.readings[Reading.SESSIONS][number] = True
            for session in results(result):
                read_session(store, lower_keys(session), number)


def read_session(store: Store, session: Record, computer: int | None) -> None:
    if named := session.get("computersid") or session.get("computerid"):
        computer = store.object(named, COMPUTER)
    if computer is not None:
        store.readings[Reading.SESSIONS][computer] = True
        if user := session.get("usersid") or session.get("userid"):
            store.link(computer, "HasSession", store.object(user, USER))


def _local_groups(store: Store, record: Record, computer: int) -> None:
    groups = filter(was_collected, record.get("localgroups") or ())
    members = {reference(group)[0].upper(): objects(store, results(group)) for group in groups}
    controller = store.get(computer, "isdc") or str(record.get("primarygroupsid")).endswith("-516")
    for identifier, inside in members.items():
        if not (inside or identifier.endswith("-544")):
            continue
        # A controller has no groups of its own. It uses the domain's, whose ids start with a name.
        built_in = controller and _BUILT_IN in identifier and not identifier.startswith("S-1-")
        _local_group(store, identifier, inside, computer, built_in=bool(built_in))
    for right in map(lower_keys, record.get("userrights") or ()):
        if right.get("privilege") == "SeRemoteInteractiveLogonRight" and right.get("collected"):
            store.readings[Reading.USER_RIGHTS][computer] = _remote_logon(store, right, members)


def _local_group(
    store: Store, identifier: str, members: list[int], computer: int, *, built_in: bool = False
) -> None:
    if not (kind := LOCAL_GROUPS.get(identifier.rpartition("-")[2])):
        return
    if kind == "AdminTo":
        store.readings[Reading.LOCAL_GROUPS][computer] = True
    for member in members:
        origin: int = Origin.LISTED
        if built_in:
            group = store.object(identifier, GROUP)
            origin = store.origin(Change(Remedy.MEMBERSHIP, (member, group)))
        store.link(member, kind, computer, origin)


def _remote_logon(store: Store, right: Record, members: dict[str, list[int]]) -> RemoteLogon | None:
    """None if all Remote Desktop Users may log on, or if a group with the right is unknown."""
    holders, kinds = set(), set()
    for identifier, kind in references(results(right)):
        identifier = identifier.upper()
        local = LOCAL_GROUPS.get(identifier.rpartition("-")[2])
        if local == "CanRDP":
            return None
        if local:
            kinds.add(local)
        elif identifier in members:
            holders.update(members[identifier])
        elif kind == "LocalGroup":
            return None
        if identifier not in members and (not local or _BUILT_IN in identifier):
            holders.add(store.object(identifier, kind))
    return RemoteLogon(frozenset(holders), tuple(sorted(kinds)))


def read_lone_local_group(store: Store, record: Record) -> None:
    """In a file of local groups, a group's id is that of its computer and a number."""
    identifier = record["objectidentifier"].upper()
    computer, _, ending = identifier.rpartition("-")
    if ending in LOCAL_GROUPS and computer.startswith("S-1-5-21-") and was_collected(record):
        members = objects(store, results(record))
        _local_group(store, identifier, members, store.object(computer, COMPUTER))


def _settings(store: Store, record: Record, number: int) -> None:
    for field in record.keys() & _VALUES.keys():
        if was_collected(record[field]):
            reading, *keys = _VALUES[field]
            store.readings[reading][number] = reduce(value_at, ("Result", *keys), record[field])
    for field in record.keys() & _REGISTRY.keys():
        for key, reading in _REGISTRY[field].items():
            if was_collected(entry := value_at(record[field], key)):
                store.readings[reading][number] = value_at(entry, "value")


def _authority(store: Store, record: Record, number: int) -> None:
    if not record.keys() & {"caregistrydata", "httpenrollmentendpoints"}:
        return
    agents = value_at(record.get("caregistrydata"), "enrollmentagentrestrictions")
    if was_collected(agents):
        entries = map(lower_keys, results(agents, "restrictions"))
        store.readings[Reading.ENROLMENT_AGENTS][number] = [_agent(store, x) for x in entries]
    if (endpoints := record.get("httpenrollmentendpoints")) is not None:
        answers = [
            lower_keys(value_at(each, "result")) for each in endpoints if was_collected(each)
        ]
        relayable = any(map(_takes_relays, answers))
        if relayable or len(answers) == len(endpoints):
            store.readings[Reading.WEB_ENROLMENT][number] = relayable


def _agent(store: Store, entry: Record) -> tuple[list[int], list[int] | None]:
    """Whom a restriction allows, and for which templates. None is all of them."""
    allowed = entry.get("accesstype") == "AccessAllowedCallback"
    templates = None if entry.get("alltemplates") else objects(store, [entry.get("template")])
    return objects(store, [entry.get("agent")] * allowed), templates


def _takes_relays(endpoint: Record) -> bool:
    unprotected = endpoint.get("adcswebenrollmenthttps") and not endpoint.get(
        "adcswebenrollmentepa"
    )
    return bool(endpoint.get("adcswebenrollmenthttp") or unprotected)
