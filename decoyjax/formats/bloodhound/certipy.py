"""Certipy's templates and CAs, which it may write into a file of group policies.

They are put into SharpHound's terms. Its `highvalue` marks a risky template, and is dropped.
"""

from decoyjax.formats.bloodhound.fields import Record, ace, link_aces
from decoyjax.formats.bloodhound.kinds import AGENT_USE, ANY_USE, CLIENT_USE, Reading
from decoyjax.formats.bloodhound.store import Store

_TEMPLATE_KEYS = {"template name", "client authentication", "enrollee supplies subject"}
_USES = {"client authentication": CLIENT_USE, "enrollment agent": AGENT_USE, "any purpose": ANY_USE}


def kind_in_certipy(properties: Record) -> str | None:
    """None for the objects of any other collector."""
    kind = properties.get("type")
    if kind == "Certificate Template" or not _TEMPLATE_KEYS.isdisjoint(properties):
        return "CertTemplate"
    return "EnterpriseCA" if kind == "Enrollment Service" or "ca name" in properties else None


def read_certipy(store: Store, record: Record, properties: Record, kind: str) -> None:
    number = store.object(record["objectidentifier"])
    store.kinds[number] = kind
    store.raw.add(number)
    store.record(number, {key: properties.get(key) for key in ("name", "domain", "domainsid")})
    (_template if kind == "CertTemplate" else _authority)(store, properties, number)
    aces = [ace(entry) for entry in record.get("aces") or () if entry]
    renamed = {"WriteProperty": "GenericWrite", "AutoEnroll": None}
    link_aces(store, [(*a[:2], renamed.get(a[2], a[2]), *a[3:]) for a in aces], number)


def _template(store: Store, properties: Record, number: int) -> None:
    get = properties.get
    signatures = get("authorized signatures required") or 0
    uses = [use for key, use in _USES.items() if get(key)]
    own = {
        "enrolleesuppliessubject": bool(get("enrollee supplies subject")),
        "authenticationenabled": bool(get("client authentication") or get("any purpose")),
        "requiresmanagerapproval": bool(get("requires manager approval")),
        "authorizedsignatures": signatures,
        # Where the version is not given, an agent may be able to use the template, as in 1.
        "schemaversion": get("schema version") or (2 if signatures else 1),
        "effectiveekus": uses or ["other"],
        "applicationpolicies": [AGENT_USE] * bool(signatures),
        "certificatenameflag": _flags(get("certificate name flag")),
        "enrollmentflag": _flags(get("enrollment flag")),
    }
    known = store.properties[number]  # SharpHound's record of the same template says more.
    store.record(number, {key: value for key, value in own.items() if key not in known})
    names = [str(name).upper() for name in get("certificate authorities") or ()]
    store.readings[Reading.CERTIPY][number] = names or [""] * bool(get("enabled"))


def _flags(flags: object) -> str:
    return ", ".join(map(str, flags)) if isinstance(flags, list) else ""


def _authority(store: Store, properties: Record, number: int) -> None:
    name, host = (str(properties.get(key) or "").upper() for key in ("ca name", "dns name"))
    store.readings[Reading.CERTIPY][number] = [name, host]
    for key, reading in [
        ("user specified san", Reading.SAN_FLAG),
        ("web enrollment", Reading.WEB_ENROLMENT),
    ]:
        if properties.get(key) in ("Enabled", "Disabled"):
            store.readings[reading][number] = properties[key] == "Enabled"
