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


def sources_of_right(
    evidence: Evidence, holder: int, kind: str, target: int, origin: int
) -> Iterator[Change]:
    """One change for each entry that this one may be a copy of. All of them must be made."""
    stamp = evidence.stamped_by.get(target)
    if stamp is not None and _entries(evidence, holder, kind, stamp):
        yield Change(Remedy.RIGHTS, (holder, stamp))
    elif origin == Origin.EXPLICIT:
        yield Change(Remedy.RIGHTS, (holder, target))
    else:
        ancestors = list(evidence.ancestors(target, inheriting=True))
        if origin >= 0 and isinstance(reason := evidence.reasons[origin], Hashed):
            sources = [n for n in ancestors if reason.hash in evidence.hashes.get(n, ())]
            yield from (Change(Remedy.RIGHTS, (holder, source)) for source in sources)
            if sources:
                return
        yield from _climb(evidence, holder, kind, [target, *ancestors])


def _climb(evidence: Evidence, holder: int, kind: str, line: list[int]) -> Iterator[Change]:
    """The files do not say which entries are passed down, so each that is set above may be."""
    explained = False
    for ancestor in line[1:]:
        origins = _entries(evidence, holder, kind, ancestor)
        if Origin.EXPLICIT in origins:
            yield Change(Remedy.RIGHTS, (holder, ancestor))
        if origins:
            explained = origins == {Origin.EXPLICIT}
    if not explained:
        yield Change(Remedy.INHERITED_RIGHT, (holder, line[-1]), plain_right(kind))


def _entries(evidence: Evidence, holder: int, kind: str, target: int) -> set[int]:
    origins = evidence.origins(holder)
    spellings = _SPELLINGS.get(kind, (kind,))
    found = {origin for each in spellings for origin in origins.get((each, target), ())}
    return found - {Origin.EXPORTED}
