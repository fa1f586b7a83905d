"""The MDP that one attacker perceives, as a pure function of the defense.

Every lever is linear in the reward, and placing a candidate only sets its discount to 0. So one
compilation serves every defense and every placement.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from decoyjax.game.arena import Arena
from decoyjax.game.compiling import F, compiled, small
from decoyjax.game.endings import Ending
from decoyjax.game.levers import Levers, Plan
from decoyjax.game.problem import Attacker, Problem
from decoyjax.mdp.dynamics import add_by, per_choice, take
from decoyjax.mdp.model import MDP


class Perceived(NamedTuple):
    mdp: MDP
    reward: Float[Array, " C"]
    """The attacker's, with the entropy convention folded in for the textbook backup."""
    score: Float[Array, " C"]
    """The defender's."""
    ending: Int[Array, " S"]


class _Links(eqx.Module):
    """A sparse matrix from levers to choices or states."""

    row: Int[Array, " K"]
    lever: Int[Array, " K"]
    weight: Float[Array, " K"]

    @classmethod
    def of(cls, columns: list[tuple[int, np.ndarray, float]]) -> Self:
        """From each lever's index, rows and weight."""
        counts = [len(rows) for _, rows, _ in columns]
        row = np.concatenate([np.zeros(0, int), *(rows for _, rows, _ in columns)])
        lever = np.repeat([lever for lever, _, _ in columns], counts)
        weight = np.repeat([weight for _, _, weight in columns], counts)
        return cls(*jax.device_put((np.int32(row), np.int32(lever), np.float64(weight))))

    def apply(self, amounts: Array, size: int) -> Array:
        if not self.row.size:
            return jnp.zeros(size)
        return add_by(self.weight * take(amounts, self.lever), self.row, size, ordered=False)


class View(eqx.Module):
    mdp: MDP
    temperature: Float[Array, ""]
    payoff: Float[Array, " C"]
    """Target rewards less action costs, with no defense."""
    log_width: Float[Array, " S"]
    """The log of each state's number of actions."""
    bonus: Float[Array, " S"]
    """What Shannon entropy adds to relative entropy in each state, per unit of temperature."""
    as_decoy: tuple[Float[Array, ""], Float[Array, " S"]] | None
    """`bonus` and `log_width` for a placed candidate, whose choices all pay its reward."""
    ending: Int[Array, " S"]
    weights: Float[Array, " 4"]
    """The defender's weight on each Ending."""
    levers: _Links
    candidates: _Links
    rational: bool = eqx.field(static=True)

    @classmethod
    def of(cls, problem: Problem, attacker: Attacker, arena: Arena, levers: Levers) -> Self:
        graph, objective = attacker.graph, problem.spec.objective
        ending = attacker.ending[arena.states]
        first = np.searchsorted(arena.state_of_choice, np.arange(len(ending)))
        payoff = -np.append(graph.cost, 0.0)[arena.choices]
        for label, reward in attacker.targets.items():
            payoff[first[_within(arena.states, graph.states_under(label))]] = reward
        width = np.bincount(graph.state_of_choice, minlength=len(attacker.ending))[arena.states]
        log_width = np.log(np.where(ending == Ending.NONE, np.maximum(width, 1), 1))
        at_ending = attacker.shannon * np.log(max(len(graph.actions), 1))
        sites = [_within(arena.states, states) for states in attacker.decoys]
        columns = [(i, first[states], 1.0) for i, states in enumerate(sites[: levers.fixed])]
        for i, choices in enumerate(attacker.hardening, levers.costs.span.start):
            columns.append((i, np.flatnonzero(np.isin(arena.choices, choices)), -1.0))
        for i, label in enumerate(levers.concealment.names, levers.concealment.span.start):
            if attacker.targets.get(label):
                # Each type loses the same share of his own reward, so none falls below 0.
                share = attacker.targets[label] / problem.target_rewards[label]
                columns.append((i, first[_within(arena.states, graph.states_under(label))], -share))
        kept = np.maximum(arena.per_state(np.ones(len(payoff))), 1)
        numbers = {
            "temperature": np.float64(attacker.temperature),
            "payoff": payoff,
            "log_width": log_width,
            "bonus": np.where(ending == Ending.NONE, attacker.shannon * log_width, at_ending),
            "as_decoy": (at_ending, np.log(kept)) if len(sites) > levers.fixed else None,
            "ending": ending,
            "weights": np.array([0, objective.target, objective.decoy, objective.sensor], float),
        }
        initial = attacker.initial[arena.states]
        return cls(
            mdp=MDP.from_sparse(
                arena.transitions,
                arena.state_of_choice,
                discount=problem.spec.discount,
                initial=initial,
            ),
            levers=_Links.of(columns),
            candidates=_Links.of([(i, sites[i], 1.0) for i in range(levers.fixed, len(sites))]),
            rational=attacker.temperature == 0,
            **jax.device_put(numbers),
        )

    def compiled(self, function: F) -> F:
        """`jit(function)`, optimised as much as a few calls on this MDP are worth."""
        return compiled(function, quick=small(self.mdp))

    def perceive(self, plan: Plan, heat: Array | None = None) -> Perceived:
        """The MDP to be solved at temperature `heat`, by default the attacker's own.

        More heat blurs his choices, but does not raise what he earns by wandering.
        """
        mdp, ending = self.mdp, self.ending
        heat = self.temperature if heat is None else heat
        amounts = jnp.asarray(plan.amounts)
        entropy = self.temperature * self.bonus - heat * self.log_width
        reward = (
            self.payoff + self.levers.apply(amounts, mdp.num_choices) + per_choice(mdp, entropy)
        )
        if self.as_decoy is not None:
            placed = jnp.asarray(plan.placed, float)
            here = self.candidates.apply(placed, mdp.num_states) > 0
            lure = self.candidates.apply(placed * amounts[: len(placed)], mdp.num_states)
            lure += self.temperature * self.as_decoy[0] - heat * self.as_decoy[1]
            reward = jnp.where(per_choice(mdp, here), per_choice(mdp, lure), reward)
            mdp = mdp.replace(discount=jnp.where(here, 0, mdp.discount))
            ending = jnp.where(here, np.int8(Ending.DECOY), ending)
        score = per_choice(mdp, take(self.weights, ending.astype(jnp.int32)))
        return Perceived(mdp, reward, score, ending)


def perceive(view: View, plan: Plan) -> Perceived:
    return view.compiled(View.perceive)(view, plan)


def _within(kept: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The positions in the ascending `kept` of those `states` that it holds."""
    at = np.minimum(np.searchsorted(kept, states), len(kept) - 1)
    return at[kept[at] == states]
