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
    if isinstance(result, list):
        return True
    return bool(result and (result.get("Collected") or lower_keys(result).get("collected")))


def results(result: Any, key: str = "results") -> list[Any]:
    """What was collected."""
    if isinstance(result, list):
        return result
    if result and result.get("Collected") and "Results" in result:
        return result["Results"] or []
    fields = lower_keys(result)
    return (fields.get("collected") and fields.get(key)) or []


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
    return [found for found in map(reference, filter(None, entries or ())) if found[0]]


def objects(store: Store, entries: Iterable[Any] | None, kind: str | None = None) -> list[int]:
    if not entries:
        return []
    return [store.object(identifier, own or kind) for identifier, own in references(entries)]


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
    for principal, kind, right, inherited, digest in aces:
        if principal and right:
            origin: int = Origin.INHERITED if inherited else Origin.EXPLICIT
            if inherited and digest:
                origin = store.origin(Hashed(digest.upper()))
            store.link(store.object(principal, kind), right, number, origin)
