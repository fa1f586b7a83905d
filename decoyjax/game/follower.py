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
from decoyjax.game.names import Names
from decoyjax.game.responses import AttackerModel, Frozen, Rational, Soft
from decoyjax.game.view import Defender, View, ending_reward
from decoyjax.mdp.dynamics import per_choice, per_state
from decoyjax.mdp.model import MDP, discount_mark
from decoyjax.problem.endings import Ending
from decoyjax.problem.loops import without_endless_loops
from decoyjax.problem.problem import Problem
from decoyjax.problem.subgraph import Subgraph


class Link(eqx.Module):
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
    links: tuple[Link, ...]
    payoff: Float[Array, " C"]
    """Target rewards less action costs, with no defense."""
    temperature: Float[Array, ""]
    least_temperature: Float[Array, ""]
    """A search may raise this. It makes his choices noisier, but wandering no more rewarding."""
    shannon: Float[Array, ""]
    """1 under Shannon entropy, and else 0."""
    ending_entropy: Float[Array, ""]
    """The log of the number of action names, which Shannon entropy credits to an ending."""
    actions: Float[Array, " S"]
    """How many choices each state has here."""
    dropped: Float[Array, " S"] | None
    """How many more it has that no attacker would take. They count in the mean all the same."""
    ending: Int[Array, " S"]
    ending_weights: Float[Array, " endings"]
    defender: Defender
    states: Int[Array, " S"]
    choices: Int[Array, " C"]
    """Like `states`, as in Subgraph."""
    names: Names | None = eqx.field(static=True)
    """None where only our own code sees his views, so that more problems share a program."""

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
            share, arrays = lever.share_seen(attacker), lever.links_for(number, subgraph)
            seen = any(map(lever.share_seen, problem.attackers))
            links.append(Link(type(lever), seen, *jax.device_put((np.float64(share), arrays))))
        discount = spec.defender_discount
        arrays = {
            "payoff": payoff,
            "temperature": np.float64(attacker.temperature),
            "least_temperature": np.float64(0),
            "shannon": np.float64(attacker.shannon),
            "ending_entropy": np.log(max(len(graph.actions), 1)),
            "actions": subgraph.per_state(np.ones(len(payoff))),
            "dropped": dropped,
            "ending": attacker.ending[subgraph.states],
            "ending_weights": np.array(problem.ending_weights),
            "defender": Defender(*np.array([discount, 1 - discount]), mark=discount_mark(discount)),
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
        return cls(
            mdp=mdp,
            model=model,
            links=tuple(links),
            names=Names(graph, subgraph),
            **jax.device_put(arrays),
        )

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
        payoff, relative, bonus = self._payoff(believed), *self._log_prior(believed)
        reward = payoff + self.temperature * bonus
        exists = relative > -jnp.inf
        reward = jnp.where(exists, reward + temperature * jnp.where(exists, relative, 0), -jnp.inf)
        view = View(
            reward=reward,
            temperature=temperature,
            payoff=payoff,
            prior=jnp.exp(relative + bonus),
            defender_reward=reward,
            undefended=self.mdp,
            believed=believed.probabilities,
            actual=actual.probabilities,
            caught=actual.caught,
            placed=actual.placed,
            ending=self.ending,
            defender=self.defender,
            names=self.names,
        )
        return replace(view, defender_reward=ending_reward(view, self.ending_weights))

    def _payoff(self, model: DefendedMDP) -> Float[Array, " C"]:
        if model.placed is None or model.fake_reward is None:
            return model.reward
        ordinary = per_choice(self.mdp, 1 - model.placed) * model.reward
        return ordinary + per_choice(self.mdp, model.fake_reward)

    def _log_prior(self, model: DefendedMDP) -> tuple[Float[Array, " C"], Float[Array, " C"]]:
        """The log of a uniform prior over the actions that exist, and what Shannon entropy adds.

        Times the temperature, they make the textbook backup follow our conventions.
        """
        mdp, (weight, total) = self.mdp, self._weights(model)
        width = total if self.dropped is None else total + self.dropped
        ordinary = 1 if model.placed is None else 1 - model.placed
        relative = -jnp.log(total)
        if self.dropped is not None:
            relative -= ordinary * jnp.log(width / total)
        ends = 1 - ordinary * (self.ending == Ending.NONE).astype(total.dtype)
        bonus = per_choice(mdp, ordinary * jnp.log(width) + ends * self.ending_entropy)
        if model.caught is not None:
            going = per_choice(mdp, mdp.discount * ordinary)
            bonus += going * self.ending_entropy * model.caught
        relative = per_choice(mdp, relative)
        if weight is not None:
            logs = jnp.log(jnp.where(weight > 0, weight, 1))
            relative = jnp.where(weight > 0, relative + logs, -jnp.inf)
        return relative, self.shannon * bonus

    def _weights(self, model: DefendedMDP) -> tuple[Float[Array, " C"] | None, Float[Array, " S"]]:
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
    subgraph = Subgraph.of(attacker)
    if problem.spec.discount == 1:
        subgraph, dropped = undiscounted_part(problem, number, subgraph)
    for lever in problem.levers:
        subgraph = lever.prepare(lever.covers[number], subgraph)
    return subgraph, dropped


def undiscounted_part(
    problem: Problem, number: int, whole: Subgraph
) -> tuple[Subgraph, np.ndarray]:
    """What is left of `whole` at discount 1, and how many choices each state lost."""
    changed = {lever: lever.choices(lever.covers[number], whole) for lever in problem.levers}
    with located(problem.source):
        subgraph = without_endless_loops(whole, problem.attackers[number], changed)
    before, after = (each.per_state(np.ones(len(each.choices))) for each in (whole, subgraph))
    return subgraph, before[np.searchsorted(whole.states, subgraph.states)] - after
