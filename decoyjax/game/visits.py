"""How often an attack passes through each state, accurate even when it almost never ends."""

from typing import Any

import numpy as np
from jaxtyping import Array
from scipy import sparse

from decoyjax.game.arena import Arena, distance
from decoyjax.game.compiling import compiled, small
from decoyjax.mdp.backends.base import MAX_STEPS
from decoyjax.mdp.implicit import solve_chain
from decoyjax.mdp.model import MDP
from decoyjax.mdp.solve import limits

_LOST_MASS = 1e-8
_STEPS_BEFORE_FACTORISING = 40
_MOST_ELIMINATED = 2000


def count_visits(
    arena: Arena, mdp: MDP, policy: np.ndarray, *, discounted: bool
) -> tuple[np.ndarray, bool]:
    """[S] expected visits, and whether they account for every attack.

    A state from which the attack cannot end counts only its first visit.
    """
    discount = np.asarray(mdp.discount) if discounted else np.sign(mdp.discount)
    ending = np.where(arena.exits, 1, 1 - discount)
    initial = np.asarray(mdp.initial)

    def accounted(visits: np.ndarray) -> bool:
        return bool(abs(visits @ ending - initial.sum()) <= _LOST_MASS)

    # Undiscounted, a walk on a large grid diffuses too slowly for any iteration.
    steps = MAX_STEPS if discount.max() < 1 else _STEPS_BEFORE_FACTORISING
    iterate = compiled(_iterate, quick=small(mdp))
    visits = np.asarray(iterate(mdp.replace(discount=discount), policy, steps))
    if accounted(visits):
        return visits, True
    matrix = _system(
        arena, policy * np.broadcast_to(discount, len(ending))[arena.state_of_choice], ending
    )
    visits = _factorise(matrix, initial)
    if not accounted(visits) and len(initial) <= _MOST_ELIMINATED:
        visits = _eliminate(-matrix.T.toarray(), ending.copy(), initial.copy())
    return visits, accounted(visits)


def _iterate(mdp: MDP, policy: Any, steps: int) -> Array:
    return solve_chain(mdp, policy, mdp.initial, limits(policy, 1e-12, steps), transposed=True)


def _system(arena: Arena, weight: np.ndarray, ending: np.ndarray) -> sparse.csc_array:
    """(I - chain) transposed. States that cannot end are cut off, and marked in `ending`.

    The diagonal is the chance of leaving, added up so that no digits cancel.
    """
    chain = arena.moves(weight)
    trapped = np.isinf(distance(chain.T, ending > 0))
    ending[trapped] = 1
    chain = sparse.diags_array(1.0 - trapped) @ (chain - sparse.diags_array(chain.diagonal()))
    return sparse.csc_array((sparse.diags_array(ending + chain.sum(axis=1)) - chain).T)


def _factorise(matrix: sparse.csc_array, initial: np.ndarray) -> np.ndarray:
    from scipy.sparse.linalg import splu

    try:
        # No pivoting is needed, and narrow panels save a quarter of the memory.
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, panel_size=3, options={"SymmetricMode": True})
    except RuntimeError:  # Singular to working precision.
        return np.full(len(initial), np.nan)
    return factors.solve(initial)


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
