"""Traces drawn from a problem, in the form that a fit reads."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from pydantic import Field

from decoyjax.errors import ConvergenceError, InputError
from decoyjax.formats.traces import CAUGHT, END, QUIT, Step, Traces
from decoyjax.game.best_response import Response, best_response
from decoyjax.game.levers import Defense
from decoyjax.problem.endings import Ending
from decoyjax.problem.problem import Problem
from decoyjax.schema import Schema

_MOST_STEPS = 20_000_000
"""In all. Their table would take gigabytes."""


class _Options(Schema):
    episodes: int = Field(ge=1, le=_MOST_STEPS)
    seed: int = Field(ge=0)
    max_steps: int = Field(ge=1)


def sample_traces(
    problem: Problem,
    episodes: int,
    *,
    defense: Defense | Mapping | None = None,
    seed: int = 0,
    max_steps: int = 1000,
) -> Traces:
    """Simulate attacks. Each draws its attacker by weight, and runs on the true transitions.

    Args:
        problem: Its settings are the truth behind the traces.
        episodes: How many attacks. One that starts at an ending or a dead end leaves no steps.
        defense: What is deployed, by default nothing.
        seed: The same seed gives the same traces.
        max_steps: Where an attack is cut off. That does not bias a fit.

    Returns:
        The steps, episode by episode.

    Raises:
        InputError: If a count is out of range, or the defense does not suit the problem.
        ConvergenceError: If an attacker's solve did not converge.
    """
    _Options.parse({"episodes": episodes, "seed": seed, "max_steps": max_steps})
    rng, steps = np.random.default_rng(seed), list[tuple[int, str, str, str]]()
    kinds = rng.choice(len(problem.attackers), episodes, p=[x.weight for x in problem.attackers])
    for number in np.unique(kinds).tolist():
        response = best_response(problem, defense, attacker=problem.attackers[number].name)
        if not response.outcome.converged:
            raise ConvergenceError("the attacker's solve did not converge, so nothing was drawn.")
        walked = _walk(response, np.flatnonzero(kinds == number), max_steps, rng)
        steps += _named(response, walked)
    steps.sort(key=lambda step: step[0])
    return Traces([Step(str(n + 1), *rest) for n, *rest in steps], range(2, len(steps) + 2))


def _walk(
    response: Response, episode: np.ndarray, max_steps: int, rng: np.random.Generator
) -> np.ndarray:
    """[3, steps] each step's episode, choice and next state, which is -1 after quitting."""
    rows, size = response.true_transitions, len(response.states)
    offsets = np.searchsorted(response.state_of_choice, np.arange(size + 1))
    going = (response.ending == Ending.NONE) & (np.diff(offsets) > 0)
    policy, chances = (np.append(0, x.cumsum()) for x in (response.policy, rows.data))
    state = rng.choice(size, len(episode), p=response.initial / response.initial.sum())
    steps, count = [np.zeros((3, 0), int)], 0
    while len(steps) <= max_steps and (live := (state >= 0) & going[state]).any():
        episode, choice = episode[live], _draw(policy, offsets, state[live], rng)
        moves, state = rows.indptr[choice + 1] > rows.indptr[choice], np.full(len(choice), -1)
        state[moves] = rows.indices[_draw(chances, rows.indptr, choice[moves], rng)]
        steps.append(np.stack([episode, choice, state]))
        if (count := count + len(episode)) > _MOST_STEPS:
            raise InputError(f"that is over {_MOST_STEPS:,} steps. Draw fewer or shorter episodes.")
    return np.concatenate(steps, axis=1)


def _draw(
    totals: np.ndarray, offsets: np.ndarray, group: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """An item of each group, from the running totals of the weights of all groups."""
    first, last = offsets[group], offsets[group + 1]
    point = totals[first] + rng.random(len(group)) * (totals[last] - totals[first])
    return np.clip(np.searchsorted(totals, point, "right") - 1, first, last - 1)


def _named(response: Response, walked: np.ndarray) -> list[tuple[int, str, str, str]]:
    @cache
    def state(number: int) -> str:
        if number < 0:
            return END
        return CAUGHT if response.ending[number] == Ending.TRIPWIRE else response.name_of(number)

    @cache
    def action(number: int) -> str:
        return QUIT if number < 0 else response.graph.actions[number]

    episode, choice, after = walked
    columns = (episode, response.state_of_choice[choice], response.action_of_choice[choice], after)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [(n, state(here), action(taken), state(there)) for n, here, taken, there in rows]
