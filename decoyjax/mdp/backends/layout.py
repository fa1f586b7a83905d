"""Plan `Groups` on the host."""

from typing import Any, NamedTuple, Self

import numpy as np

from decoyjax.mdp.backends.groups import Groups
from decoyjax.mdp.backends.pattern import Pattern

BEYOND = 2**31 - 1
"""An index past the end of any array."""
_WIDEST = 16
"""The most slots in a group, or moves in a slot. Each is unrolled, and adds to compile time."""
_GROUP_COST = 0.75
"""The time to add one group to its state, in slots."""
_SCATTER_COST = 4
"""The time of a move that does not fit its slot, in moves that do."""


class Structure(NamedTuple):
    """An MDP's index arrays on the host, with retries set apart from moves."""

    next_state: np.ndarray
    widths: np.ndarray
    """[S] numbers of choices."""
    fans: np.ndarray
    """[C] numbers of moves."""
    retry: np.ndarray
    """[C] each choice's retry among the transitions, or T."""
    moves: np.ndarray
    """[M] the moves among the transitions."""

    @classmethod
    def of(cls, pattern: Pattern) -> Self:
        state, choice, next_state, *_ = pattern
        loops = state[choice] == next_state
        retry = np.full(len(state), len(choice), np.int32)
        retry[choice[loops]] = np.flatnonzero(loops)
        fans = np.bincount(choice[~loops], minlength=len(state))
        widths = np.bincount(state, minlength=pattern.size)
        return cls(next_state, widths, fans, retry, np.flatnonzero(~loops).astype(np.int32))


def lay_out(structure: Structure, states: np.ndarray, height: int) -> Groups:
    """The choices of `states`, in their order, in groups of `height` slots. On the host."""
    next_state, widths, fans, retry, moves = structure
    own, transitions = widths[states], len(next_state)
    counts = np.maximum(-(-own // height), 1)
    choice = ranges((widths.cumsum() - widths)[states], own)
    group, slot = np.divmod(ranges(height * (counts.cumsum() - counts), own), height)
    choices = np.full((height, counts.sum()), len(fans), np.int32)
    choices[slot, group] = choice
    fan, first = fans[choice], (fans.cumsum() - fans)[choice]
    depth = cheapest_depth(fan, choices.size)
    held = np.full((depth, *choices.shape), transitions, np.int32)
    for k in range(depth):
        has = fan > k
        held[k, slot[has], group[has]] = moves[first[has] + k]
    rest = np.maximum(fan - depth, 0)
    move = moves[ranges(first + depth, rest)]
    extra = np.stack([np.repeat(slot, rest), np.repeat(group, rest), move, next_state[move]])
    owner = np.repeat(np.arange(len(states), dtype=np.int32), counts)
    retries = np.append(retry, np.int32(transitions))[choices]
    return _on_host(
        states=states.astype(np.int32),
        owner=owner if len(owner) > len(states) else None,
        choices=choices,
        retry=retries if (retries < transitions).any() else None,
        moves=held,
        targets=np.append(next_state, np.int32(0))[held],
        extra=extra.astype(np.int32) if len(move) else None,
    )


def cheapest_height(widths: np.ndarray) -> int:
    """The size of a group that takes the least time for states with these numbers of choices."""
    lengths, states = np.unique(np.maximum(widths, 1), return_counts=True)

    def time(height: int) -> Any:
        groups = states @ -(-lengths // height)
        return groups * (height + _GROUP_COST * (groups > len(widths)))

    return min(range(1, _WIDEST + 1), key=time)


def cheapest_depth(fans: np.ndarray, slots: int) -> int:
    lengths, choices = np.unique(fans, return_counts=True)

    def time(depth: int) -> Any:
        return depth * slots + _SCATTER_COST * (choices @ np.maximum(lengths - depth, 0))

    return min(range(1, _WIDEST + 1), key=time)


def counts(groups: Groups) -> np.ndarray:
    """[n, 3]: for each state 1, its groups and its extra moves."""
    size = len(groups.states)
    owner = np.arange(size) if groups.owner is None else np.asarray(groups.owner)
    extra = owner[:0] if groups.extra is None else owner[groups.extra[1]]
    return np.stack([np.bincount(x, minlength=size) for x in (np.arange(size), owner, extra)], 1)


def padded(groups: Groups, window: tuple[int, int, int]) -> Groups:
    """With room for a last window of this many states, groups and extra moves."""

    def pad(x: Any, unit: int, fill: int = BEYOND) -> Any:
        if x is None:
            return None
        return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, window[unit])], constant_values=fill)

    return Groups(
        states=pad(groups.states, 0),
        owner=pad(groups.owner, 1),
        choices=pad(groups.choices, 1),
        retry=pad(groups.retry, 1),
        moves=pad(groups.moves, 1),
        targets=pad(groups.targets, 1, 0),
        extra=pad(groups.extra, 2),
    )


def ranges(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The runs first[i], first[i] + 1, ... of length counts[i], joined."""
    return np.repeat(first - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def _on_host(**arrays: Any) -> Groups:
    return Groups(**arrays)
