"""PRISM's explicit files: transitions (.tra), labels (.lab) and rewards (.srew, .trew)."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from decoyjax.errors import InputError, located, suggestion
from decoyjax.formats.checkers.listing import (
    Listing,
    check_declared,
    cost_number,
    read_each,
    whole_number,
)
from decoyjax.formats.settings import ModelSettings
from decoyjax.formats.text import lines_of, peek, read_text, resolve
from decoyjax.game.graph import AttackGraph

Lines = Iterator[tuple[int, list[str]]]
_REWARD_SUFFIXES = (".srew", ".trew")


def read_prism(path: Path, settings: ModelSettings, folder: Path) -> AttackGraph:
    """Reward files named in `settings.costs` are relative to `folder`."""
    lines = _lines(path, settings)
    with located(path):
        model = _Transitions(lines, settings.max_states)
    labels = {}
    if (beside := path.with_suffix(".LAB" if path.suffix.isupper() else ".lab")).exists():
        lines = _lines(beside, settings)
        with located(beside):
            labels = _labels(lines, model.listing)
    if model.initial and not labels.get("init"):
        labels["init"] = model.initial
    cost = np.zeros(len(model.listing.owner))
    for file in _reward_files(path, settings.costs, folder):
        lines = _lines(file, settings)
        with located(file):
            cost += _costs(lines, model)
    with located(path):
        return model.listing.graph(cost, labels)


def _lines(path: Path, settings: ModelSettings) -> Lines:
    text = read_text(path, encoding=settings.encoding)
    split = enumerate((line.partition("#")[0].split() for line in lines_of(text)), 1)
    return ((number, words) for number, words in split if words)


def _header(lines: Lines) -> list[int]:
    _, words = next(lines, (0, []))
    if not words or not all(word.isdigit() for word in words):
        raise InputError(
            "it does not start with a line of counts. Export it with PRISM's -exportmodel."
        )
    return [whole_number(word) for word in words]


class _Transitions:
    """A .tra file, with lines `i k j p [action]` or `i p:j p:j [action]`."""

    def __init__(self, lines: Lines, max_states: int | None) -> None:
        header = _header(lines)
        if len(header) != 3:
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
    names = dict(re.findall(r'\b(\d+)="([^"]*)"', " ".join(next(lines, (0, []))[1])))
    if not names:
        raise InputError('it does not start like 0="init" 1="deadlock". Export it again.')
    labels: dict[str, list[int]] = {name: [] for name in names.values()}

    def read(_: int, words: list[str]) -> None:
        state, _colon, indices = " ".join(words).partition(":")
        owner = listing.state(state.strip())
        for index in indices.split():
            if index not in names:
                raise InputError(f"there is no label {index[:40]}. Declare it in the first line.")
            labels[names[index]].append(owner)

    read_each(lines, read)
    return labels


def _reward_files(path: Path, costs: Sequence[str], folder: Path) -> list[Path]:
    """Each of `costs` is a file, or a name that PRISM wrote at the top of files beside `path`."""
    files = [resolve(folder, name) for name in costs if name.endswith(_REWARD_SUFFIXES)]
    names = [name for name in costs if not name.endswith(_REWARD_SUFFIXES)]
    named: dict[str, list[Path]] = {}
    for file in sorted(path.parent.iterdir()) if names else ():
        if re.fullmatch(re.escape(path.stem) + r"\d*\.[st]rew", file.name):
            title = re.search(r'# Reward structure:? "(.*)"', peek(file))
            named.setdefault(title[1] if title else file.name, []).append(file)
    for name in names:
        if name not in named:
            raise InputError(
                f"model.costs: there is no reward structure {name!r} beside {path}. "
                f"{suggestion(name, named)} You can also name .srew and .trew files."
            )
        files += named[name]
    return list(dict.fromkeys(files))


def _costs(lines: Lines, model: _Transitions) -> np.ndarray:
    """Each choice's expected reward, from lines `i r` or `i k j r`."""
    listing, header = model.listing, _header(lines)
    if len(header) not in (2, 3) or header[0] != listing.states:
        raise InputError("its header does not fit the model. Use the files of a single export.")
    of_state, of_transition = np.zeros(listing.states), {}
    seen = []

    def read(line: int, words: list[str]) -> None:
        seen.append(line)
        if len(header) == len(words) == 2:
            of_state[listing.state(words[0])] = cost_number(words[1])
            return
        if len(header) != 3 or len(words) not in (4, 5):
            raise InputError("expected: state reward, or state choice successor reward. Mend it.")
        choice = model.choices.get((listing.state(words[0]), whole_number(words[1])))
        of_transition[choice, listing.state(words[2])] = cost_number(words[3])

    read_each(lines, read)
    check_declared("rewards", header[-1], len(seen))
    pairs = list(zip(listing.choice, listing.successor, strict=True)) if of_transition else []
    if of_transition.keys() - pairs:
        raise InputError("it rewards a transition that the model lacks. Use a single export.")
    cost = of_state[np.asarray(listing.owner)]
    for pair, probability in zip(pairs, listing.probability, strict=False):
        cost[pair[0]] += probability * of_transition.get(pair, 0.0)
    return cost
