"""Write what a collector would see of a Domain."""

import json
import zipfile
from collections import defaultdict

from tests.formats.bloodhound.domain import NAME, POLICY_FIELDS, SID


def collect(domain, path):
    files = defaultdict(list)
    for thing in domain.things.values():
        own = _FIELDS.get(thing.kind, lambda *_: {})(domain, thing)
        files[thing.kind.lower().replace("policy", "policie") + "s"].append(
            _record(domain, thing) | own
        )
    with zipfile.ZipFile(path, "w") as archive:
        for kind, data in files.items():
            archive.writestr(f"{kind}.json", json.dumps({"data": data, "meta": {"type": kind}}))
    return path


def _refs(things):
    return [{"ObjectIdentifier": thing.id, "ObjectType": thing.kind} for thing in things]


def _result(**values):
    return {"Collected": True, **values}


def _hash(place, principal, right, reach):
    return f"{place.id} {principal.id} {right} {reach}"


def _record(domain, thing):
    flags = {key: value for key, value in thing.flags.items() if not key.startswith("_")}
    name = thing.name if thing is domain.root else f"{thing.name}@{NAME}".upper()
    passed = [_hash(thing, *entry) for entry in thing.entries if entry[2] != "self"]
    return {
        "ObjectIdentifier": thing.id,
        "Properties": {"name": name, "domain": NAME, "domainsid": SID, **flags},
        "ContainedBy": thing.parent and _refs([thing.parent])[0],
        "IsACLProtected": thing.protected,
        "InheritanceHashes": passed * domain.hashes,
        "Aces": list(_aces(domain, thing)),
    }


def _aces(domain, thing):
    def ace(principal, right, **more):
        return {"PrincipalSID": principal.id, "RightName": right, "IsInherited": False} | more

    if thing.owner:
        yield ace(thing.owner, "Owns")
    yield from (ace(who, right) for who, right, reach in thing.entries if reach in ("self", "all"))
    for below, place in zip(thing.line(), thing.line()[1:], strict=False):
        if below.protected:
            break
        for entry in (entry for entry in place.entries if entry[2] in ("all", thing.kind)):
            digest = _hash(place, *entry) if domain.hashes else None
            yield ace(*entry[:2], IsInherited=True, InheritanceHash=digest)


def _policies_on(domain, computer):
    blocked = False
    for place in computer.line()[1:]:
        yield from (
            x for x, unit, forced in domain.links if unit is place and (forced or not blocked)
        )
        blocked |= place.flags.get("blocksinheritance", False)


def _unit(domain, unit):
    links = [(policy, enforced) for policy, place, enforced in domain.links if place is unit]
    given = [pair for policy, _ in links for pair in policy.lists["local"]]
    changes = {
        key: _refs(x for own, x in given if own == rid) for rid, key in POLICY_FIELDS.items()
    }
    below = _refs(computer for computer in domain.all("Computer") if unit in computer.line())
    return {
        "Links": [{"GUID": policy.id, "IsEnforced": enforced} for policy, enforced in links],
        "GPOChanges": changes | {"AffectedComputers": below},
    }


def _computer(domain, computer):
    flags, lists = computer.flags, computer.lists
    if flags.get("isdc"):
        keys = {
            "StrongCertificateBindingEnforcement": "_binding",
            "CertificateMappingMethods": "_mapping",
        }
        registry = {key: _result(Value=flags[own]) for key, own in keys.items()}
        return {"PrimaryGroupSID": f"{SID}-516", "DCRegistryData": registry}
    given = [pair for policy in _policies_on(domain, computer) for pair in policy.lists["local"]]
    members = {rid: lists[rid] + [x for own, x in given if own == rid] for rid in POLICY_FIELDS}
    usual = ["544"] if lists["remote"] else ["544", "555"]
    remote = _refs(lists["remote"]) + [{"ObjectIdentifier": f"{computer.id}-{x}"} for x in usual]
    return {
        "PrimaryGroupSID": f"{SID}-515",
        "LocalGroups": [
            _result(ObjectIdentifier=f"{computer.id}-{rid}", Results=_refs(inside))
            for rid, inside in members.items()
        ],
        "UserRights": [_result(Privilege="SeRemoteInteractiveLogonRight", Results=remote)],
        "Sessions": _result(Results=[{"UserSID": user.id} for user in lists["sessions"]]),
        "AllowedToDelegate": _refs(lists["delegates"]),
        "AllowedToAct": _refs(lists["actors"]),
        "SmbInfo": _result(Result={"SigningEnabled": flags.get("_signs")}),
        "IsWebClientRunning": _result(Result=flags.get("_web")),
        "NTLMRegistryData": _result(Result={"RestrictSendingNtlmTraffic": flags.get("_ntlm")}),
    }


def _authority(domain, authority):
    flags = authority.flags
    return {
        "HostingComputer": domain.host.id,
        "EnabledCertTemplates": _refs(domain.all("CertTemplate")),
        "CARegistryData": {"IsUserSpecifiesSanEnabled": _result(Value=flags["_san"])},
        "HttpEnrollmentEndpoints": [_result(Result={"ADCSWebEnrollmentHTTP": flags["_http"]})],
    }


_FIELDS = {
    "OU": _unit,
    "Computer": _computer,
    "EnterpriseCA": _authority,
    "Group": lambda _, group: {"Members": _refs(group.lists["members"])},
    "IssuancePolicy": lambda _, policy: {"GroupLink": _refs(policy.lists["group"])[0]},
    "User": lambda _, user: {
        "PrimaryGroupSID": f"{SID}-513",
        "HasSIDHistory": _refs(user.lists["history"]),
    },
}
