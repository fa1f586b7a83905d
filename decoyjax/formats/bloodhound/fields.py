"""The shapes that recur in a collector's records: references, results and permissions."""

from collections.abc import Iterable, Mapping
from typing import Any

from decoyjax.formats.bloodhound.reasons import Hashed, Origin
from decoyjax.formats.bloodhound.store import Store, lower_keys

Record = Mapping[str, Any]
Ace = tuple[Any, Any, Any, Any, Any]
"""The principal, its kind, the right, whether it is inherited, and the hash of its source."""

_OLD_RIGHTS = {
    ("ExtendedRight", "All"): "AllExtendedRights",
    ("ExtendedRight", "User-Force-Change-Password"): "ForceChangePassword",
    ("WriteProperty", "All"): "GenericWrite",
}


def was_collected(result: Any) -> bool:
    """Version 3 has bare lists."""
    return isinstance(result, list) or bool(value_at(result, "Collected"))


def results(result: Any, key: str = "Results") -> list[Any]:
    """What was collected."""
    if isinstance(result, list):
        return result
    return (value_at(result, "Collected") and value_at(result, key)) or []


def reference(entry: Any) -> tuple[str, str | None]:
    """An id, which is "" for null, and perhaps a kind."""
    if isinstance(entry, str):
        return entry, None
    if "ObjectIdentifier" in entry:
        return entry["ObjectIdentifier"] or "", entry.get("ObjectType")
    fields = lower_keys(entry)
    identifier = fields.get("objectidentifier") or fields.get("memberid") or ""
    return identifier, fields.get("objecttype") or fields.get("membertype")


def references(entries: Iterable[Any] | None) -> list[tuple[str, str | None]]:
    return [found for found in map(reference, filter(None, entries)) if found[0]] if entries else []


def objects(store: Store, entries: Iterable[Any] | None, kind: str | None = None) -> list[int]:
    if not entries:
        return []
    return [store.object(x, own or kind) for x, own in map(reference, filter(None, entries)) if x]


def value_at(record: Any, key: str) -> Any:
    """By the usual spelling, which is quick, or else by any."""
    if not record:
        return None
    return record[key] if key in record else lower_keys(record).get(key.lower())


def ace(entry: Record) -> Ace:
    # Most of a collection is these entries, so the usual spelling takes a short cut.
    if "PrincipalSID" in entry and "IsInherited" in entry and "AceType" not in entry:
        get = entry.get
        if right := get("RightName"):
            inherited = entry["IsInherited"]
            return (
                entry["PrincipalSID"],
                get("PrincipalType"),
                right,
                inherited,
                get("InheritanceHash"),
            )
    get = lower_keys(entry).get
    right, detail = get("rightname"), get("acetype")
    if right in ("ExtendedRight", "WriteProperty") and detail:
        right = _OLD_RIGHTS.get((right, detail), detail)
    return (
        get("principalsid"),
        get("principaltype"),
        right,
        get("isinherited"),
        get("inheritancehash"),
    )


def link_aces(store: Store, aces: Iterable[Ace], number: int) -> None:
    origins: tuple[int, int] = Origin.EXPLICIT, Origin.INHERITED
    for principal, kind, right, inherited, digest in aces:
        if principal and right:
            origin = origins[bool(inherited)]
            if inherited and digest:
                origin = store.origin(Hashed(digest.upper()))
            store.link(store.object(principal, kind), right, number, origin)
