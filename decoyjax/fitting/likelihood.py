"""The log-likelihood of traces, as a pure function of the free keys.

sum_episodes log sum_types weight * prod_steps policy(action | state) P(next | state, action)
"""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from decoyjax.fitting.matching import Matches, Meanings, Observed, match
from decoyjax.game.follower import Follower
from decoyjax.game.game import Game, respond_to
from decoyjax.game.levers import Defense
from decoyjax.game.levers.base import Amounts
from decoyjax.game.variants import without_fallbacks
from decoyjax.mdp.dynamics import add_by, max_by, take
from decoyjax.mdp.precision import NEVER
from decoyjax.problem.problem import Problem

_LEAST_ROOM, _CHEAP_ROOM = 1024, 16_384
_MOST_EXPONENT = 50.0
"""Only a type of weight 0 can explain an episode better than the best of the others."""

Guesses = list[Float[Array, " S"]]


class Likelihood(NamedTuple):
    """Arrays are padded, so that traces of about one size share a compiled program."""

    game: Game
    x: Amounts
    matches: tuple[Matches, ...]
    step: Int[Array, " N"]
    episode: Int[Array, " N"]
    times: Float[Array, " N"]
    """How often that step occurs in that episode. One type needs only one long episode."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        seen: Observed,
        keys: Sequence[str],
        defense: Defense | Mapping | None,
    ) -> tuple[Self, np.ndarray]:
        """And [types, U] how far each step was found."""
        x = problem.space.split(problem.space.encode(defense))
        meanings = {g: Meanings.of(g, seen) for g in {one.graph for one in problem.attackers}}
        own = [meanings[one.graph] for one in problem.attackers]
        game = Game.from_problem(problem, free=keys)
        if (wider := _reaching(problem, game, own)) is not problem:
            game = Game.from_problem(wider, free=keys)
        found = [
            match(seen, own[n], one.graph, game.followers[n], _placed(problem, x, n))
            for n, one in enumerate(problem.attackers)
        ]
        distinct, episodes = len(seen.state.code), seen.episode.code * (len(own) > 1)
        pairs, count = np.unique(episodes * distinct + seen.step, return_counts=True)
        room = _room(max(len(pairs), *(len(matches.step) for matches, _ in found)) + 1)
        arrays = (
            x,
            tuple(Matches(*_padded(matches, room, room - 1)) for matches, _ in found),
            *_padded((pairs % distinct, pairs // distinct), room, 0),
            np.pad(count.astype(float), (0, room - len(count))),
        )
        return cls(without_fallbacks(game), *jax.device_put(arrays)), np.array(
            [r for _, r in found]
        )

    def guesses(self) -> list[Any]:
        return [np.zeros(one.mdp.num_states) for one in self.game.followers]

    def __call__(self, values: Float[Array, " K"], guesses: Guesses) -> tuple[Array, Guesses]:
        """NaN if a solve fails, and about NEVER if a step is impossible. Then warm starts."""
        game = self._at(values)
        logs, guesses = self._by_step(game, guesses)
        terms = [self.times * take(own, self.step) for own in logs]
        if len(terms) == 1:
            return terms[0].sum(), guesses
        room, weights = len(self.step), game.mixture.weights[:, None]
        each = jnp.stack([add_by(own, self.episode, room) for own in terms])
        top = jax.lax.stop_gradient(jnp.where(weights > 0, each, -jnp.inf).max(axis=0))
        mixed = (weights * jnp.exp(jnp.minimum(each - top[None], _MOST_EXPONENT))).sum(axis=0)
        real = jnp.arange(room, dtype=self.episode.dtype) <= self.episode.max()
        return jnp.where(real, top + jnp.log(mixed), 0).sum(), guesses

    def possible(self, values: Float[Array, " K"], guesses: Guesses) -> Array:
        """[types, room] whether each distinct step has any chance, or may have."""
        game = self._at(values)
        logs = jnp.stack(self._by_step(game, guesses)[0])
        return ~(logs <= NEVER / 2) & (game.mixture.weights[:, None] > 0)

    def _at(self, values: Float[Array, " K"]) -> Game:
        assert self.game.free is not None
        return self.game.with_parameters(dict(zip(self.game.free.keys, values, strict=True)))

    def _by_step(self, game: Game, guesses: Guesses) -> tuple[list[Array], Guesses]:
        each = zip(game.followers, self.matches, guesses, strict=True)
        logs, values = zip(*(_log_chances(game, self.x, *own) for own in each), strict=True)
        return [*logs], [*values]


def _log_chances(
    game: Game, x: Amounts, one: Follower, matches: Any, guess: Array
) -> tuple[Float[Array, " room"], Float[Array, " S"]]:
    view, response = respond_to(game, one, x, guess)
    caught = jnp.zeros_like(view.reward) if view.caught is None else view.caught
    outcomes = jnp.concatenate([view.true_mdp.probabilities, caught, jnp.ones(1)])
    logs = take(jnp.pad(response.log_policy, (0, 1)), matches.choice)
    logs += _log(take(outcomes, matches.outcome))
    room = len(logs)
    top = max_by(jax.lax.stop_gradient(logs), matches.step, room)
    total = add_by(jnp.exp(logs - take(top, matches.step)), matches.step, room)
    return (top + _log(total)) * jnp.where(response.converged, 1, jnp.nan), response.value


def _log(chance: Array) -> Array:
    return jnp.where(chance <= 0, NEVER, jnp.log(jnp.where(chance <= 0, 1, chance)))


def _room(size: int) -> int:
    """A power of 4 while padding costs next to nothing, and else of 2."""
    bits = (size - 1).bit_length()
    return max(1 << (bits + bits % 2 if size <= _CHEAP_ROOM else bits), _LEAST_ROOM)


def _padded(columns: Sequence[np.ndarray], room: int, first: int) -> list[np.ndarray]:
    """The first column is filled up with `first`, and the others with their last entry."""
    fills = [first, *(column[-1] if len(column) else 0 for column in columns[1:])]
    return [
        np.pad(column, (0, room - len(column)), constant_values=fill).astype(np.int32)
        for column, fill in zip(columns, fills, strict=True)
    ]


def _placed(problem: Problem, x: Mapping[str, np.ndarray], number: int) -> np.ndarray:
    """The states of the candidates that the defense makes decoys."""
    each = [(x[y.key] @ y.covers[number]).nonzero()[0] for y in problem.levers if y.switches]
    return np.concatenate([np.zeros(0, int), *each])


def _reaching(problem: Problem, game: Game, meanings: Sequence[Meanings]) -> Problem:
    """The start is no part of the likelihood, so a policy is needed wherever a step was seen."""
    attackers = []
    for one, follower, own in zip(problem.attackers, game.followers, meanings, strict=True):
        missed = np.isin(np.arange(len(one.initial)), own.lone_states)
        missed &= ~np.isin(np.arange(len(missed)), np.asarray(follower.states))
        spread = (one.initial + missed) / (1 + missed.sum())
        attackers.append(replace(one, initial=spread) if missed.any() else one)
    if all(new is old for new, old in zip(attackers, problem.attackers, strict=True)):
        return problem
    wider = copy(problem)
    wider.attackers = tuple(attackers)
    return wider
