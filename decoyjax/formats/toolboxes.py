"""MDPs from Gymnasium's and pymdptoolbox's tables. Neither package is imported."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError
from decoyjax.formats import notices
from decoyjax.mdp.checks import SLACK
from decoyjax.mdp.model import MDP

log = notices.logger(__name__)


def from_gymnasium(
    env: Any, *, discount: float = 0.95, initial: Any = None
) -> tuple[MDP, np.ndarray]:
    """Build an MDP from one of Gymnasium's toy-text environments.

    Args:
        env: The environment, or its table `P`, in which `P[state][action]` lists
            `(probability, next_state, reward, terminated)`.
        discount: The discount, from 0 to 1.
        initial: [S] over the environment's own states. By default it is the environment's start
            distribution, or else uniform.

    Returns:
        A sparse MDP, and the [S * A] expected reward of each choice. The MDP has one more state
        than the environment. That state comes last and has no actions, and each terminating step
        leads to it.

    Raises:
        InputError: If `env` has no such table, an action's outcomes are not a distribution, or
            `initial` does not fit.
    """
    env = getattr(env, "unwrapped", env)
    if getattr(env, "fickle_passenger", False):
        log.warning(
            "This environment's fickle passenger changes his destination in step(), which its P "
            "does not show. The MDP is that of a passenger who keeps it, so its values differ."
        )
    table = getattr(env, "P", env)
    try:
        size = len(table)
        pairs, entries = _gymnasium_entries(table)
        choice, chance, successor, reward, ended = np.array(entries, float).T
    except (TypeError, ValueError, LookupError):
        raise InputError(
            "expected a toy-text environment, or its P: for states and actions numbered from 0, "
            "P[state][action] lists (probability, next_state, reward, terminated)."
        ) from None
    owners = np.array([state for state, _ in pairs])
    if not np.isin(successor, np.arange(size)).all():
        raise InputError(f"a next_state is not one of 0 to {size - 1}. Give every state an entry.")
    choice = choice.astype(int)
    successor = np.where(ended, size, successor).astype(int)
    rows = sparse.csr_array((chance, (choice, successor)), shape=(len(owners), size + 1))
    _check_distributions(
        rows,
        lambda row: "P[{}][{}]".format(*pairs[row]),
        "Leave out an action that does not exist, and mark a step that ends the episode as "
        "terminated.",
    )
    if initial is None:
        initial = getattr(env, "initial_state_distrib", np.full(size, 1 / size))
    if np.shape(initial) != (size,):
        raise InputError(f"initial has shape {np.shape(initial)}. It must be ({size},).")
    mdp = MDP.from_sparse(rows, owners, discount=discount, initial=np.append(initial, 0))
    return mdp, _expected_reward(choice, chance, reward, len(owners))


def _gymnasium_entries(table: Any) -> tuple[list[tuple[int, Any]], list[tuple[Any, ...]]]:
    """The state and action of each choice, and every outcome after the number of its choice."""
    pairs = []
    entries = []
    for state in range(len(table)):
        actions = table[state]
        for action in sorted(actions) if isinstance(actions, Mapping) else range(len(actions)):
            # No outcomes are one of chance 0, which is refused by name later.
            outcomes = list(actions[action]) or [(0, state, 0, False)]
            entries += [(len(pairs), *outcome) for outcome in outcomes]
            pairs.append((state, action))
    return pairs, entries


def _check_distributions(rows: sparse.csr_array, name: Callable[[int], str], remedy: str) -> None:
    """An MDP takes a row of zeros for an action that ends the episode. These formats have none."""
    totals = np.asarray(rows.sum(axis=1)).ravel()
    wrong = np.flatnonzero(np.abs(totals - 1) > SLACK)
    if wrong.size:
        row = int(wrong[0])
        raise InputError(
            f"the probabilities of {name(row)} sum to {totals[row]:g}. Make them sum to 1. {remedy}"
        )


def _expected_reward(
    choice: np.ndarray, chance: np.ndarray, reward: np.ndarray, choices: int
) -> np.ndarray:
    """[C] A move of chance 0 does not count, even if its reward is infinite or NaN."""
    possible = chance != 0
    return np.bincount(choice[possible], chance[possible] * reward[possible], choices)


def from_mdptoolbox(
    transitions: Any, reward: Any, *, discount: float = 0.95, initial: Any = None
) -> tuple[MDP, np.ndarray]:
    """Build an MDP from arrays in pymdptoolbox's layout.

    Args:
        transitions: [A, S, S], or A matrices of [S, S], which may be sparse.
        reward: [S] or [S, A], or one for each transition and then shaped like `transitions`.
        discount: The discount, from 0 to 1.
        initial: [S] The distribution of the first state, by default uniform.

    Returns:
        A sparse MDP, and the [S * A] expected reward. Action a of state s is at s * A + a.

    Raises:
        InputError: If a shape is wrong, or a row is not a distribution, as one of zeros is not.
    """
    rows = _by_choice(transitions, "transitions")
    choices, states = rows.shape
    actions = choices // states
    _check_distributions(
        rows,
        lambda row: f"action {row % actions} in state {row // actions}",
        "To rule an action out, let it stay in its state with a reward of -inf.",
    )
    owners = np.repeat(np.arange(states), actions)
    mdp = MDP.from_sparse(rows, owners, discount=discount, initial=initial)
    if _holds_matrices(reward):
        paid = _by_choice(reward, "reward")
        if paid.shape != rows.shape:
            raise InputError("a reward per transition must have the shape of the transitions.")
        moves = rows.tocoo()
        return mdp, _expected_reward(moves.row, moves.data, paid[moves.row, moves.col], choices)
    if np.shape(reward) not in [(states,), (states, actions)]:
        raise InputError(
            f"reward has shape {np.shape(reward)}. With {states} states and {actions} "
            "actions it must be (S,), (S, A) or (A, S, S)."
        )
    flat = np.asarray(reward.toarray() if sparse.issparse(reward) else reward, float).ravel()
    return mdp, flat[owners] if len(flat) == states else flat


def _by_choice(matrices: Any, name: str) -> Any:
    """A matrices of (S, S) as one of (S * A, S)."""
    try:
        blocks: list[Any] = [sparse.csr_array(matrix, dtype=float) for matrix in matrices]
    except (TypeError, ValueError):
        blocks = []
    size = blocks[0].shape[0] if blocks else 0
    if not size or any(block.shape != (size, size) for block in blocks):
        raise InputError(f"{name} must be (A, S, S): one square matrix for each action.")
    order = np.arange(len(blocks) * size).reshape(len(blocks), size).T.ravel()
    return sparse.csr_array(sparse.csr_array(sparse.vstack(blocks))[order])


def _holds_matrices(value: Any) -> bool:
    if sparse.issparse(value) or isinstance(value, np.matrix) or not np.iterable(value):
        return False
    return np.ndim(next(iter(value), 0)) == 2
