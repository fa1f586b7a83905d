"""Choose the yes-or-no measures: tripwires, fixes, and which candidates become decoys.

A few choices are tried in full. Among many, several walks run in step, so that their solves share
batches. Each is greedy at first. Greedy choice stalls where closing one of several parallel paths
gains nothing, so a walk then keeps trying three larger moves:

- follow the attacker as he reroutes, adding measures past the budget, then drop the least useful;
- drop a few measures at random, and refill greedily;
- take on another walk's measures as well, then drop the least useful.

Last, each measure of the best defense, and each pair of them, is tried against its replacements.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from decoyjax.methods.batches import join, pick
from decoyjax.methods.gradient.annealing import Annealer, Population
from decoyjax.methods.gradient.moves import Moves
from decoyjax.methods.gradient.starts import first_vectors
from decoyjax.methods.selections import all_selections, most_measures

_ENUMERATION_SECONDS, _CLIMBED_ENUMERATION_SECONDS = 2, 10
"""Of estimated work, without and with amounts to set."""
_SOLVES_PER_CLIMB = 20
_SECONDS, _SOLVES_PER_MEASURE = 20, 25
"""Of estimated work for the walks. The largest models get this many solves all the same."""
_GREEDY_SHARE = 0.25
"""Of that, the most that each kind of measure gets in the first greedy pass. The last
exchanges may take as much again."""
_WALKS, _SOLVES_PER_WALK = 8, 300
"""There are fewer walks where each would get fewer solves than this."""
_PATIENCE = 12
"""Rounds without a gain after which the walks end."""
_MOST_MOVED = 4
"""Measures added or dropped in one move."""
_FEWEST_LOOKS, _REFILL_LOOKS = 2, 4
"""Shortlists, for the largest models and after a move."""
_SETBACK, _GAIN = 0.02, 1e-4
"""Shares of the stakes. A walk may accept a defense up to the first below its best, which lets it
cross to another optimum. Less than the second is no gain."""


def select(annealer: Annealer, given: np.ndarray) -> Population:
    """Every choice that was looked at closely, with its value."""
    search, moves = annealer.search, Moves(annealer)
    selections = _few_enough(annealer) if annealer.method.enumeration else None
    search._placement = "greedy" if selections is None else "enumeration"
    if selections is None:
        return _walk(moves, given)
    if search.problem.space.continuous:
        starts = [_starts(annealer, selection) for selection in selections]
        return moves.settle(np.concatenate([given, *starts]), f"Trying {len(selections)} choices")
    if search._cold:
        reached = Population(selections, search.score(search.problem.space.split(selections)))
    else:
        reached = moves.look(selections)
    search._enumerated = reached.values
    return reached


def _few_enough(annealer: Annealer) -> np.ndarray | None:
    space = annealer.search.problem.space
    solves = annealer.method.effort / annealer.search._effort.cost
    if not space.continuous:
        return all_selections(space, _ENUMERATION_SECONDS * solves)
    climbs = _CLIMBED_ENUMERATION_SECONDS * solves / _SOLVES_PER_CLIMB
    selections = all_selections(space, climbs)
    if selections is None or sum(_start_count(annealer, each) for each in selections) > climbs:
        return None
    return selections


def _start_count(annealer: Annealer, selection: np.ndarray) -> int:
    """The equal split and each decoy alone, with any other levers all out and then all in."""
    space = annealer.search.problem.space
    decoys = np.count_nonzero(space.bounds(selection)[1][space.span("decoys")])
    others = space.continuous > space.span("decoys").stop
    return int((decoys + 1 if decoys > 1 else 1) * (1 + others))


def _starts(annealer: Annealer, selection: np.ndarray) -> np.ndarray:
    search = annealer.search
    return first_vectors(
        search.problem.space, selection, _start_count(annealer, selection), search.rng
    )[0]


def _walk(moves: Moves, given: np.ndarray) -> Population:
    search, method, space = moves.search, moves.annealer.method, moves.space
    solves = method.effort * max(
        _SECONDS / search._effort.cost, _SOLVES_PER_MEASURE * most_measures(space)
    )
    looks = _GREEDY_SHARE * solves / max(most_measures(space), 1)
    first = moves.settle(_starts(moves.annealer, space.encode(None))).best(1)
    first = join([first, moves.settle(given)]) if len(given) else first
    shortlist = min(max(int(looks), _FEWEST_LOOKS), method.shortlist)
    filled = moves.fill(first, shortlist, "Choosing measures")
    count = method.starts or int(np.clip(solves / _SOLVES_PER_WALK, 1, _WALKS))
    parents = np.arange(max(count, len(first.values))) % len(first.values)
    rounds = [pick(first, parents), *_rounds(moves, pick(filled, parents), solves)]
    if not space.continuous:
        histories = np.transpose([each.values for each in rounds])
        for vector, history, parent in zip(rounds[-1].vectors, histories, parents, strict=True):
            search.record(space.split(vector), history, "given defense" if parent else "greedy")
    best = rounds[-1].best(1)
    if method.restarts != 0:
        best = _exchanged(moves, best, shortlist, solves * (1 + _GREEDY_SHARE))
        # Where the walks could afford little, the plain answer may still be the better one.
        best = join([best, moves.settle(moves.busiest(first.vectors[:1]))])
    return join([first, filled, rounds[-1], best])


def _exchanged(moves: Moves, best: Population, shortlist: int, solves: float) -> Population:
    """Single measures are replaced while that helps, and then pairs if there are solves left."""
    space = moves.space
    per_pair = 2 * _REFILL_LOOKS * (_SOLVES_PER_CLIMB if space.continuous else 1)
    while moves.ranker.solves < solves and not moves.annealer.unbeatable(best.values):
        vector, enough = best.vectors[0], best.values[0] + _GAIN * moves.search._stakes
        found = moves.exchange(vector, shortlist).best(1)
        count = np.count_nonzero((vector > space.lower)[space.continuous :])
        affordable = 0 < count * (count - 1) * per_pair < solves - moves.ranker.solves
        if affordable and not found.values[0] > enough:
            found = moves.exchange_pairs(vector, _REFILL_LOOKS).best(1)
        if not found.values[0] > enough:
            break
        best = found
    return best


def _rounds(moves: Moves, current: Population, solves: float) -> Iterator[Population]:
    """Each walk's best, at first and after each round."""
    search, restarts, best, idle = moves.search, moves.annealer.method.restarts, current, 0
    yield best
    for number in itertools.count() if restarts is None else range(restarts):
        spent = idle >= _PATIENCE * moves.annealer.method.effort or moves.ranker.solves > solves
        if (spent and restarts is None) or moves.annealer.unbeatable(best.values):
            return
        search.report("Exchanging measures", min(moves.ranker.solves / solves, 1))
        trial = moves.fill(_moved(moves, current, best, number), _REFILL_LOOKS)
        idle = 0 if trial.values.max() > best.values.max() + _GAIN * search._stakes else idle + 1
        best = _where(trial.values > best.values, trial, best)
        setback = _SETBACK * search._stakes * search.rng.random(len(best.values))
        current = _where(trial.values > best.values - setback, trial, current)
        yield best


def _moved(moves: Moves, current: Population, best: Population, number: int) -> Population:
    """The three moves take turns, with a pursuit after each of the others."""
    rng, walks = moves.search.rng, len(current.values)
    counts = rng.integers(1, _MOST_MOVED + 1, walks)
    if number % 2 == 0:
        return moves.shrink(moves.pursue(current.vectors, counts + 1))
    if number % 4 == 1 or walks == 1:
        return moves.look(moves.perturb(current.vectors, counts))
    partners = best.vectors[(np.arange(walks) + rng.integers(1, walks)) % walks]
    return moves.shrink(moves.merge(current.vectors, partners))


def _where(mask: np.ndarray, new: Population, old: Population) -> Population:
    return Population(
        np.where(mask[:, None], new.vectors, old.vectors), np.where(mask, new.values, old.values)
    )
