"""The best amounts for one choice of measures: many starts, then mutations, then a polish."""

from typing import NamedTuple

import numpy as np

from decoyjax.game.batches import join
from decoyjax.methods.gradient.annealing import Annealer, Population
from decoyjax.methods.gradient.starts import first_vectors, mutations


class Run(NamedTuple):
    reached: Population
    """Every local optimum that was found."""
    finals: np.ndarray
    histories: np.ndarray
    origins: list[str]


def multistart(annealer: Annealer, base: np.ndarray, given: np.ndarray, known: np.ndarray) -> Run:
    """`base` has the binary entries. `given` vectors are starts, and `known` ones are polished."""
    search, method, space = annealer.search, annealer.method, annealer.search.problem.space
    (lower, upper), tuning = space.bounds(base), search.tuning.amounts
    levers, decoys = int((upper > lower).sum()), int((upper > lower)[space.lures].sum())
    affordable = int(method.effort * search.evaluator.effort.solves / method.steps / tuning.stages)
    wanted = method.effort * tuning.starts_per_lever * max(levers, 1)
    ample = tuning.batch * np.ceil(wanted / tuning.batch)
    usual = np.clip(affordable, min(decoys + 1, tuning.fewest_starts), ample)
    count = method.starts or len(given) + int(usual)
    vectors, origins = first_vectors(space, base, count - len(given), search.rng)
    reached, finals, histories = annealer.anneal("Climbing", np.concatenate([given, vectors]))
    run = Run(reached, finals, histories, ["given defense"] * len(given) + origins)
    if annealer.unbeatable(reached):
        return run._replace(reached=annealer.score(reached.best(1).vectors))
    rugged = (
        levers > tuning.smooth_levers or len(annealer.temperatures()) > tuning.smooth_temperatures
    )
    children = min(affordable, count, tuning.children)
    for _ in range(method.mutation_rounds if rugged and children >= tuning.fewest_starts else 0):
        enough = reached.values.max() + tuning.mutation_gain * search.problem.value_scale
        reached = join([reached, _mutated(annealer, reached, children)])
        if reached.values.max() < enough and method.effort <= 1:
            break
    most = int(
        np.clip(affordable // tuning.fewest_starts, 1, max(method.finalists - len(known), 1))
    )
    finalists = np.concatenate([known, reached.best(most).vectors])
    if affordable >= tuning.fewest_starts:
        # A second ascent forgets the valleys that the first had crossed.
        finalists = annealer.polish(finalists, rough=True).best(-(-len(finalists) // 2)).vectors
    polished = annealer.polish(finalists)
    # The others were scored roughly, and must not pass the polished ones by their error.
    others = reached._replace(
        values=np.minimum(reached.values, np.nextafter(polished.values.max(), -np.inf))
    )
    return run._replace(reached=join([polished, others]))


def _mutated(annealer: Annealer, reached: Population, children: int) -> Population:
    search, method, tuning = annealer.search, annealer.method, annealer.search.tuning.amounts
    parents = reached.best(tuning.parents).vectors
    vectors = mutations(search.problem.space, parents, (1 + tuning.screened) * children, search.rng)
    highest = tuning.mutation_temperature * method.max_temperature
    warm = annealer.anneal("Mutating", vectors[:children], highest).reached
    best = annealer.score(vectors[children:], rough=True).best(children).vectors
    return join([warm, annealer.climb("Mutating", best, annealer.coldest)])
