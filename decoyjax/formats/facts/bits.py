"""Sets of facts as rows of 64-bit words, and their names and labels."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from decoyjax.formats.names import LazyNames
from decoyjax.problem.attempts import DETECTED

START = "start"


def pack(sets: Sequence[Iterable[int]], size: int) -> np.ndarray:
    """[len(sets), W] words for sets of bit numbers below `size`."""
    width = 8 * max(1, -(-size // 64))
    rows = [sum(1 << bit for bit in set(bits)).to_bytes(width, "little") for bits in sets]
    return np.frombuffer(b"".join(rows), "<u8").reshape(len(sets), width // 8)


def distinct(sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows, and the index among them of each given row."""
    words = sets.shape[1]
    keys = sets if words == 1 else sets.view(f"V{8 * words}")
    unique, inverse = np.unique(keys.ravel(), return_inverse=True)
    return unique.view(sets.dtype).reshape(-1, words), inverse


def facts_in(name: str) -> list[str]:
    """The facts that a state's name lists."""
    return name[1:-1].split(" + ")


class FactSetNames(LazyNames):
    """The start, then states named like "{access(1,0) + root(2,0)}", then the built-in sensor."""

    def __init__(self, held: np.ndarray, facts: Sequence[str], implied: Mapping[int, int]) -> None:
        self.held, self.facts, self.implied = held, facts, implied
        self.names: dict[str, str] = {}
        """What each fact that was renamed is called now."""

    def renamed(self, names: Mapping[str, str]) -> "FactSetNames":
        other = FactSetNames(self.held, [names.get(x, x) for x in self.facts], self.implied)
        other.names = {**self.names, **names}
        return other

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        """A state is still found under the former names of its facts."""
        if self.names and isinstance(value, str) and value.startswith("{"):
            value = "{" + " + ".join(self.names.get(x, x) for x in facts_in(value)) + "}"
        return super().index(value, start, stop)

    def __len__(self) -> int:
        return len(self.held) + 1

    def _spell(self, index: int) -> str:
        if index in (0, len(self.held)):
            return DETECTED if index else START
        bits = np.flatnonzero(np.unpackbits(self.held[index].view(np.uint8), bitorder="little"))
        spoken = set(bits.tolist()) - {self.implied.get(bit) for bit in bits.tolist()}
        return "{" + " + ".join(self.facts[bit] for bit in sorted(spoken)) + "}"

    def _find(self, name: str) -> int:
        if name in (START, DETECTED):
            return 0 if name == START else len(self.held)
        bits = [self.facts.index(fact) for fact in facts_in(name)]
        bits += [self.implied[bit] for bit in bits if bit in self.implied]
        return int((self.held == pack([bits], len(self.facts))).all(axis=1).argmax())


class FactLabels(Mapping[str, np.ndarray]):
    """The states that hold each fact. A fact that was left out has none."""

    def __init__(self, held: np.ndarray, facts: Sequence[str], known: Sequence[str]) -> None:
        self.held = held
        self.bits: dict[str, list[int]] = {fact: [] for fact in known}
        for bit, fact in enumerate(facts):
            self.bits[fact].append(bit)

    def __len__(self) -> int:
        return len(self.bits)

    def __iter__(self) -> Iterator[str]:
        return iter(self.bits)

    def __contains__(self, label: object) -> bool:
        return label in self.bits

    def __getitem__(self, label: str) -> np.ndarray:
        holds = np.zeros(len(self.held), bool)
        for bit in self.bits[label]:
            holds |= self.held[:, bit // 64] & np.uint64(1 << bit % 64) != 0
        return np.flatnonzero(holds)

    def gained(self, labels: Iterable[str]) -> list[str]:
        """Those of `labels` that some state has, and the start has not."""
        later = np.bitwise_or.reduce(self.held) & ~self.held[0]
        flags = np.unpackbits(later.view(np.uint8), bitorder="little")
        return [label for label in dict.fromkeys(labels) if flags[self.bits[label]].any()]
