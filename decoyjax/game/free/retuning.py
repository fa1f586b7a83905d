"""A game with the numbers that follow from its parameters. What no key claims is not touched."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from decoyjax.errors import InputError
from decoyjax.game.follower import Follower, Link
from decoyjax.game.free.parameters import Parameters
from decoyjax.game.levers.links import Removal
from decoyjax.game.view import Defender
from decoyjax.mdp.checks import traced
from decoyjax.mdp.model import discount_mark
from decoyjax.mdp.sharding import auto_sharded
from decoyjax.problem.free.setting import LARGEST
from decoyjax.problem.space import DefenseSpace

if TYPE_CHECKING:
    from decoyjax.game.game import Game

G = TypeVar("G", bound="Game")

_LONGEST_CHAIN = 6
"""Of keys that follow one another: from a type's own chance of one action to the default."""


def retuned(game: G, given: Parameters) -> G:
    """A traced value cannot be refused, so a wrong one makes every figure NaN."""
    for holds, fault in _conditions(game.space, given):
        if not traced(holds) and not holds:
            raise InputError(fault)
    return _retuned(game, given)


@jax.jit
@auto_sharded
def _retuned(game: G, given: Parameters) -> G:
    valid = given.in_range()
    for holds, _ in _conditions(game.space, given):
        valid &= holds
    spoilt = jnp.where(valid, 1, jnp.nan).astype(given.values.dtype)
    free = replace(given, values=given.values * spoilt)
    highest, mixture = _highest_rewards(free), game.mixture
    if free.varies("weights"):
        mixture = replace(mixture, weights=free.read("weights") / free.read("weights").sum())
    followers = [_follower(one, free, n, highest, spoilt) for n, one in enumerate(game.followers)]
    return replace(
        game,
        followers=tuple(followers),
        mixture=mixture,
        space=_space(game.space, free, highest, spoilt),
        free=replace(given, shown=_shown(given, highest.max())),
    )


def _conditions(space: DefenseSpace, free: Parameters) -> Iterator[tuple[Array, str]]:
    """What a problem file demands of several keys together."""
    for one, other in free.companions:
        yield (
            free.given[one] == free.given[other],
            f"{free.keys[one]} and {free.keys[other]} make one table of targets. Give both.",
        )
    if free.varies("weights"):
        yield free.read("weights").sum() > 0, "every weight is 0. Give one a positive weight."
    if any(free.varies(f"defense.{key}") for key in ("floor", "budget", "max_reward")):
        floor, budget, most = (_limit(free, key) for key in ("floor", "budget", "max_reward"))
        yield floor <= most, "floor is above max_reward. Lower the one or raise the other."
        candidates = space.switches.stop - space.switches.start
        placed = space.lures.stop - candidates + jnp.minimum(_limit(free, "max_decoys"), candidates)
        slack = 1 + max(1e-12, 2 * float(jnp.finfo(floor.dtype).eps))
        yield floor * placed <= budget * slack, "the decoys' floors exceed the budget. Lower them."


def _limit(free: Parameters, key: str) -> Float[Array, ""]:
    return free.read(f"defense.{key}")[0]


def _highest_rewards(free: Parameters) -> Float[Array, " targets"]:
    """Each target's reward to the type who wants it most."""
    highest = jnp.zeros(free.targets, free.values.dtype)
    for number, rewards in enumerate(free.rewards):
        own = jnp.zeros_like(highest).at[rewards.label].set(free.read(f"rewards {number}"))
        highest = jnp.maximum(highest, own) if number else own
    return highest


def _shown(free: Parameters, largest: Array) -> Float[Array, " K"]:
    shown = free.values
    if ("defense", "max_cost") in free.paths:
        shown = shown.at[free.paths.index(("defense", "max_cost"))].set(largest)
    for _ in range(min(_LONGEST_CHAIN, len(free.keys))):
        shown = jnp.where(free.given, free.values, shown[free.leader])
    return shown


def _follower(
    one: Follower, free: Parameters, number: int, highest: Array, spoilt: Array
) -> Follower:
    def read(block: str) -> Array | None:
        return free.read(f"{block} {number}") if f"{block} {number}" in free.lookups else None

    rewards, mdp, changed = free.rewards[number], one.mdp, dict[str, Any]()
    payoff = rewards.payoff
    if free.varies(f"rewards {number}"):
        payoff = payoff.at[rewards.choice].set(free.read(f"rewards {number}")[rewards.target])
    if (transitions := free.transitions[number]) is not None:
        mdp = mdp.unchecked(probabilities=transitions.probabilities(read))
    if free.varies("discount"):
        mdp = mdp.with_discount(free.read("discount")[0])
    if free.varies("objective.discount"):
        lookup = free.lookups["objective.discount"]._replace(loaded=free.impatience[None])
        impatience = lookup.read(free.complements, free.given)[0]
        discount = free.read("objective.discount")[0]
        changed["defender"] = Defender(discount, impatience, discount_mark(None))
    if free.varies("objective"):
        changed["ending_weights"] = free.read("objective")
    if free.varies("temperature"):
        changed["temperature"] = free.read("temperature")[number]
    links = tuple(map(partial(_link, free=free, number=number, highest=highest), one.links))
    return replace(one, mdp=mdp, payoff=payoff * spoilt, links=links, **changed)


def _link(link: Link, free: Parameters, number: int, highest: Array) -> Link:
    key, arrays = link.lever.key, link.arrays
    if link.lever.lures and free.varies("belief") and free.doubting[number]:
        return replace(link, share=free.read("belief")[number])
    if key == "concealment":
        own = jnp.zeros_like(highest).at[free.rewards[number].label]
        shares = own.set(free.read(f"rewards {number}")) / jnp.where(highest == 0, 1, highest)
        return replace(link, arrays=arrays._replace(weight=shares[free.concealed[arrays.member]]))
    if free.varies(f"{key}.catch"):
        chance = free.read(f"{key}.catch")
    elif free.varies(f"{key}.effect"):
        # Blocking does not tend to removal, so the lever has both, and one of them is idle.
        effect = free.read(f"{key}.effect")[0]
        full = (effect == 1).astype(effect.dtype)
        chance = full if isinstance(arrays, Removal) else effect * (1 - full)
    else:
        return link
    kind: Any = type(arrays)
    return replace(link, arrays=kind(arrays.coverage._replace(chance=chance)))


def _space(space: DefenseSpace, free: Parameters, highest: Array, spoilt: Array) -> DefenseSpace:
    lower, cap, price, budgets = space.lower, space.cap, space.price, space.budgets
    for part in space.parts:
        if part.lever.lures:
            lower = lower.at[part.span].set(_limit(free, "floor"))
            cap = cap.at[part.span].set(_limit(free, "max_reward"))
        elif part.upper_key == "defense.max_cost":
            most = _limit(free, "max_cost")
            cap = cap.at[part.span].set(jnp.where(most == jnp.inf, highest.max(), most))
        elif part.lever.key == "concealment":
            cap = cap.at[part.span].set(highest[free.concealed])
        elif free.varies(f"{part.lever.key}.price"):
            price = price.at[part.span].set(free.read(f"{part.lever.key}.price"))
    upper = jnp.minimum(cap, LARGEST)
    for number, (span, key, _, binary) in enumerate(space.groups):
        if free.varies(f"defense.{key}"):
            budgets = budgets.at[number].set(_limit(free, key))
        if not binary:
            upper = upper.at[span].set(jnp.minimum(upper[span], budgets[number]))
    budget = _limit(free, "budget")
    fallback = jnp.where((budget > 0) & (budget < jnp.inf), budget, 1)
    scale = jnp.where(highest.max() > 0, highest.max(), fallback)
    return replace(
        space, lower=lower, cap=cap, upper=upper * spoilt, price=price, budgets=budgets, scale=scale
    )
