"""Variants of a Game for the library's own searches and evaluations."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from decoyjax.game.defender_value import PATIENT
from decoyjax.game.follower import Follower
from decoyjax.game.game import Game
from decoyjax.game.responses import Custom, Frozen, Soft
from decoyjax.game.view import Defender
from decoyjax.mdp.dynamics import MOST_DISCOUNT
from decoyjax.mdp.model import MDP

_MOST_DISCOUNT, _MOST_TRANSITIONS = 0.96, 50_000
"""Beyond either, the fallbacks of the solvers save more time than it takes to compile them."""


def frozen(game: Game) -> Game:
    """The same values, with derivatives that hold each attacker's policy fixed."""
    followers = tuple(replace(one, model=Frozen(one.model)) for one in game.followers)
    return replace(game, followers=followers)


def smoothed(game: Game, temperature: ArrayLike) -> Game:
    """The game against attackers of at least this positive temperature, which has no plateaus."""
    least = jnp.asarray(temperature, game.tol.dtype)

    def warmed(one: Follower) -> Follower:
        if one.rational:
            # Where he would wait for ever, the stand-in's rare slips must not count.
            one = replace(one, model=Soft(), defender=replace(one.defender, patient=False))
        return replace(one, least_temperature=least)

    return replace(game, followers=tuple(map(warmed, game.followers)))


def without_fallbacks(game: Game) -> Game:
    """For the host: the same game, with shorter programs where its numbers allow them.

    Only our own code may see its MDPs, which must keep their promise.
    """
    if game.own_objective is not None:
        return game

    def promises(owner: MDP | Defender, small: bool) -> dict[str, Any]:
        discount = float(owner.discount)
        return {
            "discounted": discount <= MOST_DISCOUNT,
            "contracting": small and discount <= _MOST_DISCOUNT,
        }

    def promised(one: Follower) -> Follower:
        if isinstance(one.model, Custom):
            return one
        small = one.mdp.next_state.size <= _MOST_TRANSITIONS
        patient = float(one.defender.impatience) < PATIENT
        defender = replace(one.defender, patient=patient, **promises(one.defender, small))
        return replace(
            one, mdp=one.mdp.unchecked(**promises(one.mdp, small)), defender=defender, names=None
        )

    return replace(game, followers=tuple(map(promised, game.followers)))


def with_tolerance(game: Game, tol: float) -> Game:
    return replace(game, tol=jax.device_put(np.asarray(tol, game.tol.dtype)))
