"""An attacker's perceived MDP and his best response to it, for use outside the library."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError, located, suggestion
from decoyjax.game.endings import Ending
from decoyjax.game.evaluation import attack
from decoyjax.game.game import game_of, in_float64
from decoyjax.game.graph import AttackGraph
from decoyjax.game.problem import Problem
from decoyjax.game.records import Defense, Outcome
from decoyjax.mdp.model import MDP


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """NumPy arrays over the S states that an attack can reach, and their C choices.

    A target, decoy or sensor has one choice, with no transitions, that pays its reward.
    """

    graph: AttackGraph
    states: np.ndarray
    """[S] indices into `graph.states`."""
    state_of_choice: np.ndarray
    action_of_choice: np.ndarray
    """[C] indices into `graph.actions`, or -1 for the choice of an ending."""
    transitions: sparse.csr_array
    """[C, S]"""
    initial: np.ndarray
    discount: float
    temperature: float
    payoff: np.ndarray
    """[C] perceived rewards less costs."""
    reward: np.ndarray
    """[C] `payoff` plus the entropy convention, as `solve_soft` takes it."""
    ending: np.ndarray
    """[S] 1 at a target, 2 at a decoy, 3 at a sensor, and 0 elsewhere."""
    value: np.ndarray
    policy: np.ndarray
    visits: np.ndarray
    """[S] expected undiscounted visits. At an ending, the probability of ending there."""
    outcome: Outcome

    @cached_property
    def mdp(self) -> MDP:
        """The perceived MDP, in the caller's precision."""
        return MDP.from_sparse(
            self.transitions, self.state_of_choice, discount=self.discount, initial=self.initial
        )

    @property
    def targets(self) -> np.ndarray:
        """[S] mask of the real targets."""
        return self.ending == Ending.TARGET

    @property
    def decoys(self) -> np.ndarray:
        return self.ending == Ending.DECOY

    @property
    def sensors(self) -> np.ndarray:
        return self.ending == Ending.SENSOR

    def choices_under(self, action: str) -> np.ndarray:
        """[C] mask of the choices that an action, exploit or vulnerability id names."""
        named = self.graph.action_of_choice[self.graph.choices_under(action)]
        return np.isin(self.action_of_choice, named)


@in_float64
def best_response(
    problem: Problem, defense: Defense | Mapping | None = None, *, attacker: str | None = None
) -> Response:
    """The response to `defense` of the type named `attacker`, by default the first."""
    game = game_of(problem)
    if attacker is not None and attacker not in game.names:
        raise InputError(f"unknown attacker {attacker!r}. {suggestion(attacker, game.names)}")
    number = 0 if attacker is None else game.names.index(attacker)
    arena, view, own = game.arenas[number], game.views[number], problem.attackers[number]
    plan = game.levers.plan(defense)
    with located(problem.source):
        seen, value, policy, visits, outcome = attack(arena, view, plan)

    # A placed candidate still has its own choices. Keep the first, as the one that pays out.
    ending, owner = np.asarray(seen.ending), arena.state_of_choice
    ends = ending[owner] != Ending.NONE
    keep = ~ends | (np.diff(owner, prepend=-1) > 0)
    rows = sparse.csr_array(sparse.diags_array(1.0 - ends) @ arena.transitions)[keep]
    rows.sort_indices()
    reward = np.where(ends, value[owner], seen.reward)
    at_ending = own.shannon * np.log(max(len(own.graph.actions), 1))
    entropy = np.where(
        ends, at_ending, (np.asarray(view.bonus) - np.asarray(view.log_width))[owner]
    )
    actions = np.append(own.graph.action_of_choice, -1)[np.where(ends, -1, arena.choices)]
    return Response(
        graph=own.graph,
        states=arena.states,
        state_of_choice=owner[keep],
        action_of_choice=actions[keep],
        transitions=rows,
        initial=own.initial[arena.states],
        discount=problem.spec.discount,
        temperature=own.temperature,
        payoff=(reward - own.temperature * entropy)[keep],
        reward=reward[keep],
        ending=ending,
        value=value,
        policy=np.where(ends, 1.0, policy)[keep],
        visits=visits,
        outcome=outcome,
    )
