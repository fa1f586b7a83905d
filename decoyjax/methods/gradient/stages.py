"""The stages of the default method: choose the measures, set the amounts, and drop the waste."""

import numpy as np

from decoyjax.errors import ConvergenceError
from decoyjax.methods.batches import join, pick
from decoyjax.methods.gradient import Gradient
from decoyjax.methods.gradient.annealing import Annealer, Population
from decoyjax.methods.gradient.multistart import multistart
from decoyjax.methods.gradient.pruning import narrowed, pruned
from decoyjax.methods.gradient.ranking import Ranker
from decoyjax.methods.gradient.selection import select
from decoyjax.methods.search import Search

_SELECTIONS = 3
"""How many choices of measures are designed in full."""
_EXACT_LOOKS, _EXACT_SECONDS = 32, 3
"""A rational attacker is climbed as a nearly rational one. So this many of the best defenses are
looked at exactly, or as many as this much estimated work allows."""
_CLEAR_LOSS = 0.01
"""A measure that saves this share of the stakes against the stand-in needs no exact look."""
_DISTINCT = 0.01
"""Defenses differ if an amount does by this share of the largest."""


def design(search: Search, method: Gradient) -> np.ndarray:
    space, annealer = search.problem.space, Annealer(search, method)
    given = np.reshape([*map(space.encode, method.initial_defenses)], (-1, space.size))
    if space.continuous == space.size:
        reached = _set_amounts(annealer, [space.encode(None)], given, None)
    else:
        reached = select(annealer, given)
        if space.continuous:
            distinct: dict[bytes, np.ndarray] = {}
            for vector in reached.best(len(reached.values)).vectors:
                distinct.setdefault(vector[space.continuous :].tobytes(), vector)
            finalists = [*distinct.values()][:_SELECTIONS]
            reached = join([_set_amounts(annealer, finalists, given[:0], reached), reached])
    if not np.isfinite(reached.values).any():
        raise ConvergenceError("no solve of the attacker's response converged in the search.")
    return _finish(annealer, reached)


def refine(
    search: Search, method: Gradient, vector: np.ndarray, suggestions: list[np.ndarray]
) -> np.ndarray:
    """The best of `vector` and what the `suggestions` lead to."""
    space, annealer = search.problem.space, Annealer(search, method)
    vectors = np.stack([*map(space.feasible, suggestions)])
    if space.continuous and _all_rational(search):
        from decoyjax.methods.gradient.rational import best_region

        return best_region(search, [vector, *vectors], scatter=False)
    if space.continuous:
        vectors = np.concatenate([annealer.polish(vectors[:1]).vectors, vectors[:1]])
    found = _prune(annealer, max(vectors, key=search._value))
    return max([vector, found], key=search._value)


def _set_amounts(
    annealer: Annealer, bases: list[np.ndarray], given: np.ndarray, earlier: Population | None
) -> Population:
    """A multistart for each of `bases`. The best one's starts go into the result."""
    known = [given[:0] if earlier is None else base[None] for base in bases]
    runs = [multistart(annealer, base, given, own) for base, own in zip(bases, known, strict=True)]
    best = max(runs, key=lambda run: run.reached.values.max())
    for vector, history, origin in zip(best.finals, best.histories, best.origins, strict=True):
        annealer.search.record(annealer.search.problem.space.split(vector), history, origin)
    return join([run.reached for run in runs])


def _finish(annealer: Annealer, reached: Population) -> np.ndarray:
    search, space = annealer.search, annealer.search.problem.space
    best = reached.best(1).vectors[0]
    if not search._cold:
        return _prune(annealer, best)
    count = int(np.clip(_EXACT_SECONDS / search._effort.cost, 1, _EXACT_LOOKS))
    if not (space.continuous and _all_rational(search)):
        return _prune(annealer, max(reached.best(count).vectors, key=search._value))
    # Loaded here because it needs scipy.optimize, which is slow to import.
    from decoyjax.methods.gradient.rational import best_region

    return best_region(search, _distinct(reached, count), scatter=True)


def _prune(annealer: Annealer, vector: np.ndarray) -> np.ndarray:
    search, space, ranker = annealer.search, annealer.search.problem.space, Ranker(annealer)

    def score(vectors: np.ndarray) -> np.ndarray:
        if space.continuous and not search._cold:
            return annealer.score(vectors).values
        if space.continuous:
            return np.array([*map(search._value, vectors)])
        values = ranker.values(vectors)
        if search._cold:
            close = values >= ranker.values(vector[None])[0] - _CLEAR_LOSS * search._stakes
            values[close] = [*map(search._value, vectors[close])]
            values[~close] = -np.inf
        return values

    loss = annealer.method.min_gain * search._stakes
    # Where decoys are the whole defense, an idle reward is a reserve against misjudgement.
    measures = space.span("tripwires").stop or space.span("fixes").stop
    first = 0 if measures else space.span("decoys").stop
    vector = pruned(space, score, space.feasible(vector), loss, first)
    return narrowed(search.problem, score, ranker.gradients, vector, loss)


def _all_rational(search: Search) -> bool:
    """Then the defender's value is constant on polytopes of defenses."""
    return search.game.own_objective is None and all(one.rational for one in search.game.followers)


def _distinct(reached: Population, count: int) -> list[np.ndarray]:
    """The best defenses that differ. Equal values stay, since their margins may not be equal."""
    ranked = pick(reached, np.argsort(-reached.values, kind="stable")).vectors
    unit = _DISTINCT * (np.abs(ranked).max() or 1)
    unique: dict[bytes, np.ndarray] = {}
    for vector in ranked:
        unique.setdefault(np.round(vector / unit).tobytes() + (vector == 1).tobytes(), vector)
    return [*unique.values()][:count]
