"""The best amounts for one choice of measures: many starts, then mutations, then a polish."""

from typing import NamedTuple

import numpy as np

from decoyjax.methods.batches import join
from decoyjax.methods.gradient.annealing import Annealer, Population
from decoyjax.methods.gradient.starts import first_vectors, mutations

_SECONDS = 20
"""Larger models get fewer starts, to keep near this much estimated work."""
_STAGES = 5
"""A start is climbed about this many times in all."""
_STARTS_PER_LEVER, _FEWEST_STARTS, _BATCH = 2, 4, 8
"""Starts come in whole batches, since a part of one takes as long."""
_PARENTS, _CHILDREN, _SCREENED = 3, 8, 6
"""Scoring a mutation is far cheaper than climbing from it. So for each child that is climbed
whatever its value, this many are scored, and the best of them are climbed too."""
_MUTATION_TEMPERATURE = 0.3
"""As a share of `max_temperature`. More would lead a mutation back to its parent's optimum."""
_SMOOTH = (2, 4)
"""With at most this many levers and temperatures, local optima are too few to need mutations."""


class Run(NamedTuple):
    reached: Population
    """Every local optimum that was found."""
    finals: np.ndarray
    histories: np.ndarray
    origins: list[str]


def multistart(annealer: Annealer, base: np.ndarray, given: np.ndarray, known: np.ndarray) -> Run:
    """`base` has the binary entries. `given` vectors are starts, and `known` ones are polished."""
    search, method, space = annealer.search, annealer.method, annealer.search.problem.space
    lower, upper = space.bounds(base)
    levers, decoys = int((upper > lower).sum()), int((upper > lower)[space.span("decoys")].sum())
    affordable = int(method.effort * _SECONDS / search._effort.cost / method.steps / _STAGES)
    ample = _BATCH * np.ceil(method.effort * _STARTS_PER_LEVER * max(levers, 1) / _BATCH)
    usual = np.clip(affordable, min(decoys + 1, _FEWEST_STARTS), ample)
    count = method.starts or len(given) + int(usual)
    vectors, origins = first_vectors(space, base, count - len(given), search.rng)
    reached, finals, histories = annealer.anneal("Climbing", np.concatenate([given, vectors]))
    run = Run(reached, finals, histories, ["given defense"] * len(given) + origins)
    if annealer.unbeatable(reached.values):
        return run
    rugged = levers > _SMOOTH[0] or len(annealer.temperatures()) > _SMOOTH[1]
    children = min(affordable, count, _CHILDREN)
    for _ in range(method.mutation_rounds if rugged and children >= _FEWEST_STARTS else 0):
        reached = join([reached, _mutated(annealer, reached, children)])
    most = int(np.clip(affordable // _FEWEST_STARTS, 1, max(method.finalists - len(known), 1)))
    finalists = np.concatenate([known, reached.best(most).vectors])
    if affordable >= _FEWEST_STARTS:
        # A second ascent forgets the valleys that the first had crossed.
        finalists = annealer.polish(finalists, rough=True).vectors
    return run._replace(reached=join([annealer.polish(finalists), reached]))


def _mutated(annealer: Annealer, reached: Population, children: int) -> Population:
    search, method, parents = annealer.search, annealer.method, reached.best(_PARENTS).vectors
    vectors = mutations(search.problem.space, parents, (1 + _SCREENED) * children, search.rng)
    highest = _MUTATION_TEMPERATURE * method.max_temperature
    warm = annealer.anneal("Mutating", vectors[:children], highest).reached
    best = annealer.score(vectors[children:], rough=True).best(children).vectors
    return join([warm, annealer.climb("Mutating", best, annealer.temperatures()[-1])])
