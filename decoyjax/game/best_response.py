"""An attacker's perceived MDP and his best response to it, for use outside the library."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import jax
import numpy as np
from scipy import sparse

from decoyjax.errors import located
from decoyjax.game.caching import cached_property
from decoyjax.game.evaluation import Attack, attack
from decoyjax.game.follower import Follower
from decoyjax.game.game import Game, follower_named
from decoyjax.game.levers import Defense
from decoyjax.game.precision import in_float64
from decoyjax.game.variants import without_fallbacks
from decoyjax.game.visits import Chain, rows_of
from decoyjax.mdp.model import MDP
from decoyjax.problem.endings import Ending
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Outcome
from decoyjax.problem.subgraph import PAYOUT

CAUGHT = -1
"""In `Response.states`, the built-in ending at which a tripwire leaves the attacker."""


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """An attacker's perceived MDP and his best response, as NumPy and SciPy arrays.

    `best_response` makes it. It covers the S states that an attack can reach, and their C choices.
    An ending has one choice, with no transitions, that pays its reward. Removed actions are left
    out. If the problem has tripwires, the last state is the ending of those who are caught.

    Attributes:
        graph: The attack graph.
        states: [S] Indices into `graph.states`, or -1 for the ending at a tripwire.
        state_of_choice: [C] The state that each choice belongs to.
        action_of_choice: [C] Indices into `graph.actions`, -1 for the choice of an ending, or -2
            for quitting.
        transitions: [C, S] As he believes them to be.
        true_transitions: [C, S] As they are.
        initial: [S] The distribution of the first state.
        discount: His discount.
        temperature: His temperature.
        payoff: [C] The rewards that he perceives, less his costs.
        reward: [C] `payoff` plus the entropy convention, as `solve_soft` takes it.
        ending: [S] 1 at a target, 2 at a decoy, 3 at a sensor, 4 at a tripwire, and 0 elsewhere.
        value: [S] The values that he perceives.
        policy: [C] The chance of each action in its state.
        visits: [S] Expected undiscounted visits. At an ending, the probability of ending there.
        outcome: The figures of his attack.
        mdp: The perceived MDP, in the caller's precision.
        targets: [S] A mask of the real targets.
        decoys: [S] A mask of the decoys.
        sensors: [S] A mask of the sensors.
    """

    graph: AttackGraph
    states: np.ndarray
    state_of_choice: np.ndarray
    action_of_choice: np.ndarray
    transitions: sparse.csr_array
    true_transitions: sparse.csr_array
    initial: np.ndarray
    discount: float
    temperature: float
    payoff: np.ndarray
    reward: np.ndarray
    ending: np.ndarray
    value: np.ndarray
    policy: np.ndarray
    visits: np.ndarray
    outcome: Outcome

    @cached_property
    def mdp(self) -> MDP:
        """The perceived MDP, in the caller's precision."""
        # It outlives any trace in which it is first read.
        with jax.ensure_compile_time_eval():
            return MDP.from_sparse(
                self.transitions, self.state_of_choice, discount=self.discount, initial=self.initial
            )

    def name_of(self, state: int) -> str:
        """Name a state.

        Args:
            state: An index from 0 to S - 1.

        Returns:
            Its name in the graph, or "caught by a tripwire".
        """
        index = int(self.states[state])
        return "caught by a tripwire" if index == CAUGHT else self.graph.states[index]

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
        """Find the choices that a name covers.

        Args:
            action: An action, or a group such as an exploit or a vulnerability id.

        Returns:
            [C] A mask of those choices.

        Raises:
            InputError: If the graph has no such action or group.
        """
        named = self.graph.action_of_choice[self.graph.choices_under(action)]
        return np.isin(self.action_of_choice, named)


@in_float64
def best_response(
    problem: Problem, defense: Defense | Mapping | None = None, *, attacker: str | None = None
) -> Response:
    """Solve one attacker's response to a defense, and return it as arrays to look into.

    It runs on the host, in float64. For a differentiable response, use `Game.respond`.

    Args:
        problem: The problem.
        defense: A Defense or its dict, by default no defense.
        attacker: The name of a type, by default the first.

    Returns:
        His MDP, policy, values and visits. Check `outcome.converged`.

    Raises:
        InputError: If the defense does not suit the problem, the type is unknown, or his value is
            not finite.

    Examples:
        >>> import decoyjax as dj
        >>> attack = dj.best_response(dj.load_problem("configs/paper/attack_graph.toml"))
        >>> print(f"{attack.visits[attack.targets].sum():.3f}")  # the chance of a breach
        0.603
    """
    game = without_fallbacks(Game.from_problem(problem))
    follower = follower_named(game, attacker)
    graph = problem.attackers[game.number_of(attacker)].graph
    x = problem.space.split(problem.space.encode(defense))
    with located(problem.source):
        return response_of(graph, follower, attack(follower, x))


def response_of(graph: AttackGraph, follower: Follower, attack: Attack) -> Response:
    view, value, policy, visits, outcome = attack
    chain, reward = Chain(view), np.asarray(view.reward)
    owner, ending, choices = chain.state_of_choice, chain.ending, np.asarray(follower.choices)
    ends = ending[owner] != Ending.NONE
    moving = chain.transitions @ np.ones(len(value)) + (0 if chain.caught is None else chain.caught)
    removed = (choices >= 0) & (moving == 0)
    # A placed candidate still has its own choices. Keep the first, as the one that pays out.
    kept = np.where(ends, np.diff(owner, prepend=-1) > 0, ~removed)
    believed, actual = (_rows(rows_of(view, p), ends, kept) for p in (view.believed, view.actual))
    reward = np.where(ends, value[owner], reward)
    bonus = float(follower.shannon) * float(follower.temperature) * float(follower.ending_entropy)
    actions = choices.copy()
    actions[choices >= 0] = graph.action_of_choice[choices[choices >= 0]]
    by_choice = {
        "state_of_choice": owner,
        "action_of_choice": np.where(ends, PAYOUT, actions),
        "payoff": np.where(ends, reward - bonus, view.payoff),
        "reward": reward,
        "policy": np.where(ends, 1.0, policy),
    }
    by_state = {
        "states": np.asarray(follower.states),
        "initial": chain.initial,
        "ending": ending,
        "value": value,
        "visits": visits,
    }
    response = Response(
        graph=graph,
        transitions=believed,
        true_transitions=actual,
        discount=float(follower.mdp.discount),
        temperature=float(follower.temperature),
        outcome=outcome,
        **{key: array[kept] for key, array in by_choice.items()},
        **by_state,
    )
    if chain.caught is None:
        return response
    aware = any(link.share > 0 for link in follower.links if link.lever.catches)
    return _with_tripwire_ending(response, (chain.caught * ~ends)[kept], aware, bonus)


def _rows(rows: sparse.csr_array, ends: np.ndarray, kept: np.ndarray) -> sparse.csr_array:
    rows = sparse.csr_array(sparse.diags_array(1.0 - ends) @ rows)[kept]
    rows.eliminate_zeros()
    rows.sort_indices()
    return rows


def _with_tripwire_ending(
    response: Response, caught: np.ndarray, aware: bool, bonus: float
) -> Response:
    """The game leaves this state out, and pays its Shannon `bonus` on the way in."""

    def extended(rows: sparse.csr_array, column: np.ndarray) -> sparse.csr_array:
        wider = sparse.hstack([rows, sparse.csr_array(column[:, None])])
        return sparse.csr_array(sparse.vstack([wider, sparse.csr_array((1, size + 1))]))

    size, prepaid = len(response.states), response.discount * bonus * aware * caught
    response = replace(response, reward=response.reward - prepaid)
    last = {
        "states": CAUGHT,
        "state_of_choice": size,
        "action_of_choice": PAYOUT,
        "initial": 0.0,
        "payoff": 0.0,
        "reward": bonus,
        "ending": Ending.TRIPWIRE,
        "value": bonus,
        "policy": 1.0,
        "visits": response.outcome.tripwire_probability or 0.0,
    }
    return replace(
        response,
        transitions=extended(response.transitions, aware * caught),
        true_transitions=extended(response.true_transitions, caught),
        **{key: np.append(getattr(response, key), entry) for key, entry in last.items()},
    )
