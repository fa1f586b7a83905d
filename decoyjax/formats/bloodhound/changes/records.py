"""What a plan tells an administrator about one change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from string import Formatter
from typing import NamedTuple

import numpy as np

from decoyjax.formats.bloodhound.changes.catalogue import CATALOGUE, LOCAL_GROUP_NAMES, Entry
from decoyjax.formats.bloodhound.changes.cautions import cautions
from decoyjax.formats.bloodhound.changes.permissions import plain_right
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import COMPUTER, USER
from decoyjax.formats.bloodhound.reasons import Change, Remedy
from decoyjax.formats.bloodhound.tier_zero import leading_to

_MOST_NAMED = 4
_ENROLLERS = (Remedy.APPROVAL, Remedy.SUPPLIED_SUBJECT, Remedy.SAN_FLAG)


class Sentence(NamedTuple):
    """Without a full stop. Names stand apart, so that a page can escape and mark them."""

    wording: str
    """With a numbered field for each of `names`."""
    names: tuple[str, ...]

    def __str__(self) -> str:
        return self.wording.format(*self.names)


@dataclass(frozen=True)
class ChangeRecord:
    name: str
    """As a defense lists it under `fixes`."""
    kind: str
    """Such as "rights", "membership" or "approval"."""
    instruction: Sentence
    where: Sentence
    object_ids: tuple[str, ...]
    """Of the objects that it concerns. First come those in its name, A before B as in
    docs/bloodhound.md, and then any controllers on which it is made."""
    rights: tuple[str, ...]
    """The kinds of edge that it removes directly. Empty for a setting."""
    accounts: int
    """The number of enabled users and computers that lose something. 0 if that is not known."""
    loss: Sentence
    check: Sentence
    cautions: tuple[Sentence, ...]


def record_of(directory: Directory, name: str, change: Change) -> ChangeRecord:
    facts = directory.causes.undone_by(change)
    ends = directory.index[np.array([(s, t) for s, _, t in facts], int).reshape(-1, 2)]
    named = directory.index[list(change.objects)].tolist()
    rights = tuple(sorted({plain_right(kind) for _, kind, _ in facts}))
    entry = _entry(directory, change, rights)
    losers = _losers(directory, change, ends) if "{accounts}" in entry.loss else np.zeros(0, int)
    places = len(set(ends[:, 0 if change.remedy is Remedy.LOGONS else 1].tolist()))
    fields: dict[str, str | list[str]] = {str(n): [directory.names[x]] for n, x in enumerate(named)}
    fields |= _places(directory, change, facts) | {
        "detail": change.detail,
        "group": LOCAL_GROUP_NAMES.get(change.detail, ""),
        "rights": _rights(rights),
        "accounts": "1 account loses" if len(losers) == 1 else f"{len(losers):,} accounts lose",
        "objects": f"{places:,} {'object' if _is_permission(change) else 'computer'}"
        + "s" * (places != 1),
    }
    controllers = sorted(directory.index[list(directory.evidence.undone.get(change, ()))].tolist())
    warnings = [Sentence(x, (directory.names[n],)) for x, n in cautions(directory, change, losers)]
    return ChangeRecord(
        name=name,
        kind=change.remedy.name.lower(),
        instruction=_filled(entry.instruction, fields),
        where=_filled(entry.where, fields),
        object_ids=tuple(directory.ids[number] for number in named + controllers),
        rights=rights,
        accounts=len(losers),
        loss=_filled(entry.loss, fields),
        check=_filled(entry.check, fields),
        cautions=(*warnings, *[_filled(entry.caution, fields)] * bool(entry.caution)),
    )


def _is_permission(change: Change) -> bool:
    return change.remedy in (Remedy.RIGHTS, Remedy.INHERITED_RIGHT)


def _entry(directory: Directory, change: Change, rights: Sequence[str]) -> Entry:
    """Some rights are set in a place of their own, and an owner is replaced and not removed."""
    entry = CATALOGUE[change.remedy]
    if change.remedy is not Remedy.RIGHTS:
        return entry
    if "Owns" in rights:
        entry = entry._replace(check=entry.check + ", and name another owner")
    if list(rights) == ["Owns"]:
        entry = entry._replace(instruction="Give {1} an owner in Tier Zero, in place of {0}")
    elif "Owns" in rights:
        entry = entry._replace(
            instruction=entry.instruction + ", and give it an owner in Tier Zero"
        )
    if directory.kinds[directory.index[change.objects[1]]] == "EnterpriseCA":
        return entry._replace(where=entry.where + ", both on the CA itself and in the directory")
    if change.objects[1] in directory.evidence.stamped_by.values():
        return entry._replace(
            where=entry.where + ", from where they are copied to the protected objects",
            check=entry.check + ". An hour later, the same holds for the protected objects",
        )
    return entry


def _rights(rights: Sequence[str]) -> str:
    words = ["ownership" if right == "Owns" else right for right in rights] or ["the rights"]
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _losers(directory: Directory, change: Change, ends: np.ndarray) -> np.ndarray:
    """The accounts that hold what goes. Some may keep the same access by another way."""
    first, *others = directory.index[list(change.objects)].tolist()
    joins = directory.edges_of("MemberOf", "ClaimSpecialIdentity")
    if change.remedy is Remedy.MEMBERSHIP:
        kept = joins & ~((directory.source == first) & (directory.target == others[0]))
        found = _under(directory, others, joins) & ~_under(directory, others, kept)
    elif change.remedy is Remedy.POLICY_LINK:
        found = _inside(directory, ends[:, 1])
    elif change.remedy in _ENROLLERS:
        enrols = directory.edges_of("Enroll", "GenericAll", "AllExtendedRights")
        found = _under(directory, directory.source[enrols & (directory.target == first)], joins)
    else:
        holders = ends[:, 0] if change.remedy is Remedy.RESOURCE_DELEGATION else [first]
        found = _under(directory, holders, joins)
    accounts = (directory.kinds == USER) | (directory.kinds == COMPUTER)
    return np.flatnonzero(found & accounts & ~directory.disabled)


def _under(
    directory: Directory, groups: Sequence[int] | np.ndarray, joins: np.ndarray
) -> np.ndarray:
    return leading_to(directory, np.isin(np.arange(len(directory.ids)), groups), joins)


def _inside(directory: Directory, containers: np.ndarray) -> np.ndarray:
    start = np.isin(np.arange(len(directory.ids)), containers)
    return leading_to(directory, start, directory.edges_of("Contains"), forward=True)


def _places(
    directory: Directory, change: Change, facts: Sequence[tuple[int, str, int]]
) -> dict[str, str | list[str]]:
    """The further objects that some kinds of change name."""
    evidence = directory.evidence

    def names(numbers: Sequence[int] | set[int]) -> list[str]:
        return sorted(directory.names[directory.index[number]] for number in numbers)

    if change.remedy is Remedy.INHERITED_RIGHT:
        lines = [list(evidence.ancestors(target, inheriting=True)) for _, _, target in facts]
        everywhere = set(lines[0]).intersection(*lines) if lines else set()
        common = [number for line in lines[:1] for number in line if number in everywhere]
        return {"common": names([*common, change.objects[1]][:1])}
    if change.remedy is Remedy.POLICY_GROUP:
        here = directory.real[directory.target] == directory.index[change.objects[1]]
        linked = directory.number[directory.source[here & directory.edges_of("GPLink")]]
        return {"policies": names(set(linked.tolist())), "colon": ": " * bool(len(linked))}
    return {"controllers": names(evidence.undone.get(change, set())) or "the controllers"}


def _filled(template: str, fields: Mapping[str, str | list[str]]) -> Sentence:
    """Words go into the wording, and lists of names into numbered fields."""
    wording, names = "", {}
    for words, key, _, _ in Formatter().parse(template):
        value = "" if key is None else fields[key]
        if isinstance(value, list):
            shown = [f"{{{names.setdefault(name, len(names))}}}" for name in value[:_MOST_NAMED]]
            rest = len(value) - len(shown)
            value = ", ".join(shown) + f" and {rest:,} more" * bool(rest)
        wording += words + value
    return Sentence(wording, tuple(names))
