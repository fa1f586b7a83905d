"""Drop whatever buys nothing, and make no fix wider than it needs to be."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from decoyjax.game.levers import Fixes
from decoyjax.problem.problem import Problem
from decoyjax.problem.space import DefenseSpace

Score = Callable[[np.ndarray], np.ndarray]

_NARROWER_LOOKS = 4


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


def narrowed(
    problem: Problem, score: Score, gains: Score, vector: np.ndarray, allowed_loss: float
) -> np.ndarray:
    """With one host's fix in place of a fix everywhere, where that serves as well."""
    space, span = problem.space, problem.space.span(Fixes.key)
    if not (chosen := np.flatnonzero((vector > space.lower)[span])).size:
        return vector
    lever = next(lever for lever in problem.levers if isinstance(lever, Fixes))
    covers = sparse.csr_array(sparse.hstack(lever.covers) > 0, dtype=float)
    sizes, prices, enough = covers.sum(axis=1), space.price[span], None
    for wide in chosen.tolist():
        inside = covers @ covers[[wide]].toarray()[0] == sizes
        inside &= (sizes > 0) & (sizes < sizes[wide]) & (prices <= prices[wide])
        if not (entries := span.start + np.flatnonzero(inside & (vector[span] == 0))).size:
            continue
        enough = score(vector[None])[0] - allowed_loss if enough is None else enough
        without = np.where(np.arange(space.size) == span.start + wide, 0, vector)
        entries = entries[np.argsort(-gains(without[None])[0, entries])[:_NARROWER_LOOKS]]
        trials = np.tile(without, (len(entries), 1))
        trials[np.arange(len(entries)), entries] = 1
        if (values := score(trials)).max() >= enough:
            vector = trials[values.argmax()]
    return vector


def dropping(
    space: DefenseSpace, vector: np.ndarray, entries: np.ndarray, drops: np.ndarray
) -> np.ndarray:
    """One defense for each row of the mask `drops` over `entries`."""
    vectors = np.tile(vector, (len(drops), 1))
    vectors[:, entries] *= ~drops
    return np.clip(vectors, *space.bounds(vectors)) if space.continuous else vectors
