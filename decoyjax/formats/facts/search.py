"""Enumerate the sets of facts that an attacker can reach, a whole layer at a time.

A layer holds the sets of one size. Success only adds facts, so duplicates meet within a layer,
and numbering layer by layer puts every state before its successors.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from decoyjax.formats.facts.bits import distinct
from decoyjax.formats.facts.model import TooLargeError
from decoyjax.formats.limits import DEFAULT_MAX_STATES, MAX_CHOICES, MAX_STATES, MAX_WAITING_BYTES

_BLOCK = 2**19  # State-rule pairs tested at once: few enough to stay in the cache.
_REMEDY = (
    'Set remember = "needed" in [model], so that he forgets what his plan no longer needs. '
    "Or name fewer or nearer targets."
)


class Masks(NamedTuple):
    """[R, W] sets of facts for R rules."""

    all_of: np.ndarray
    any_of: np.ndarray
    fact: np.ndarray
    """The fact that closes the rule once it is held."""
    gain: np.ndarray
    """Empty for a rule that never succeeds."""


class Reached(NamedTuple):
    held: np.ndarray
    """[S, W] each state's facts."""
    state: np.ndarray
    """[C] ascending."""
    rule: np.ndarray
    """[C]"""
    successor: np.ndarray
    """[C] the state after success."""


class _Waiting(NamedTuple):
    """Successors that have no number yet: `successor[slots]` is to get those of `held`."""

    held: np.ndarray
    successor: np.ndarray
    slots: np.ndarray


def search(masks: Masks, first: np.ndarray, stop: np.ndarray, max_states: int) -> Reached:
    """All that is reachable from the set `first`. A set with a fact in `stop` is not expanded."""
    waiting: dict[int, list[_Waiting]] = defaultdict(list)
    waiting[_sizes(first)[0]].append(_Waiting(first, np.zeros(1, np.int32), np.zeros(1, int)))
    layers, blocks = [], [(np.zeros(0, np.int32),) * 3]
    states = choices = 0
    while waiting:
        size = min(waiting)
        layer = _number(waiting.pop(size), states)
        _check_states(states + len(layer) + 1, max_states)
        going = np.flatnonzero(~(layer & stop).any(axis=1))
        held_back = sum(each.held.nbytes for group in waiting.values() for each in group)
        for row, rule in _open_rules(masks, layer[going]):
            source = going[row]
            _check_states(_at_least(masks, rule[row == row[-1]], stop), max_states)
            choices += len(rule)
            held_back += len(rule) * first.nbytes
            _check_choices(choices, held_back, max_states)
            state = (states + source).astype(np.int32)
            blocks.append((state, rule, state.copy()))
            after = layer[source] | masks.gain[rule]
            sizes = _sizes(after)
            for larger in range(size + 1, sizes.max() + 1):
                if (slots := np.flatnonzero(sizes == larger)).size:
                    waiting[larger].append(_Waiting(after[slots], blocks[-1][2], slots))
        layers.append(layer)
        states += len(layer)
    return Reached(np.concatenate(layers), *map(np.concatenate, zip(*blocks, strict=True)))


def _sizes(sets: np.ndarray) -> np.ndarray:
    return np.bitwise_count(sets).sum(axis=1, dtype=np.int32)


def _number(arrivals: list[_Waiting], offset: int) -> np.ndarray:
    """The layer's distinct sets. Tells each arrival the number of its state."""
    layer, index = distinct(np.concatenate([each.held for each in arrivals]))
    for each in arrivals:
        each.successor[each.slots] = offset + index[: len(each.slots)]
        index = index[len(each.slots) :]
    return layer


def _open_rules(masks: Masks, sets: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of (row of `sets`, rule that is open there), in the order of rows."""
    some, every = np.bitwise_or.reduce(sets), np.bitwise_and.reduce(sets)
    free = _sizes(masks.any_of) == 0
    live = ~((masks.all_of & ~some) | (masks.fact & (every | masks.all_of))).any(axis=1)
    live = np.flatnonzero(live & (free | (masks.any_of & some).any(axis=1))).astype(np.int32)
    all_of, any_of = masks.all_of[live], masks.any_of[live]
    tested = all_of | masks.fact[live]
    sourced = free[live] | (any_of & every).any(axis=1)
    # Words on which all the sets agree were settled in choosing the live rules.
    words = [
        (word, np.flatnonzero(tested[:, word]), np.flatnonzero((any_of[:, word] != 0) & ~sourced))
        for word in np.flatnonzero(some != every)
    ]
    step = max(1, _BLOCK // max(1, len(live)))
    for begin in range(0, len(sets), step):
        block = np.ascontiguousarray(sets[begin : begin + step].T)
        holds = np.ones((len(live), block.shape[1]), bool)
        has_source = holds & sourced[:, None]
        for word, testing, seeking in words:
            found = block[word] & tested[testing, word, None]
            holds[testing] &= found == all_of[testing, word, None]
            has_source[seeking] |= (block[word] & any_of[seeking, word, None]) != 0
        row, column = np.divmod(np.flatnonzero((holds & has_source).T), max(1, len(live)))
        if row.size:
            yield begin + row, live[column]


def _at_least(masks: Masks, rules: np.ndarray, stop: np.ndarray) -> int:
    """A lower bound on the number of states, from the rules that are open in one of them.

    k rules with separate gains that end nothing can succeed in any subset, which gives 2^k.
    """
    gains = masks.gain[rules]
    taken = independent = 0
    for gain in gains[~(gains & stop).any(axis=1)]:
        bits = int.from_bytes(gain.tobytes())
        if bits and not bits & taken:
            taken, independent = taken | bits, independent + 1
    return 2**independent


def _check_states(count: int, max_states: int) -> None:
    if count > max_states:
        more = " If you have the memory, raise max_states." * (max_states < MAX_STATES)
        raise TooLargeError(
            f"the attacker can reach more than {max_states:,} states. {_REMEDY}{more}"
        )


def _check_choices(count: int, waiting_bytes: int, max_states: int) -> None:
    scale = max(1.0, max_states / DEFAULT_MAX_STATES)
    if (
        count > min(MAX_CHOICES, MAX_CHOICES / 2 * scale)
        or waiting_bytes > MAX_WAITING_BYTES * scale
    ):
        raise TooLargeError(
            f"the attacker has more than {count:,} choices, too many to enumerate. {_REMEDY}"
        )
