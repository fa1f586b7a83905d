"""Variants of a Game for the library's own searches and evaluations."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from decoyjax.game.follower import Follower
from decoyjax.game.game import Game
from decoyjax.game.responses import Custom, Frozen, Soft

_LEAN_DISCOUNT, _MOST_LEAN_TRANSITIONS = 0.96, 50_000
"""Beyond either, the fallbacks of the solvers save more time than it takes to compile them."""


def frozen(game: Game) -> Game:
    """The same values, with derivatives that hold each attacker's policy fixed."""
    followers = tuple(replace(one, model=Frozen(one.model)) for one in game.followers)
    return replace(game, followers=followers)


def smoothed(game: Game, temperature: ArrayLike) -> Game:
    """The game against attackers of at least this positive temperature, which has no plateaus."""
    least = jnp.asarray(temperature, game.tol.dtype)
    followers = tuple(
        replace(one, least_temperature=least, model=Soft() if one.rational else one.model)
        for one in game.followers
    )
    return replace(game, followers=followers)


def without_fallbacks(game: Game) -> Game:
    """For the host: the same game, with shorter programs where its numbers allow them.

    Only our own code may see its MDPs, which must keep their promise.
    """
    if game.own_objective is not None:
        return game

    def promised(one: Follower) -> Follower:
        if isinstance(one.model, Custom) or one.mdp.next_state.size > _MOST_LEAN_TRANSITIONS:
            return one
        his, hers = (float(x) <= _LEAN_DISCOUNT for x in (one.mdp.discount, one.defender_discount))
        return replace(one, mdp=one.mdp.unchecked(contracting=his), contracting=hers)

    return replace(game, followers=tuple(map(promised, game.followers)))


def with_tolerance(game: Game, tol: float) -> Game:
    return replace(game, tol=jax.device_put(np.asarray(tol, game.tol.dtype)))
