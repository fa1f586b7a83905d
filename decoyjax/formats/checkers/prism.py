"""Explicit models of PRISM and Storm: transitions (.tra), labels (.lab) and rewards."""

import re
from collections import Counter
from itertools import chain, takewhile
from pathlib import Path

import numpy as np

from decoyjax.errors import InputError, located
from decoyjax.formats.checkers.listing import (
    Listing,
    check_declared,
    cost_number,
    read_each,
    whole_number,
)
from decoyjax.formats.checkers.parts import Lines, Part, Parts
from decoyjax.formats.settings import ModelSettings
from decoyjax.problem.graph import AttackGraph

_STORM_TYPES = ("mdp", "dtmc", "ctmc", "ma", "pomdp")


def read_prism(path: Path, settings: ModelSettings, folder: Path) -> AttackGraph:
    """Reward files named in `settings.costs` are relative to `folder`."""
    parts = Parts(path, settings, folder)
    with located(path):
        model = _Transitions(parts.transitions, settings.max_states)
    labels = {}
    if parts.labels is not None:
        lines = parts.labels.lines()
        with located(parts.labels.path):
            labels = _labels(lines, model.listing)
    if model.initial and not labels.get("init"):
        labels["init"] = model.initial
    cost = np.zeros(len(model.listing.owner))
    for part in parts.rewards(settings.costs):
        lines = part.lines()
        with located(part.path):
            cost += _Rewards(lines, model).per_choice()
    with located(path):
        return model.listing.graph(cost, labels)


def _header(words: list[str]) -> list[int]:
    if not words or not all(word.isdigit() for word in words):
        raise InputError(
            "it does not start with a line of counts. Export it with PRISM's -exportmodel."
        )
    return [whole_number(word) for word in words]


def _counted(kind: str, lines: Lines) -> list[int]:
    """Storm's file names the type of model in place of counts, so only its states are found."""
    if kind.lower() != "mdp":
        raise InputError(f"the model's type is {kind}. Export an MDP.")
    states = (word for _, words in lines for word in words[:3:2] if word.isdigit())
    return [max(map(whole_number, states), default=-1) + 1]


class _Transitions:
    """A .tra file, with lines `i k j p [action]` or `i p:j p:j [action]`."""

    def __init__(self, part: Part, max_states: int | None) -> None:
        _, first = next(lines := part.lines(), (0, []))
        self.storm = len(first) == 1 and first[0].lower() in _STORM_TYPES
        header = _counted(first[0], part.lines()) if self.storm else _header(first)
        if len(header) != 3 and not self.storm:
            kind = {2: "a Markov chain", 4: "a POMDP or a game"}.get(len(header), "no model")
            raise InputError(
                f"a header of {len(header)} numbers describes {kind}. Export an MDP, whose header "
                "is: states choices transitions."
            )
        self.listing = Listing(header[0], max_states)
        self.choices: dict[tuple[int, int], int] = {}
        """The listing's index of choice k of state i."""
        self.initial: list[int] = []
        self._rows: Counter[int] = Counter()
        read_each(lines, self._read)
        choices, transitions, extra = len(self.choices), len(self.listing.choice), len(self.initial)
        if not self.storm:
            check_declared("choices", header[1], choices, choices + bool(extra), choices + extra)
            check_declared("transitions", header[2], transitions, transitions + extra)

    def _read(self, line: int, words: list[str]) -> None:
        if len(words) > 1 and ":" in words[1]:
            self._read_row(line, words)
        elif len(words) not in (4, 5):
            raise InputError("expected: state choice successor probability [action]. Mend it.")
        elif words[0] == "-":
            self.initial.append(self.listing.state(words[2]))
        else:
            state, number = self.listing.state(words[0]), whole_number(words[1])
            choice = self._choice(state, number, words[4] if len(words) > 4 else None, line)
            self.listing.add_transition(choice, words[2], words[3])

    def _read_row(self, line: int, words: list[str]) -> None:
        state = self.listing.state(words[0])
        action = None if ":" in words[-1] else words.pop()
        choice = self._choice(state, self._rows[state], action, line)
        self._rows[state] += 1
        for word in words[1:]:
            probability, _, successor = word.partition(":")
            self.listing.add_transition(choice, successor, probability)

    def _choice(self, state: int, number: int, action: str | None, line: int) -> int:
        """An unnamed choice is named by its number."""
        listing = self.listing
        choice = self.choices.get((state, number))
        if choice is None:
            choice = listing.add_choice(state, action or str(number), line)
            self.choices[state, number] = choice
        elif action and listing.actions.get(action) != listing.action[choice]:
            raise InputError(f"choice {number} of state {state} has two names. Give it one.")
        return choice


def _labels(lines: Lines, listing: Listing) -> dict[str, list[int]]:
    """PRISM numbers its labels and writes `state: 0 2`. Storm lists them and writes `state a b`."""
    _, first = next(lines, (0, []))
    if first == ["#DECLARATION"]:
        declared = takewhile(lambda words: words != ["#END"], (words for _, words in lines))
        names = {name: name for name in chain.from_iterable(declared)}
    else:
        names = dict(re.findall(r'\b(\d+)="([^"]*)"', " ".join(first)))
    if not names:
        raise InputError('it does not start like 0="init" 1="deadlock". Export it again.')
    if first == ["#DECLARATION"] and any(map(str.isdigit, names)):
        raise InputError("the declaration of labels runs into the states. Put #END after it.")
    labels: dict[str, list[int]] = {name: [] for name in names.values()}

    def read(_: int, words: list[str]) -> None:
        state, *keys = " ".join(words).replace(":", " ", 1).split() or [""]
        owner = listing.state(state)
        for key in keys:
            if key not in names:
                raise InputError(f"there is no label {key[:40]}. Declare it at the top.")
            labels[names[key]].append(owner)

    read_each(lines, read)
    return labels


class _Rewards:
    """Lines `i r` for states, and `i k j r` or a choice's row `i r:j r:j` for transitions."""

    def __init__(self, lines: Lines, model: _Transitions) -> None:
        self.model, self.listing = model, model.listing
        header = [] if model.storm else _header(next(lines, (0, []))[1])
        if header and (len(header) not in (2, 3) or header[0] != self.listing.states):
            raise InputError("its header does not fit the model. Use the files of a single export.")
        self.for_states, self.for_transitions = len(header) != 3, len(header) != 2
        self.of_state = np.zeros(self.listing.states)
        self.of_transition: dict[tuple[int | None, int], float] = {}
        self._rows: Counter[int] = Counter()
        self._count = 0
        read_each(lines, self._read)
        if header:
            check_declared("rewards", header[-1], self._count)
        # A row does not say which choice it is for, so a missing one would shift the others.
        choices = Counter(self.listing.owner if self._rows else ())
        for state in (state for state, count in self._rows.items() if count != choices[state]):
            raise InputError(f"state {state} needs one row for each choice. Export it again.")

    def _read(self, _: int, words: list[str]) -> None:
        state = self.listing.state(words[0])
        if self.for_states and len(words) == 2 and ":" not in words[1]:
            self.of_state[state] = cost_number(words[1])
            self._count += 1
        elif self.for_transitions and (len(words) < 3 or ":" in words[1]):
            for word in words[1:] if ":" in words[-1] else words[1:-1]:
                reward, _colon, successor = word.partition(":")
                self._add(state, self._rows[state], successor, reward)
            self._rows[state] += 1
        elif self.for_transitions and len(words) in (4, 5):
            self._add(state, whole_number(words[1]), words[2], words[3])
        else:
            raise InputError("expected: state reward, or state choice successor reward. Mend it.")

    def _add(self, state: int, number: int, successor: str, reward: str) -> None:
        choice = self.model.choices.get((state, number))
        self.of_transition[choice, self.listing.state(successor)] = cost_number(reward)
        self._count += 1

    def per_choice(self) -> np.ndarray:
        """Each choice's expected reward."""
        listing, paid = self.listing, self.of_transition
        pairs = list(zip(listing.choice, listing.successor, strict=True)) if paid else []
        if paid.keys() - pairs:
            raise InputError("it rewards a transition that the model lacks. Use a single export.")
        cost = self.of_state[np.asarray(listing.owner)]
        for pair, probability in zip(pairs, listing.probability, strict=False):
            cost[pair[0]] += probability * paid.get(pair, 0.0)
        return cost
