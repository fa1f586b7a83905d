"""Find each observed step among one attacker's choices and transitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from decoyjax.fitting.names import AT_TRIPWIRE, NOWHERE, actions_named, are_under, states_named
from decoyjax.formats.traces import Traces
from decoyjax.game.follower import Follower
from decoyjax.problem.endings import Ending
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.subgraph import PAYOUT, QUIT


class Column(NamedTuple):
    names: list[str]
    code: np.ndarray

    @classmethod
    def of(cls, cells: Sequence) -> Self:
        index = {name: number for number, name in enumerate(dict.fromkeys(cells))}
        return cls([*index], np.fromiter(map(index.__getitem__, cells), int, len(cells)))


@dataclass(frozen=True, eq=False)
class Observed:
    """N rows, which hold U distinct steps."""

    traces: Traces
    episode: Column
    step: np.ndarray
    """[N]"""
    state: Column
    action: Column
    next_state: Column
    """These three are over the distinct steps."""

    @classmethod
    def of(cls, traces: Traces) -> Self:
        distinct = Column.of([step[1:] for step in traces])
        columns = map(Column.of, zip(*distinct.names, strict=True))
        return cls(traces, Column.of([step[0] for step in traces]), distinct.code, *columns)


class Reached(IntEnum):
    """How far the search for a step got."""

    NO_STATE = 0
    SEVERAL_STATES = 1
    ENDING = 2
    NO_ACTION = 3
    NO_OUTCOME = 4
    FOUND = 5


class Meanings(NamedTuple):
    """What each distinct name stands for, by the numbers of one graph."""

    states: list[Sequence[int]]
    actions: list[Sequence[int]]
    next_states: list[Sequence[int]]
    lone_states: np.ndarray
    """The state that each name in the column `state` stands for, or else -1."""

    @classmethod
    def of(cls, graph: AttackGraph, seen: Observed) -> Self:
        names = [*dict.fromkeys(seen.state.names + seen.next_state.names)]
        states = dict(zip(names, states_named(graph, names), strict=True))
        here, there = ([states[x] for x in one.names] for one in (seen.state, seen.next_state))
        lone = np.maximum([each[0] if len(each) == 1 else -1 for each in here], -1)
        return cls(here, actions_named(graph, seen.action.names), there, lone)


class Matches(NamedTuple):
    """M ways in which the steps can have happened. A group or a label may leave several."""

    step: np.ndarray
    choice: np.ndarray
    """The number of choices, where he had none to make."""
    outcome: np.ndarray
    """Into the T transitions, then the C choices' catches, and then one that is certain."""


def match(
    seen: Observed, meanings: Meanings, graph: AttackGraph, one: Follower, placed: np.ndarray
) -> tuple[Matches, np.ndarray]:
    """And how far each step was `Reached`. `placed` has the graph's states that became decoys."""
    states, owner = np.asarray(one.states), np.asarray(one.mdp.state_of_choice)
    wanted, every = meanings.lone_states[seen.state.code], np.arange(len(seen.state.code))
    state = np.minimum(np.searchsorted(states, wanted), len(states) - 1)
    known = states[state] == wanted
    over = (np.asarray(one.ending) != Ending.NONE) | np.isin(states, placed)
    stuck = over | (np.bincount(owner, minlength=len(states)) == 0)
    closing = (
        known & stuck[state] & are_under(meanings.actions, seen.action.code, every * 0 + PAYOUT)
    )

    step, choice = _expanded(every[known & ~over[state]], state, owner)
    action = np.append(graph.action_of_choice, [QUIT, PAYOUT])[np.asarray(one.choices)][choice]
    named = are_under(meanings.actions, seen.action.code[step], action)
    tried = _outcomes(seen, meanings, one, step[named], choice[named], action[named])

    reached = np.array([len(each) > 1 for each in meanings.states], int)[seen.state.code]
    reached[known] = np.where(over[state], Reached.ENDING, Reached.NO_ACTION)[known]
    reached[step[named]] = Reached.NO_OUTCOME
    certain = one.mdp.next_state.size + len(owner)
    ended = np.broadcast_arrays(every[closing], len(owner), certain)
    matches = np.concatenate([tried, ended], axis=1)
    reached[matches[0]] = Reached.FOUND
    return Matches(*matches[:, np.argsort(matches[0], kind="stable")]), reached


def _outcomes(
    seen: Observed,
    meanings: Meanings,
    one: Follower,
    step: np.ndarray,
    choice: np.ndarray,
    action: np.ndarray,
) -> np.ndarray:
    """[3, M] as in Matches, for the choices that the steps name."""
    mdp, states, name = one.mdp, np.asarray(one.states), seen.next_state.code[step]
    size, every = mdp.next_state.size, np.arange(len(step))

    def leads_to(state: np.ndarray | int) -> np.ndarray:
        return are_under(meanings.next_states, name, np.broadcast_to(state, name.shape))

    pair, transition = _expanded(every, choice, np.asarray(mdp.choice_of_transition))
    arrival = states[np.asarray(mdp.next_state)[transition]]
    moved = are_under(meanings.next_states, name[pair], arrival)
    here = states[np.asarray(mdp.state_of_choice)[choice]]
    quits = every[(action == QUIT) & (leads_to(NOWHERE) | leads_to(here))]
    caught = every[(action >= 0) & leads_to(AT_TRIPWIRE)]
    pairs = np.concatenate([pair[moved], caught, quits])
    certain = np.full(len(quits), size + mdp.num_choices)
    outcome = np.concatenate([transition[moved], size + choice[caught], certain])
    return np.stack([step[pairs], choice[pairs], outcome])


def _expanded(
    items: np.ndarray, group: np.ndarray, owner: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each of `items` beside each position at which the ascending `owner` has its `group`."""
    first, last = (np.searchsorted(owner, group[items], side) for side in ("left", "right"))
    counts = last - first
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(items, counts), np.repeat(first, counts) + within
