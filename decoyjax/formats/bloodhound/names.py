"""The names of objects, and the labels that select them."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from decoyjax.formats.bloodhound.kinds import COMPUTER, DOMAIN, GROUP, USER
from decoyjax.formats.names import LazyNames
from decoyjax.problem.attempts import DETECTED

TIER_ZERO, START, OWNED = "tier_zero", "start", "owned"
_PRINCIPALS = (USER, COMPUTER, GROUP, DOMAIN)


def unique_names(
    ids: Sequence[str], given: Sequence[str | None], kinds: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Printable ids, and a name for each object that means nothing else.

    Where a group and an OU share a name, the OU is "NAME (OU)". Two of one kind add their ids.
    """
    ids = [_printable(identifier) for identifier in ids]
    names = [_printable(name or identifier) for name, identifier in zip(given, ids, strict=True)]
    keys = [name.upper() for name in names]
    labels = {TIER_ZERO, START, OWNED, DETECTED, *kinds}
    taken = {name.upper() for name in labels.intersection(names)}
    taken |= {identifier for identifier, key in zip(ids, keys, strict=True) if identifier != key}
    uses = Counter(keys)
    shared = [n for n, key in enumerate(keys) if uses[key] > 1 or key in taken]
    principals = Counter(keys[n] for n in shared if kinds[n] in _PRINCIPALS)
    alike = Counter((keys[n], kinds[n]) for n in shared)
    for number in sorted(shared, key=ids.__getitem__):
        key, kind = keys[number], kinds[number]
        if kind not in _PRINCIPALS or principals[key] > 1 or key in taken:
            names[number] += f" ({kind if alike[key, kind] == 1 else ids[number]})"
            while (key := names[number].upper()) in uses or key in taken:
                names[number] += "'"
            taken.add(key)
    return ids, names


def _printable(text: str) -> str:
    if not text.isprintable():
        text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
    return text if text.isascii() else unicodedata.normalize("NFC", text)


class IndexedNames(LazyNames):
    """A list of names that finds one without a search."""

    def __init__(self, names: list[str]) -> None:
        self._names = names

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self._names)}

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def _spell(self, index: int) -> str:
        return self._names[index]

    def _find(self, name: str) -> int:
        return self._positions.get(name, -1)


class ObjectLabels(Mapping[str, np.ndarray]):
    """Lists the labels of sets, and also answers to each object's name and id, in any case.

    `position` gives each object's index. One with -1 is known but selects nothing, so that a
    problem file stays valid when the object loses its path.
    """

    def __init__(
        self,
        sets: Mapping[str, np.ndarray],
        names: Sequence[str],
        ids: Sequence[str],
        position: np.ndarray,
    ) -> None:
        self._sets, self._names, self._ids, self._position = sets, names, ids, position

    @cached_property
    def _objects(self) -> dict[str, int]:
        spellings = (self._ids, self._names)
        return {text.upper(): number for texts in spellings for number, text in enumerate(texts)}

    def is_object(self, label: str) -> bool:
        return label not in self._sets and label != DETECTED and label.upper() in self._objects

    def __getitem__(self, label: str) -> np.ndarray:
        if label in self._sets:
            found = self._position[self._sets[label]]
        elif label == DETECTED:
            raise KeyError(label)  # It is a state's own name, even if an object is called DETECTED.
        else:
            found = self._position[[self._objects[label.upper()]]]
        return found[found >= 0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sets)

    def __len__(self) -> int:
        return len(self._sets)
