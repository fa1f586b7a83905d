"""Facts and the rules that gain them, before any state is enumerated."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from decoyjax.errors import InputError, suggestion


class TooLargeError(InputError):
    """An enumeration was given up. One that remembers less may still fit."""


class Rule(NamedTuple):
    """An action that is open while its conditions hold and `fact` does not. Facts are indices."""

    action: str
    fact: int
    probability: float
    cost: float = 0.0
    all_of: tuple[int, ...] = ()
    any_of: tuple[int, ...] = ()
    """If not empty, one of these must hold too."""
    also: tuple[int, ...] = ()
    """Further facts that success brings."""
    defaulted: bool = False
    """Whether its chance is `default_probability`."""
    certain: bool = False
    """Whether it succeeds whatever chance its action is given."""

    def is_open(self, held: frozenset[int]) -> bool:
        sourced = not self.any_of or not held.isdisjoint(self.any_of)
        return sourced and self.fact not in held and held.issuperset(self.all_of)


@dataclass(frozen=True)
class FactModel:
    """An attacker who gains facts and never loses one."""

    facts: Sequence[str]
    rules: Sequence[Rule]
    groups: Mapping[str, Sequence[str]]
    """The actions under each exploit, vulnerability id or rule text."""
    hosts: Sequence[str]
    """What each fact is about."""
    goals: Sequence[str]
    """The facts that look like the attacker's goals."""
    lures: Sequence[str]
    """The facts that the file marks as honeypots."""
    places: Sequence[str] = ()
    """The facts that stand for a foothold on a host."""
    fixable: Sequence[str] = ()
    """The actions and groups that an administrator can fix, the narrowest first."""
    targets: Mapping[str, float] = field(default_factory=dict)
    implied: Mapping[int, int] = field(default_factory=dict)
    """A fact, and the lesser one that always comes with it."""
    prune: bool = False
    """Whether to leave out the facts that lead to no named label."""
    names: Mapping[str, str] = field(default_factory=dict)
    """The readable names that the file gives to facts and actions."""
    notes: Sequence[str] = ()
    """What `inspect` should say about how the file was read."""
    usual: Mapping[str, float] = field(default_factory=dict)
    ranks: Mapping[str, int] = field(default_factory=dict)
    """Both as in NamedAttempts."""

    @cached_property
    def _numbers(self) -> dict[str, list[int]]:
        numbers = defaultdict(list)
        for number, fact in enumerate(self.facts):
            for name in {fact, self.names.get(fact, fact)}:
                numbers[name].append(number)
        return dict(numbers)

    def has(self, label: str) -> bool:
        return label in self._numbers

    def is_set(self, label: str) -> bool:
        """Whether it is the name of a state, like "{a + b}"."""
        return label.startswith("{") and not self.has(label)

    def actions_under(self, name: str) -> Sequence[str]:
        own = next((old for old, readable in self.names.items() if readable == name), name)
        return self.groups.get(own, [own])

    def indices(self, labels: Iterable[str]) -> set[int]:
        wanted = set(labels)
        for label in sorted(wanted.difference(self._numbers)):
            raise InputError(f"unknown label {label!r}. {suggestion(label, self._numbers)}")
        return {index for label in wanted for index in self._numbers[label]}

    def leading_to(self, facts: Iterable[int]) -> set[int]:
        """`facts`, and every fact from which one of them can be derived."""
        needs = defaultdict(list)
        for rule in self.rules:
            needs[rule.fact].append(rule.all_of + rule.any_of)
        found = set(facts)
        queue = list(found)
        while queue:
            new = set(chain.from_iterable(needs[queue.pop()])) - found
            found |= new
            queue += new
        return found


def check_probabilities(given: Iterable[str], known: Iterable[str]) -> None:
    names = dict.fromkeys(known)
    for name in given:
        if name not in names:
            hint = suggestion(name, names)
            raise InputError(f"model.probabilities names {name!r}, which is not here. {hint}")
