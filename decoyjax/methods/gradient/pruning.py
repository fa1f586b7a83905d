"""Drop whatever buys nothing."""

from collections.abc import Callable

import numpy as np

from decoyjax.game.space import DefenseSpace

Score = Callable[[np.ndarray], np.ndarray]


def pruned(
    space: DefenseSpace, score: Score, vector: np.ndarray, allowed_loss: float, first: int
) -> np.ndarray:
    """`vector` without as many of its entries from `first` on as can go together."""
    if not (vector > space.lower)[first:].any():
        return vector
    enough = score(vector[None])[0] - allowed_loss
    while (live := first + np.flatnonzero((vector > space.lower)[first:])).size:
        singly = score(dropping(space, vector, live, np.eye(len(live), dtype=bool)))
        idle = live[np.argsort(-singly, kind="stable")][: np.sum(singly >= enough)]
        if not idle.size:
            break
        # Two measures may each cover for the other, so check the drops together.
        together = dropping(space, vector, idle, np.tri(len(idle), dtype=bool))
        fine = np.flatnonzero(score(together) >= enough)
        if not fine.size:
            break
        vector = together[fine[-1]]
    return vector


def dropping(
    space: DefenseSpace, vector: np.ndarray, entries: np.ndarray, drops: np.ndarray
) -> np.ndarray:
    """One defense for each row of the mask `drops` over `entries`."""
    vectors = np.tile(vector, (len(drops), 1))
    vectors[:, entries] *= ~drops
    return np.minimum(vectors, space.bounds(vectors)[1]) if space.continuous else vectors
