"""State names that are spelt only when asked for, so that large models hold no strings."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any


class LazyNames(Sequence[str]):
    """A sequence of names in which `index` and `in` need no search through strings."""

    @abstractmethod
    def _spell(self, index: int) -> str: ...

    @abstractmethod
    def _find(self, name: str) -> int:
        """The only index that could have this name. May raise ValueError."""

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        return self._spell(chosen) if isinstance(chosen, int) else list(map(self._spell, chosen))

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        found = self._find(value) if isinstance(value, str) else -1
        if found not in range(len(self))[start:stop] or self._spell(found) != value:
            raise ValueError(f"no state is named {value!r}")
        return found

    def __contains__(self, value: object) -> bool:
        try:
            return self.index(value) >= 0
        except ValueError:
            return False


class NumberNames(LazyNames):
    """States named "0", "1" and so on."""

    def __init__(self, count: int) -> None:
        self.size = count

    def __len__(self) -> int:
        return self.size

    def _spell(self, index: int) -> str:
        return str(index)

    def _find(self, name: str) -> int:
        return int(name)


class RenamedNames(LazyNames):
    """`own` names, with some replaced."""

    def __init__(self, own: Sequence[str], names: Mapping[str, str]) -> None:
        self.own, self.names = own, names
        self.former = {name: old for old, name in names.items() if old in own}

    def __len__(self) -> int:
        return len(self.own)

    def _spell(self, index: int) -> str:
        return self.names.get(self.own[index], self.own[index])

    def _find(self, name: str) -> int:
        return self.own.index(self.former.get(name, name))


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts h2 before h10."""
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(12), name), name
