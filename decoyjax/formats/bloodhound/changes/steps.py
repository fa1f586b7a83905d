"""The steps of an earlier plan, looked up in today's directory."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from decoyjax.formats.bloodhound.changes.catalogue import CATALOGUE, LOCAL_GROUP_NAMES
from decoyjax.formats.bloodhound.directory import Directory
from decoyjax.formats.bloodhound.kinds import CHANCES, NO_CONTROL
from decoyjax.formats.bloodhound.names import ObjectLabels
from decoyjax.formats.bloodhound.reasons import Change, Origin, Remedy

_FIELD = re.compile(r"\{(\w+)\}")
_ORIGINS = {
    Remedy.RIGHTS: (Origin.EXPLICIT, Origin.INHERITED),
    Remedy.INHERITED_RIGHT: (Origin.EXPLICIT, Origin.INHERITED),
    Remedy.MEMBERSHIP: (Origin.LISTED,),
}
"""A collection without any edge of these origins was made without asking for them."""
_AT_THE_FIRST = (Remedy.SID_HISTORY, Remedy.SQL_SERVICE, Remedy.MANAGED_ACCOUNT)
_AT_THE_FIRST += (Remedy.SID_FILTERING, Remedy.TGT_DELEGATION)
"""These show in the record of their first object, and the others in that of their last."""
_DERIVED = ("ADCS", "Coerce", "GoldenCert")
"""How the kinds of edge begin that a gap anywhere may hide."""


class Edges(NamedTuple):
    """What a fix names. An end that it leaves open is None."""

    sources: np.ndarray | None
    kind: str
    targets: np.ndarray | None


class Steps(NamedTuple):
    directory: Directory
    labels: ObjectLabels
    """Over all objects, on a path or not."""
    spellings: Callable[[str], Sequence[str]]
    """The other names that the problem has given to a label or an action."""

    def objects(self, label: str) -> np.ndarray | None:
        """None if it names nothing, or only a deleted object."""
        for name in self.spellings(label):
            if name in self.labels and not (
                self.directory.deleted[found := self.labels[name]].all() and found.size
            ):
                return found
        return None

    def change(self, name: str) -> Change | None:
        """The change of this name, whether or not it is still to be made."""
        for remedy, entry in CATALOGUE.items():
            for fields in self._matches(name, _FIELD.split(entry.name)):
                detail = fields.pop("detail", "")
                indices = [self.labels[fields[key]][0] for key in sorted(fields)]
                return Change(remedy, tuple(self.directory.number[indices].tolist()), detail)
        return None

    def _matches(self, text: str, parts: list[str]) -> Iterator[dict[str, str]]:
        """`parts` has words and fields in turn. A name may hold the words, so all cuts count."""
        if not text.startswith(parts[0]):
            return
        text = text.removeprefix(parts[0])
        if len(parts) == 1:
            yield from [{}] * (not text)
            return
        for end in range(1, len(text) + 1):
            for rest in self._matches(text[end:], parts[2:]):
                if (
                    self._is_kind(text[:end])
                    if parts[1] == "detail"
                    else self._is_object(text[:end])
                ):
                    yield {parts[1]: text[:end], **rest}

    def _is_object(self, name: str) -> bool:
        return self.labels.is_object(name) and self.objects(name) is not None

    def _is_kind(self, kind: str) -> bool:
        return kind in CHANCES or kind in self.directory.edge_kinds or kind in NO_CONTROL

    def edges(self, name: str) -> Edges | None:
        """For a fix that is named `at:action` or `action`."""
        for cut in (-1, *(n for n, char in enumerate(name) if char == ":")):
            sources = self.objects(name[:cut]) if cut >= 0 else None
            for action in self.spellings(name[cut + 1 :]) if cut < 0 or sources is not None else ():
                kind, _, target = action.partition(" ")
                if self._is_kind(kind) and (not target or self._is_object(target)):
                    return Edges(sources, kind, self.objects(target) if target else None)
        return None

    def exists(self, step: str) -> bool:
        return self.objects(step) is not None or bool(self.edges(step) or self.change(step))

    def is_open(self, fix: str) -> bool:
        directory = self.directory
        if edges := self.edges(fix):
            found = directory.edges_of(edges.kind)
            for ends, named in [
                (directory.source, edges.sources),
                (directory.target, edges.targets),
            ]:
                if named is not None:
                    found &= np.isin(directory.real[ends], directory.real[named])
            return bool(found.any())
        if not (change := self.change(fix)):
            return False
        return change in directory.evidence.undone or bool(directory.causes.undone_by(change))

    def would_show(self, fix: str) -> bool:
        """Whether the collection looked where the fix is made, so that finding nothing counts."""
        directory, evidence = self.directory, self.directory.evidence
        if edges := self.edges(fix):
            if edges.kind.startswith(_DERIVED) and directory.blind_spots:
                return False
            kinds = {"HasSession": Remedy.LOGONS, "MemberOf": Remedy.MEMBERSHIP}
            kinds |= dict.fromkeys(LOCAL_GROUP_NAMES, Remedy.LOCAL_GROUP)
            remedy = kinds.get(edges.kind, Remedy.EDGE)
            places = np.zeros(0, int) if edges.targets is None else edges.targets
        elif change := self.change(fix):
            remedy = change.remedy
            places = directory.index[[change.objects[0 if remedy in _AT_THE_FIRST else -1]]]
        else:
            return False
        if remedy is Remedy.LOGONS:  # Whoever has no session today may have one tomorrow.
            return False
        if not evidence.from_collector:
            return True
        if remedy in evidence.answered:
            numbers = directory.number[places].tolist()
            return bool(numbers) and evidence.answered[remedy].issuperset(numbers)
        asked = remedy not in _ORIGINS or np.isin(evidence.rows[:, 3], _ORIGINS[remedy]).any()
        return bool(asked and directory.described[directory.real[places]].all())

    def ids(self, step: str) -> dict[str, str]:
        """Of the objects that a step names, by those names."""
        directory = self.directory
        if (found := self.objects(step)) is not None:
            named = [*found] * any(map(self.labels.is_object, self.spellings(step)))
        elif edges := self.edges(step):
            ends = (x for x in (edges.sources, edges.targets) if x is not None and len(x) == 1)
            named = [x[0] for x in ends]
        else:
            change = self.change(step)
            named = [directory.index[number] for number in (change.objects if change else ())]
        spelt = ((x, directory.ids[n]) for n in named for x in self.spellings(directory.names[n]))
        return {name: identifier for name, identifier in spelt if name in step}

    def name_of(self, identifier: str) -> str | None:
        if not self._is_object(identifier):
            return None
        return self.directory.names[self.labels[identifier][0]]
