"""One attacker type on the device, and his View as a pure function of the defense.

A defense is only numbers here, so one compilation serves every defense and every placement.
"""

from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from decoyjax.errors import located
from decoyjax.game.defended import DefendedMDP
from decoyjax.game.levers import Lever
from decoyjax.game.levers.base import Amounts, membership, within
from decoyjax.game.responses import AttackerModel, Frozen, Rational, Soft
from decoyjax.game.view import View, ending_reward
from decoyjax.mdp.dynamics import per_choice, per_state
from decoyjax.mdp.model import MDP
from decoyjax.problem.endings import Ending
from decoyjax.problem.loops import without_endless_loops
from decoyjax.problem.problem import Problem
from decoyjax.problem.subgraph import Subgraph


class _Link(eqx.Module):
    """How one lever acts on this attacker."""

    lever: type[Lever] = eqx.field(static=True)
    seen: bool = eqx.field(static=True)
    """By any type, so that the types can share one program."""
    share: Float[Array, ""]
    arrays: Any


class Follower(eqx.Module):
    """The attacker moves second in this game, knowing what he sees of the defense."""

    mdp: MDP
    model: AttackerModel
    links: tuple[_Link, ...]
    payoff: Float[Array, " C"]
    """Target rewards less action costs, with no defense."""
    temperature: Float[Array, ""]
    least_temperature: Float[Array, ""]
    """A search may raise this. It makes his choices noisier, but wandering no more rewarding."""
    entropy_bonus: Float[Array, ""]
    """What he earns for each unit of log(actions): t under Shannon entropy, and else 0."""
    ending_bonus: Float[Array, ""]
    """What Shannon entropy adds to the worth of an ending."""
    actions: Float[Array, " S"]
    """How many choices each state has here."""
    dropped: Float[Array, " S"] | None
    """How many more it has that no attacker would take. They count in the mean all the same."""
    ending: Int[Array, " S"]
    ending_weights: Float[Array, " endings"]
    defender_discount: Float[Array, ""]
    states: Int[Array, " S"]
    choices: Int[Array, " C"]
    """Like `states`, as in Subgraph."""
    contracting: bool = eqx.field(static=True, default=False)
    """As for `mdp`, at the defender's discount."""

    @classmethod
    def of(cls, problem: Problem, number: int) -> Self:
        attacker, spec = problem.attackers[number], problem.spec
        graph, (subgraph, dropped) = attacker.graph, _subgraph(problem, number)
        payoff = -subgraph.from_graph(graph.cost)
        targets = membership([*map(graph.states_under, attacker.targets)], len(attacker.ending))
        reached = within(targets, subgraph.states)
        rewards = np.array([*attacker.targets.values()])
        payoff[subgraph.first_choice[reached.col]] = rewards[reached.row]
        links = []
        for lever in problem.levers:
            share, arrays = lever.share_seen(attacker), lever.links(lever.covers[number], subgraph)
            seen = any(map(lever.share_seen, problem.attackers))
            links.append(_Link(type(lever), seen, *jax.device_put((np.float64(share), arrays))))
        bonus = np.float64(attacker.shannon * attacker.temperature)
        arrays = {
            "payoff": payoff,
            "temperature": np.float64(attacker.temperature),
            "least_temperature": np.float64(0),
            "entropy_bonus": bonus,
            "ending_bonus": bonus * np.log(max(len(graph.actions), 1)),
            "actions": subgraph.per_state(np.ones(len(payoff))),
            "dropped": dropped,
            "ending": attacker.ending[subgraph.states],
            "ending_weights": np.array(spec.ending_weights),
            "defender_discount": np.float64(spec.defender_discount),
            "states": subgraph.states.astype(np.int32),
            "choices": subgraph.choices,
        }
        mdp = MDP.from_sparse(
            subgraph.transitions,
            subgraph.state_of_choice,
            discount=spec.discount,
            initial=attacker.initial[subgraph.states],
        ).unchecked(cycles_end=True)
        model = Soft() if attacker.temperature else Rational()
        return cls(mdp=mdp, model=model, links=tuple(links), **jax.device_put(arrays))

    @property
    def rational(self) -> bool:
        return isinstance(self.model, Rational)

    def view(self, x: Amounts) -> View:
        x = {key: jnp.asarray(amounts, self.payoff.dtype) for key, amounts in x.items()}
        seen = {link.lever.key: link.share * x[link.lever.key] for link in self.links}
        believed = actual = DefendedMDP(self.mdp, self.payoff)
        for link in self.links:
            actual = link.lever.apply(actual, link.arrays, x)
            believed = link.lever.apply(believed, link.arrays, seen) if link.seen else believed
        if isinstance(self.model, Frozen) and (moving := actual.probabilities) is not None:
            # Held to his policy, he would retry a blocked attempt until it worked, and blocking
            # would seem useless. So in a ranking it counts as stopped.
            moving = jnp.where(actual.retries, jax.lax.stop_gradient(moving), moving)
            actual = actual._replace(probabilities=moving)
        temperature = jnp.maximum(self.temperature, self.least_temperature)
        reward = self._reward(believed, temperature)
        view = View(
            reward=reward,
            temperature=temperature,
            defender_reward=reward,
            undefended=self.mdp,
            believed=believed.probabilities,
            actual=actual.probabilities,
            caught=actual.caught,
            placed=actual.placed,
            ending=self.ending,
            defender_discount=self.defender_discount,
            contracting=self.contracting,
        )
        return replace(view, defender_reward=ending_reward(view, self.ending_weights))

    def _reward(self, model: DefendedMDP, temperature: Array) -> Float[Array, " C"]:
        """R2 + t log prior + bonus, which makes the textbook backup follow our conventions.

        The prior is uniform over the actions that exist.
        """
        mdp, (weight, total) = self.mdp, self._prior(model)
        width = total if self.dropped is None else total + self.dropped
        bonus = self.entropy_bonus * jnp.log(width) + self.ending_bonus * (
            self.ending != Ending.NONE
        )
        if self.dropped is not None:
            bonus -= temperature * jnp.log(width / total)
        reward = model.reward + per_choice(mdp, bonus)
        if model.caught is not None:
            reward += mdp.discount * self.ending_bonus * model.caught
        if model.placed is not None and model.fake_reward is not None:
            paid = model.fake_reward + model.placed * self.ending_bonus
            reward = per_choice(mdp, 1 - model.placed) * reward + per_choice(mdp, paid)
        reward -= per_choice(mdp, temperature * jnp.log(total))
        if weight is None:
            return reward
        exists = weight > 0
        return jnp.where(
            exists, reward + temperature * jnp.log(jnp.where(exists, weight, 1)), -jnp.inf
        )

    def _prior(self, model: DefendedMDP) -> tuple[Float[Array, " C"] | None, Float[Array, " S"]]:
        """Each action's weight, and their sum in each state."""
        count = jnp.maximum(self.actions, 1)
        if model.available is None:
            return None, count
        # A removed action pays nothing and leads nowhere. So a state that has lost them all shares
        # a weight of 1 among them, and is a dead end. The cube keeps two derivatives continuous.
        left = per_state(self.mdp, model.available)
        spare = jnp.maximum(1 - left, 0) ** 3
        return model.available + per_choice(self.mdp, spare / count), left + spare


def _subgraph(problem: Problem, number: int) -> tuple[Subgraph, np.ndarray | None]:
    """The attacker's subgraph, and how many choices each state lost to the check of its loops."""
    attacker, dropped = problem.attackers[number], None
    whole = subgraph = Subgraph.of(attacker)
    if problem.spec.discount == 1:
        changed = {lever: lever.choices(lever.covers[number], whole) for lever in problem.levers}
        with located(problem.source):
            subgraph = without_endless_loops(whole, attacker, changed)
        before, after = (each.per_state(np.ones(len(each.choices))) for each in (whole, subgraph))
        dropped = before[np.searchsorted(whole.states, subgraph.states)] - after
    for lever in problem.levers:
        subgraph = lever.prepare(lever.covers[number], subgraph)
    return subgraph, dropped
