"""What PRISM and DRN files share: numbered states, and choices that are listed one by one."""

from array import array
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from decoyjax.errors import InputError
from decoyjax.formats.limits import MAX_CHOICES, MAX_STATES, check_count
from decoyjax.formats.names import NumberNames
from decoyjax.formats.stochastic import transition_matrix
from decoyjax.problem.graph import AttackGraph

Line = TypeVar("Line")


def read_each(lines: Iterable[tuple[int, Line]], read: Callable[[int, Line], None]) -> None:
    """Like `located` around each line, which would be too slow for millions of them."""
    for number, line in lines:
        try:
            read(number, line)
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None


def whole_number(word: str) -> int:
    if not (word.isascii() and word.isdigit() and len(word) < 100):
        raise InputError(f"{word[:40]!r} should be a whole number. Export the model again.")
    return int(word)


def real_number(word: str) -> float:
    """A decimal or a fraction."""
    try:
        top, slash, bottom = word.partition("/")
        return int(top) / int(bottom) if slash else float(word)
    except (ValueError, ArithmeticError):
        if word.startswith("["):
            raise InputError("intervals are not supported. Export a plain MDP.") from None
        raise InputError(f"{word[:40]!r} should be a number, like 0.25 or 1/4.") from None


def cost_number(word: str) -> float:
    if not 0 <= (cost := real_number(word)) <= 1e15:
        raise InputError(f"the reward {word} cannot be a cost. Use rewards from 0 to 1e15.")
    return cost


class Listing:
    """Collects choices in any order. Memory follows what was read, never what a header claims."""

    def __init__(self, states: int, max_states: int | None) -> None:
        check_count(states, max_states or MAX_STATES, "states")
        if not states:
            raise InputError("the model has no states. Export it again.")
        self.states = states
        self.actions: dict[str, int] = {}
        self.owner, self.action, self.line = array("i"), array("i"), array("i")
        self.choice, self.successor, self.probability = array("i"), array("i"), array("d")

    def state(self, word: str) -> int:
        if (state := whole_number(word)) >= self.states:
            raise InputError(
                f"there is no state {state}: the header declares {self.states}. Use the files of "
                "a single export."
            )
        return state

    def add_choice(self, state: int, action: str, line: int) -> int:
        check_count(len(self.owner) + 1, MAX_CHOICES, "choices")
        self.owner.append(state)
        self.action.append(self.actions.setdefault(action, len(self.actions)))
        self.line.append(line)
        return len(self.owner) - 1

    def add_transition(self, choice: int, successor: str, probability: str) -> None:
        if not 0 <= (chance := real_number(probability)) <= 1 + 1e-9:
            raise InputError(f"the probability is {probability}. Use a number from 0 to 1.")
        self.successor.append(self.state(successor))
        self.probability.append(chance)
        self.choice.append(choice)

    def graph(self, cost: np.ndarray, labels: Mapping[str, Sequence[int]]) -> AttackGraph:
        """`cost` is in the order in which the choices were added."""
        order = np.argsort(self.owner, kind="stable")
        transitions = transition_matrix(
            np.argsort(order)[np.asarray(self.choice)],
            self.successor,
            self.probability,
            (len(order), self.states),
            lambda row: f"line {self.line[order[row]]} (state {self.owner[order[row]]})",
        )
        return AttackGraph(
            transitions=transitions,
            state_of_choice=np.asarray(self.owner)[order],
            action_of_choice=np.asarray(self.action)[order],
            cost=cost[order],
            states=NumberNames(self.states),
            actions=list(self.actions),
            labels={name: np.unique(np.array(each, np.int32)) for name, each in labels.items()},
            start={"init": 1.0} if labels.get("init") else {},
        )


def check_declared(what: str, declared: int, *found: int) -> None:
    """`found` holds the count under each way of counting."""
    if declared not in found:
        raise InputError(
            f"the header declares {declared:,} {what}, but the file has {found[0]:,}. "
            "It may be cut off: export it again."
        )
