"""Read Storm's DRN format."""

import re
from array import array
from collections import defaultdict
from collections.abc import Iterator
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
from decoyjax.formats.limits import MAX_CHOICES, check_count
from decoyjax.formats.settings import ModelSettings
from decoyjax.formats.text import lines_of, read_text
from decoyjax.problem.graph import AttackGraph

Lines = Iterator[tuple[int, str]]
_HEADERS = ("type", "value_type", "parameters", "placeholders", "reward_models")
_HEADERS += ("nr_states", "nr_choices")
_CODE = re.compile(r'(?:[^"/]++|"[^"]*+"?|/(?!/))*+')
_STATE = re.compile(r"state\s++(\S++)\s*+(?:\[([^\]]*+)\])?(.*)")
_ACTION = re.compile(r"action\s++([^\[]*+)(?:\[([^\]]*+)\])?")
_FIRST_REWARDS = re.compile(r'^[ \t]*+(?:state|action) [^\[\n/"]*+\[([^\]\n]*+)\]', re.MULTILINE)


def read_drn(path: Path, settings: ModelSettings) -> AttackGraph:
    text = read_text(path, encoding=settings.encoding)
    lines = ((number, _code(line)) for number, line in enumerate(lines_of(text), 1))
    with located(path):
        header = _header(lines)
        body = _Body(header, _reward_models(header, text), settings)
        read_each(lines, body.read)
        check_declared("states", body.listing.states, body.state + 1)
        if "nr_choices" in header:
            check_declared("choices", whole_number(header["nr_choices"]), len(body.cost))
        return body.listing.graph(np.asarray(body.cost), body.labels)


def _code(line: str) -> str:
    """The line without its comment."""
    code = _CODE.match(line) if "//" in line else None
    return (code[0] if code else line).strip()


def _header(lines: Lines) -> dict[str, str]:
    """Each header's value, which follows a colon or stands on the next line."""
    header, key = {}, None
    for number, line in lines:
        if line == "@model":
            _check_header(header)
            return header
        if line.startswith("@"):
            key, _, value = (part.strip() for part in line[1:].partition(":"))
            header[key] = value
        elif line and key:
            header[key] = f"{header[key][:10_000]} {line}".strip()
        if line and key not in _HEADERS:
            raise InputError(f"line {number} ({line[:40]!r}) is no DRN header. Export it again.")
    raise InputError("there is no line @model. Export the model with Storm's --exportbuild.")


def _check_header(header: dict[str, str]) -> None:
    for key in ("type", "nr_states"):
        if not header.get(key):
            raise InputError(f"the header @{key} is missing. Export the model again.")
    if header["type"].upper() != "MDP":
        raise InputError(f"the model's type is {header['type'][:40]}. Export an MDP.")
    varying = re.search("interval|parametric|function", header.get("value_type", ""), re.I)
    if varying or header.get("parameters") or header.get("placeholders"):
        raise InputError("parameters and intervals are not supported. Export plain numbers.")


def _reward_models(header: dict[str, str], text: str) -> list[str]:
    """Storm writes a space after each name, so an unnamed model shows only as one space more.

    Editors add and trim spaces, so the first list of rewards tells whether there is one.
    """
    names, first = header.get("reward_models", "").split(), _FIRST_REWARDS.search(text)
    if first and first[1].strip() and first[1].count(",") == len(names):
        line = re.search(r"@reward_models *+\n(.*)", text)
        names.insert([*(line[1].split(" ") if line else names), ""].index(""), "")
    return names


class _Body:
    def __init__(self, header: dict[str, str], rewards: list[str], settings: ModelSettings) -> None:
        self.listing = Listing(whole_number(header["nr_states"]), settings.max_states)
        check_count(whole_number(header.get("nr_choices", "0")), MAX_CHOICES, "choices")
        self.rewards = rewards
        for name in settings.costs:
            if name not in self.rewards:
                hint = suggestion(name, self.rewards)
                raise InputError(f"model.costs names {name!r}, which is no reward model. {hint}")
        self.chosen = sorted({self.rewards.index(name) for name in settings.costs})
        self.labels: dict[str, list[int]] = defaultdict(list)
        self.cost = array("d")
        self.state, self.state_cost, self.choices_here = -1, 0.0, 0

    def read(self, number: int, line: str) -> None:
        if state := _STATE.fullmatch(line):
            self._read_state(*state.groups())
        elif self.state >= 0 and (action := _ACTION.fullmatch(line)):
            name = action[1].strip()
            unnamed = name in ("", "__NOLABEL__")
            self.listing.add_choice(self.state, str(self.choices_here) if unnamed else name, number)
            self.cost.append(self.state_cost + self._cost(action[2]))
            self.choices_here += 1
        elif self.choices_here and ":" in line:
            successor, _, probability = line.partition(":")
            self.listing.add_transition(len(self.cost) - 1, successor.strip(), probability.strip())
        elif line:
            raise InputError(
                f"{line[:40]!r} is out of place. A state comes first, then each action with its "
                "lines of successor : probability."
            )

    def _read_state(self, word: str, rewards: str | None, labels: str) -> None:
        if self.listing.state(word) != self.state + 1:
            raise InputError(f"expected state {self.state + 1}. List the states in order.")
        self.state, self.state_cost, self.choices_here = self.state + 1, self._cost(rewards), 0
        for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', labels):
            self.labels[quoted or bare].append(self.state)

    def _cost(self, rewards: str | None) -> float:
        if not self.chosen or rewards is None:
            return 0.0
        words = rewards.split(",")
        if len(words) != len(self.rewards):
            raise InputError(f"there should be {len(self.rewards)} rewards in [ ]. Mend the list.")
        return sum(cost_number(words[index].strip()) for index in self.chosen)
