"""The stages of the default method: choose the measures, set the amounts, and drop the waste."""

from collections.abc import Sequence

import numpy as np

from decoyjax.errors import ConvergenceError
from decoyjax.game.batches import join
from decoyjax.methods.gradient.annealing import Annealer, distinct_best
from decoyjax.methods.gradient.multistart import multistart
from decoyjax.methods.gradient.scorer import AdaptingScorer
from decoyjax.methods.gradient.settings import GradientSettings
from decoyjax.methods.search import Search
from decoyjax.methods.selection.chooser import Chooser, best_at_each_price
from decoyjax.methods.selection.goal import GoalSearch
from decoyjax.methods.selection.pruning import narrowed, pruned
from decoyjax.methods.selection.scorer import Scorer
from decoyjax.methods.selection.walks import Settings
from decoyjax.problem.allocation import Allocation
from decoyjax.problem.limits import Limits

_DISTINCT = 0.01
"""Defenses differ if an amount does by this share of the largest."""


def design(search: Search, method: GradientSettings) -> np.ndarray:
    space, annealer = search.problem.space, Annealer(search, method)
    given = np.reshape([*map(space.encode, method.initial_defenses)], (-1, space.size))
    if space.continuous == space.size:
        return _finish(annealer, _set_amounts(annealer, [space.encode(None)], given, polish=False))
    settings = Settings(method.starts, method.shortlist, method.restarts, method.effort)
    chooser = Chooser(search, _scorer(annealer), settings, enumeration=method.enumeration)
    starts, limits = [Allocation.of(space, vector) for vector in given], Limits.of(space)
    if search.problem.spec.objective.max_breach is not None:
        vector = _to_goal(annealer, chooser, starts)
    else:
        reached = chooser.within(limits, starts, record=not space.continuous)
        vector = _finish(annealer, _with_amounts(annealer, reached), chooser)
    if not space.continuous:
        vector = next((x for x in given if _as_good(search, x, vector)), vector)
    if search.problem.counts_only_breaches and search.game.own_objective is None:
        # A move may pass the limits on its way, and such a defense is no rival to the answer.
        known = best_at_each_price(limits, chooser.scorer.known(), within=True)
        search.explored = [*map(space.decode, [one.vector(space) for one in known] or [vector])]
    return vector


def _as_good(search: Search, given: np.ndarray, found: np.ndarray) -> bool:
    """A tie goes to the given defense, which someone may have begun to carry out."""
    price, value = search.problem.space.price, search.evaluator.value
    return bool(price @ given <= price @ found) and value(given) >= value(found)


def _with_amounts(annealer: Annealer, reached: list[Allocation]) -> list[Allocation]:
    """With the amounts of the best few choices designed in full."""
    space, count = annealer.search.problem.space, annealer.search.tuning.amounts.selections
    if not space.continuous:
        return reached
    finalists = {one.chosen: one for one in reversed(_distinct_values(reached))}
    bases = [one.vector(space) for one in _ranked([*finalists.values()])[:count]]
    return _set_amounts(annealer, bases, np.zeros((0, space.size)), polish=True) + reached


def _to_goal(annealer: Annealer, chooser: Chooser, given: list[Allocation]) -> np.ndarray:
    search, space = annealer.search, annealer.search.problem.space
    goal = GoalSearch(chooser)
    search.placement, best = "greedy", goal.run(given)
    found = _finish(annealer, _with_amounts(annealer, [best]), chooser)
    # Pruning may lose a little, and with it the goal.
    lost = goal.meets(best) and not goal.meets(Allocation.of(space, found))
    return space.feasible(best.vector(space)) if lost else found


def refine(
    search: Search, method: GradientSettings, vector: np.ndarray, suggestions: list[np.ndarray]
) -> np.ndarray:
    """The best of `vector` and what the `suggestions` lead to."""
    space, annealer, value = search.problem.space, Annealer(search, method), search.evaluator.value
    vectors = np.stack([*map(space.feasible, suggestions)])
    if space.continuous and _all_rational(search):
        from decoyjax.methods.gradient.rational import best_region

        return best_region(search, [vector, *vectors], scatter=False)
    if space.continuous:
        vectors = np.concatenate([annealer.polish(vectors[:1]).vectors, vectors[:1]])
    return max([vector, _prune(annealer, max(map(space.feasible, vectors), key=value))], key=value)


def _scorer(annealer: Annealer) -> Scorer:
    evaluator = annealer.search.evaluator
    if evaluator.space.continuous:
        return AdaptingScorer(annealer)
    return Scorer(evaluator, annealer.coldest)


def _set_amounts(
    annealer: Annealer, bases: list[np.ndarray], given: np.ndarray, *, polish: bool
) -> list[Allocation]:
    """A multistart for each of `bases`. The best one's starts go into the result."""
    space = annealer.search.problem.space
    runs = [
        multistart(annealer, base, given, base[None] if polish else given[:0]) for base in bases
    ]
    best = max(runs, key=lambda run: run.reached.values.max())
    for vector, history, origin in zip(best.finals, best.histories, best.origins, strict=True):
        annealer.search.record(space.split(vector), history, origin)
    return [Allocation.of(space, *x) for x in zip(*join([x.reached for x in runs]), strict=True)]


def _finish(
    annealer: Annealer, reached: list[Allocation], chooser: Chooser | None = None
) -> np.ndarray:
    if not any(np.isfinite(one.value) for one in reached):
        raise ConvergenceError("no solve of the attacker's response converged in the search.")
    search, space, tuning = (
        annealer.search,
        annealer.search.problem.space,
        annealer.search.tuning.amounts,
    )
    if not search.problem.any_rational:
        return _prune(annealer, space.feasible(_ranked(reached)[0].vector(space)), chooser)
    count = int(np.clip(tuning.exact_share * search.evaluator.effort.solves, 1, tuning.exact_looks))
    if not (space.continuous and _all_rational(search)):
        vectors = (space.feasible(one.vector(space)) for one in _distinct_values(reached)[:count])
        return _prune(annealer, max(vectors, key=search.evaluator.value), chooser)
    # Loaded here because it needs scipy.optimize, which is slow to import.
    from decoyjax.methods.gradient.rational import best_region

    vectors = [one.vector(space) for one in _distinct_amounts(reached)[:count]]
    return best_region(search, vectors, scatter=True)


def _prune(annealer: Annealer, vector: np.ndarray, chooser: Chooser | None = None) -> np.ndarray:
    search, problem, scorer = annealer.search, annealer.search.problem, _scorer(annealer)
    space, start = problem.space, Allocation.of(problem.space, vector)

    def closed(trials: Sequence[Allocation]) -> np.ndarray:
        return np.array([0 if chooser and chooser.closes(x.chosen) else -np.inf for x in trials])

    def values(trials: Sequence[Allocation]) -> np.ndarray:
        if space.continuous and not problem.any_rational:
            return annealer.score(np.stack([one.vector(space) for one in trials])).values
        found, least = np.zeros(len(trials)), 0
        if not space.continuous:
            *found, own = (one.value for one in scorer.score_roughly([*trials, start]))
            least = own - search.tuning.selection.clear_loss * problem.value_scale
        if problem.any_rational:
            pairs = zip(trials, found, strict=True)
            found = [
                search.evaluator.value(x.vector(space)) if y >= least else -np.inf for x, y in pairs
            ]
        return np.array(found)

    loss = annealer.method.min_gain * problem.value_scale
    # Where decoys are the whole defense, an idle reward is a reserve against misjudgement.
    measures = space.measures.start < space.size
    needed = chooser.needed(start.chosen) if chooser else ()
    if closed([start])[0] == 0:
        kept = narrowed(scorer, closed, pruned(space, closed, start, 0, 0, needed), 0, by_size=True)
        if search.evaluator.value(kept.vector(space)) == 0:
            return kept.vector(space)
    kept = pruned(space, values, start, loss, 0 if measures else space.lures.stop, needed)
    return narrowed(scorer, values, kept, loss).vector(space)


def _all_rational(search: Search) -> bool:
    """Then the defender's value is constant on polytopes of defenses."""
    return search.game.own_objective is None and all(one.rational for one in search.game.followers)


def _ranked(reached: list[Allocation]) -> list[Allocation]:
    return sorted(reached, key=lambda one: -one.value)


def _distinct_values(reached: list[Allocation]) -> list[Allocation]:
    return [reached[n] for n in distinct_best(np.array([one.value for one in reached]))]


def _distinct_amounts(reached: list[Allocation]) -> list[Allocation]:
    """The best first. Equal values stay, since their margins may not be equal."""
    unit, unique = _DISTINCT * (np.abs([one.amounts for one in reached]).max() or 1), {}
    for one in _ranked(reached):
        unique.setdefault((one.chosen, *np.round(np.divide(one.amounts, unit))), one)
    return [*unique.values()]
