"""Where a right on an object is set: on the object, above it, or on AdminSDHolder."""

from collections.abc import Iterator

from decoyjax.formats.bloodhound.evidence import Evidence
from decoyjax.formats.bloodhound.reasons import Change, Hashed, Origin, Remedy

_SPELLINGS = {
    right + ending: (right, f"{right}Raw", f"{right}LimitedRights")
    for right in ("Owns", "WriteOwner")
    for ending in ("", "Raw", "LimitedRights")
}
"""The rules for owners give one entry different kinds of edge on different objects."""


def plain_right(kind: str) -> str:
    return _SPELLINGS.get(kind, (kind,))[0]


class Permissions:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._inherited: dict[tuple[int, str, int, int], list[Change]] = {}

    def sources(self, holder: int, kind: str, target: int, origin: int) -> list[Change]:
        """One change for each entry that this one may be a copy of. All of them must be made."""
        evidence = self._evidence
        stamp = evidence.stamped_by.get(target)
        if stamp is not None and self._entries(holder, kind, stamp):
            return [Change(Remedy.RIGHTS, (holder, stamp))]
        if origin == Origin.EXPLICIT:
            return [Change(Remedy.RIGHTS, (holder, target))]
        if (parent := next(evidence.ancestors(target, inheriting=True), None)) is None:
            return [Change(Remedy.INHERITED_RIGHT, (holder, target), plain_right(kind))]
        if (key := (holder, kind, parent, origin)) not in self._inherited:
            line = [parent, *evidence.ancestors(parent, inheriting=True)]
            found = self._by_hash(holder, origin, line) or self._climb(holder, kind, line)
            self._inherited[key] = list(found)
        return self._inherited[key]

    def _by_hash(self, holder: int, origin: int, line: list[int]) -> list[Change]:
        reason, hashes = origin >= 0 and self._evidence.reasons[origin], self._evidence.hashes
        if not isinstance(reason, Hashed):
            return []
        return [
            Change(Remedy.RIGHTS, (holder, n)) for n in line if reason.hash in hashes.get(n, ())
        ]

    def _climb(self, holder: int, kind: str, line: list[int]) -> Iterator[Change]:
        """The files do not say which entries are passed down, so each that is set above may be."""
        explained = False
        for ancestor in line:
            origins = self._entries(holder, kind, ancestor)
            if Origin.EXPLICIT in origins:
                yield Change(Remedy.RIGHTS, (holder, ancestor))
            if origins:
                explained = origins == {Origin.EXPLICIT}
        if not explained:
            yield Change(Remedy.INHERITED_RIGHT, (holder, line[-1]), plain_right(kind))

    def _entries(self, holder: int, kind: str, target: int) -> set[int]:
        origins, spellings = self._evidence.origins(holder), _SPELLINGS.get(kind, (kind,))
        found = {origin for each in spellings for origin in origins.get((each, target), ())}
        return found - {Origin.EXPORTED}
