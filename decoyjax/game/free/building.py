"""Give a game its parameters. This runs once, on the host, in float64."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from decoyjax.game.compiling import Optimisation, compiled
from decoyjax.game.follower import Follower, Link
from decoyjax.game.free.parameters import Lookup, Parameters, Rewards
from decoyjax.game.free.retuning import retuned
from decoyjax.game.free.room import discount_range
from decoyjax.game.free.transitions import Attempting, Slipping, Transitions
from decoyjax.game.levers.base import membership, within
from decoyjax.game.levers.links import Additive, Removal
from decoyjax.problem.attacker import Attacker
from decoyjax.problem.chances import Slips
from decoyjax.problem.free.model import MODEL_BLOCKS
from decoyjax.problem.free.plan import FreeSettings
from decoyjax.problem.free.setting import Setting
from decoyjax.problem.problem import Problem

if TYPE_CHECKING:
    from decoyjax.game.game import Game

_LIMITS = ("floor", "budget", "max_reward", "max_cost", "max_decoys")
"""Of [defense]. The feasible set reads these whether they are free or not."""


def freed(game: "Game", problem: Problem, roomy: Problem, free: FreeSettings) -> "Game":
    """`game` is that of `roomy`. The one returned has the numbers of `problem`."""
    labels, settings = [*problem.target_rewards], free.settings
    concealed = np.array([labels.index(x) for x in problem.spec.defense.conceal], np.int32)
    pairs = [*zip(problem.attackers, game.followers, strict=True)]
    rewards = tuple(_rewards(attacker, one, labels) for attacker, one in pairs)
    transitions = tuple(_transitions(problem, roomy, free, n, x) for n, (_, x) in enumerate(pairs))
    blocks = free.blocks | {f"defense.{key}" for key in _LIMITS}
    blocks |= {f"rewards {n}" for n in range(len(pairs))}
    blocks |= {f"detection {n}" for n, x in enumerate(transitions) if isinstance(x, Attempting)}
    values, paths = np.array([x.value for x in settings], float), [x.path for x in settings]
    parameters = Parameters(
        values=values,  # pyright: ignore[reportArgumentType]
        **_arrays(problem, settings, values, concealed),
        lookups={block: _lookup(free, block) for block in blocks},
        rewards=rewards,
        transitions=transitions,
        keys=tuple(free.keys),
        paths=tuple(paths),
        ranges=tuple(
            discount_range(roomy, x.range) if x.path == ("discount",) else x.range for x in settings
        ),
        companions=tuple((n, paths.index(x)) for n, s in enumerate(settings) for x in s.companions),
        doubting=tuple(not one.aware for one in problem.attackers),
        targets=len(labels),
    )
    followers = tuple(
        replace(one, links=tuple(_links(one, free, own, concealed)))
        for one, own in zip(game.followers, rewards, strict=True)
    )
    return compiled(retuned, Optimisation.NONE)(replace(game, followers=followers), parameters)


def _arrays(
    problem: Problem, settings: Sequence[Setting], values: np.ndarray, concealed: np.ndarray
) -> dict[str, Any]:
    return {
        "complements": 1 - values,
        "given": np.array([one.given for one in settings]),
        "shown": values,
        "leader": np.array([_leader(settings, one) for one in settings], np.int32),
        "concealed": concealed,
        "impatience": np.float64(1 - problem.spec.defender_discount),
    }


def _leader(settings: Sequence[Setting], own: Setting) -> int:
    """The key whose value a key shows until it is given one. It may be itself."""
    paths = [one.path for one in settings]
    if own.inherits in paths:
        return paths.index(own.inherits)
    broader = [
        (theirs.rank, -len(other.path), number)
        for ours in own.claims[: not own.given]
        for number, other in enumerate(settings)
        for theirs in other.claims
        if theirs.block == ours.block and theirs.rank > ours.rank
        if ours.items.size and np.isin(ours.items, theirs.items).all()
    ]
    return min(broader)[2] if broader else paths.index(own.path)


def _lookup(free: FreeSettings, block: str) -> Lookup:
    loaded, loaded_rank = free.loaded(block)
    none, paths = len(free.settings), [one.path for one in free.settings]
    claims = [(n, x) for n, one in enumerate(free.settings) for x in one.claims if x.block == block]
    every = np.concatenate([np.zeros(0, int), *(claim.items for _, claim in claims)])
    shape = (np.bincount(every).max(initial=0), len(loaded))
    key, rank, unless = np.full(shape, none, np.int32), np.zeros(shape), np.full(shape, none, "i4")
    depth = np.zeros(len(loaded), int)
    for number, (_, items, own_rank) in claims:
        key[depth[items], items], rank[depth[items], items] = number, own_rank
        depth[items] += 1
    for number, (_, items, _) in claims:
        if (leader := free.settings[number].inherits) in paths:
            replaced = key[:, items] == paths.index(leader)
            unless[:, items] = np.where(replaced, number, unless[:, items])
    return Lookup(loaded, loaded_rank, key, rank, unless)  # pyright: ignore[reportArgumentType]


def _rewards(attacker: Attacker, one: Follower, labels: list[str]) -> Rewards:
    states = [*map(attacker.graph.states_under, attacker.targets)]
    # One state more, for the sensor that a free detection may have added.
    reached = within(membership(states, len(attacker.ending) + 1), np.asarray(one.states))
    choice = np.searchsorted(np.asarray(one.mdp.state_of_choice), reached.col)
    number = {label: n for n, label in enumerate(labels)}
    indices = (choice, reached.row, [number[label] for label in attacker.targets])
    return Rewards(one.payoff, *(jax.device_put(np.asarray(x, np.int32)) for x in indices))


def _transitions(
    problem: Problem, roomy: Problem, free: FreeSettings, number: int, one: Follower
) -> Transitions | None:
    if not free.blocks & {f"{block} {number}" for block in MODEL_BLOCKS}:
        return None
    if isinstance((graph := problem.attackers[number].graph).chances, Slips):
        return Slipping.of(graph.chances, one)
    return Attempting.of(graph, roomy.attackers[number].graph, one)


def _links(
    one: Follower, free: FreeSettings, rewards: Rewards, concealed: np.ndarray
) -> Iterator[Link]:
    """With room for a belief or a reward that leaves 0, and for an effect that leaves 1."""
    for link in one.links:
        if link.lever.lures and "belief" in free.blocks:
            link = replace(link, seen=True)
        if link.lever.key == "concealment":
            label = np.asarray(rewards.label)[np.asarray(rewards.target)]
            entry, member = np.nonzero(label[:, None] == concealed)
            choice = np.asarray(rewards.choice)[entry]
            link = replace(link, arrays=Additive(member.astype("i4"), choice, np.ones(len(entry))))
        if f"{link.lever.key}.effect" in free.blocks:
            yield replace(link, arrays=Removal(link.arrays.coverage))
        yield link
