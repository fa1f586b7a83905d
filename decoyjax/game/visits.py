"""How often an attack passes through each state, accurate even when it almost never ends."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array
from scipy import sparse
from scipy.sparse import csgraph

from decoyjax.game.batches import once
from decoyjax.game.view import View
from decoyjax.mdp.arguments import limits
from decoyjax.mdp.backends.base import MAX_STEPS
from decoyjax.mdp.implicit import chain_visits
from decoyjax.mdp.precision import NEVER
from decoyjax.mdp.solution import Solution
from decoyjax.problem.endings import Ending
from decoyjax.problem.subgraph import chain_of, distance

_LOST_MASS = 1e-8
"""An answer is accepted only if the chances of all endings add up to 1 within this."""
_TOL = 1e-12
_FAINT = -200.0
"""A log-probability beside which all else is certain, and whose products do not underflow."""
_MOST_FACTORISED_AT_ONCE = 3000
"""Up to this many states, a sparse LU takes less time than compiling an iteration."""
_STEPS_BEFORE_FACTORISING = 40
"""Undiscounted, a walk on a large grid diffuses too slowly for any iteration."""
_RESTART, _MOST_RESTARTS = 20, 8
"""Enough for a graph that mixes quickly, whose factors would fill in."""
_MOST_FACTORISED_IN_FLOAT64 = 200_000
"""Beyond this the factors are most of a command's memory."""
_MOST_ELIMINATED = 2000
"""Elimination needs a dense matrix, and cubic time."""


class Chain:
    """The true transitions of a View, on the host. On a CPU they share the device's memory."""

    def __init__(self, view: View) -> None:
        mdp = self.mdp = view.undefended
        self.view, self.initial = view, np.asarray(mdp.initial)
        self.state_of_choice = np.asarray(mdp.state_of_choice)
        self.transitions = rows_of(view, view.actual)
        placed = np.zeros(mdp.num_states, bool) if view.placed is None else view.placed
        self.ending = np.where(placed, np.int8(Ending.DECOY), view.ending)
        self.caught = None if view.caught is None else np.asarray(view.caught)
        self._last: tuple[np.ndarray, float, tuple[np.ndarray, bool]] | None = None

    def policy_of(self, response: Solution) -> np.ndarray:
        """His policy, but where every way out of a loop underflows, with those ways made likelier.

        That shortens the wait, which remains all but endless, and keeps the odds of its endings.
        """
        log_policy, owner = np.array(response.log_policy), self.state_of_choice
        if not ((log_policy > NEVER) & (log_policy < _FAINT)).any():
            return np.asarray(response.policy)
        steps, stops = self.transitions.tocoo(), self.stops() > 0
        stops |= (self.ending != Ending.NONE)[owner]
        while True:
            moves = chain_of(self.transitions, owner, log_policy >= _FAINT)
            count, loop = csgraph.connected_components(moves, True, "strong")
            crossing = (loop[owner[steps.row]] != loop[steps.col]) * steps.data
            exits = (stops | (np.bincount(steps.row, crossing, len(owner)) > 0)) & (
                log_policy > NEVER
            )
            likeliest = np.full(count, -np.inf)
            np.maximum.at(likeliest, loop[owner[exits]], log_policy[exits])
            lift = _FAINT + 1 - likeliest[loop[owner[exits]]]
            if not (lift > 1).any():
                return np.exp(log_policy)
            log_policy[exits] += np.where(lift > 1, lift, 0)

    def staying(self) -> np.ndarray:
        """[C] the chance of a retry."""
        owner, steps = self.state_of_choice, self.transitions.tocoo()
        return np.bincount(steps.row, steps.data * (owner[steps.row] == steps.col), len(owner))

    def moves(self) -> tuple[np.ndarray, ...]:
        """Each change of state: its choice, its two states, and its chance given any retries."""
        steps = self.transitions.tocoo()
        source = self.state_of_choice[steps.row]
        moving = (source != steps.col) & (steps.data > 0) & (self.ending == Ending.NONE)[source]
        leaving = np.bincount(steps.row, steps.data * moving, len(self.state_of_choice))
        choice = steps.row[moving]
        chance = steps.data[moving] / (leaving + self.stops())[choice]
        return choice, source[moving], steps.col[moving], chance

    def has_path(self) -> bool:
        """Whether any policy could breach."""
        going = (self.ending == Ending.NONE)[self.state_of_choice]
        steps = distance(chain_of(self.transitions, self.state_of_choice, going), self.initial > 0)
        return bool(np.isfinite(steps[self.ending == Ending.TARGET]).any())

    def defender_value(self, policy: np.ndarray) -> tuple[float, bool]:
        visits, complete = self.visits(policy, float(self.view.defender.discount))
        earned = self._per_state(policy * np.asarray(self.view.defender_reward))
        return float(visits @ earned) + 0.0, complete

    def defender_values(self, policy: np.ndarray) -> np.ndarray:
        """[S] by one sparse LU, or NaN if that fails."""
        going = float(self.view.defender.discount) * (self.ending == Ending.NONE)
        stopping = 1 - going + going * self._stopping(policy)
        matrix = _system(self._moves(policy, going), stopping)
        earned = self._per_state(policy * np.asarray(self.view.defender_reward))
        inverse = _factorise(sparse.csc_array(matrix.T))
        return np.where(np.abs(inverse(stopping) - 1) <= _LOST_MASS, inverse(earned), np.nan)

    def totals(
        self, policy: np.ndarray, discount: float, b: np.ndarray, *, forwards: bool = False
    ) -> np.ndarray:
        """[S] the expected sum of `b` from each state, or `forwards` the visits from that inflow.

        It compiles nothing, and gives NaN if it fails.
        """
        from scipy.sparse.linalg import gmres

        going = discount * (self.ending == Ending.NONE)
        matrix = _system(self._moves(policy, going), 1 - going + going * self._stopping(policy))
        leaving = matrix.diagonal()
        matrix = sparse.csc_array(matrix @ sparse.diags_array(1 / leaving))
        matrix, b = (matrix, b) if forwards else (sparse.csc_array(matrix.T), b / leaving)
        x, failed = b, True
        if len(b) > _MOST_FACTORISED_AT_ONCE and np.isfinite(b).all():
            x, failed = gmres(matrix, b, rtol=_TOL, restart=_RESTART, maxiter=_MOST_RESTARTS)
        x = _factorise(matrix)(b) if failed else x
        return x / leaving if forwards else x

    def ending_probabilities(self, policy: np.ndarray, visits: np.ndarray) -> list[float]:
        """By Ending, from undiscounted visits."""
        chance = np.bincount(self.ending, visits, len(Ending))
        if self.caught is not None:
            going = visits * (self.ending == Ending.NONE)
            chance[Ending.TRIPWIRE] = going @ self._per_state(policy * self.caught)
        return np.clip(chance, 0, 1).tolist()

    def visits(self, policy: np.ndarray, discount: float) -> tuple[np.ndarray, bool]:
        """[S] expected visits, and whether they account for every attack.

        A state from which the attack cannot end counts only its first visit.
        """
        if not (self._last and self._last[0] is policy and self._last[1] == discount):
            self._last = (policy, discount, self._solve(policy, discount))
        return self._last[2]

    def _solve(self, policy: np.ndarray, discount: float) -> tuple[np.ndarray, bool]:
        going = discount * (self.ending == Ending.NONE)
        stopping = 1 - going + going * self._stopping(policy)

        def accounted(visits: np.ndarray) -> bool:
            return bool(abs(visits @ stopping - self.initial.sum()) <= _LOST_MASS)

        if len(going) > _MOST_FACTORISED_AT_ONCE:
            steps = MAX_STEPS if discount < 1 else _STEPS_BEFORE_FACTORISING
            visits = np.asarray(once(_iterate, self.mdp, self.view, going, policy, steps))
            if accounted(visits):
                return visits, True
        matrix = _system(self._moves(policy, going), stopping)
        if len(going) > _MOST_FACTORISED_IN_FLOAT64 and accounted(
            visits := _refined(matrix, self.initial)
        ):
            return visits, True
        visits = _factorise(matrix)(self.initial)
        if not accounted(visits) and len(going) <= _MOST_ELIMINATED:
            visits = _eliminate(-matrix.T.toarray(), stopping.copy(), self.initial.copy())
        return visits, accounted(visits)

    def _moves(self, policy: np.ndarray, going: np.ndarray) -> sparse.csr_array:
        return chain_of(
            self.transitions, self.state_of_choice, policy * going[self.state_of_choice]
        )

    def _stopping(self, policy: np.ndarray) -> np.ndarray:
        """Each state's chance that a step leads nowhere, added up so that no digits cancel."""
        stops = self._per_state(policy * self.stops())
        return np.where(self._per_state(policy) > 0, stops, 1)

    def stops(self) -> np.ndarray:
        """[C] the chance that a choice leads nowhere."""
        final = self.transitions @ np.ones(len(self.initial)) == 0
        return np.where(final, 1, 0 if self.caught is None else self.caught)

    def _per_state(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.state_of_choice, x, len(self.initial))


def rows_of(view: View, probabilities: Array | None) -> sparse.csr_array:
    """[C, S] with these probabilities, or else the undefended ones. Nothing is copied."""
    mdp = view.undefended
    data = np.asarray(mdp.probabilities if probabilities is None else probabilities)
    choices = np.arange(mdp.num_choices + 1, dtype=np.int32)
    offsets = np.searchsorted(np.asarray(mdp.choice_of_transition), choices).astype(np.int32)
    shape = (mdp.num_choices, mdp.num_states)
    return sparse.csr_array((data, np.asarray(mdp.next_state), offsets), shape)


def _iterate(view: View, discount: Any, policy: Any, steps: int) -> Array:
    mdp = view.true_mdp.replace(discount=discount)
    return chain_visits(mdp, policy, limits(policy, _TOL, steps))


def _system(chain: sparse.csr_array, stopping: np.ndarray) -> sparse.csc_array:
    """(I - chain) transposed. States that cannot end are cut off, and marked in `stopping`.

    The diagonal is the chance of leaving, added up so that no digits cancel.
    """
    trapped = np.isinf(distance(chain.T, stopping > 0))
    stopping[trapped] = 1
    chain = sparse.csr_array(chain - sparse.diags_array(chain.diagonal()))
    chain.data *= np.repeat(~trapped, np.diff(chain.indptr))
    return sparse.csc_array((sparse.diags_array(stopping + chain.sum(axis=1)) - chain).T)


def _factorise(matrix: sparse.csc_array) -> Callable[[np.ndarray], np.ndarray]:
    """The inverse of `matrix`, which gives NaN if that is singular to working precision."""
    from scipy.sparse.linalg import splu

    try:
        # No pivoting is needed, and narrow panels save a quarter of the memory.
        return splu(
            matrix, "MMD_AT_PLUS_A", 0.0, panel_size=3, options={"SymmetricMode": True}
        ).solve
    except RuntimeError:
        return lambda b: np.full(len(b), np.nan)


def _refined(matrix: sparse.csc_array, b: np.ndarray) -> np.ndarray:
    """Iterative refinement on factors in float32, which take two thirds of the memory."""
    matrix.sum_duplicates()  # Or the LU would sort the indices that the two matrices share.
    parts = (matrix.data.astype(np.float32), matrix.indices, matrix.indptr)
    inverse, x, residual = _factorise(sparse.csc_array(parts, matrix.shape)), 0 * b, b
    while (size := np.abs(residual).sum()) > _TOL:
        x = x + size * inverse((residual / size).astype(np.float32))
        residual = b - matrix @ x
        if not np.abs(residual).sum() < size / 2:
            break
    return x if np.abs(residual).sum() <= _LOST_MASS else np.full(len(b), np.nan)


def _eliminate(moves: np.ndarray, ending: np.ndarray, inflow: np.ndarray) -> np.ndarray:
    """State elimination without subtraction (Grassmann, Taksar and Heyman).

    It keeps full precision for an attacker who escapes a loop once in 1e50 steps.
    """
    leaving, visits = np.empty(len(ending)), np.empty(len(ending))
    with np.errstate(all="ignore"):
        for last in reversed(range(len(ending))):
            leaving[last] = ending[last] + moves[last, :last].sum()
            onward, sources = moves[last, :last] / leaving[last], np.flatnonzero(moves[:last, last])
            moves[sources, :last] += np.outer(moves[sources, last], onward)
            ending[sources] += moves[sources, last] * (ending[last] / leaving[last])
            inflow[:last] += inflow[last] * onward
        for state in range(len(ending)):
            visits[state] = (inflow[state] + visits[:state] @ moves[:state, state]) / leaving[state]
    return visits
