"""Choose the yes-or-no measures: tripwires, fixes, and which candidates become decoys.

A few choices are tried in full. Among many, several walks run in step, so that their solves share
batches. Each is greedy at first. Greedy choice stalls where closing one of several parallel paths
gains nothing, so a walk then keeps trying two larger moves:

- follow the attacker as he reroutes, adding measures past the budget, then drop the least useful;
- drop a few measures at random, and refill greedily.
"""

import numpy as np

from decoyjax.methods.batches import join, pick
from decoyjax.methods.gradient.annealing import Annealer, Population
from decoyjax.methods.gradient.moves import Moves
from decoyjax.methods.gradient.starts import first_vectors
from decoyjax.methods.selections import all_selections

_ENUMERATION_SECONDS = 2
_CLIMBED_ENUMERATION_SECONDS = 30
"""Of estimated work, without and with amounts to set."""
_SOLVES_PER_CLIMB = 20
_SECONDS = 20
"""Of estimated work for the walks."""
_WALKS = 8
_PATIENCE = 12
"""Rounds without a gain after which the walks end."""
_MOST_MOVED = 4
"""Measures added or dropped in one move."""
_REFILL_SHORTLIST = 4
_SETBACK = 0.02
"""A walk may move to a defense that is worse than its best by this share of the stakes."""
_GAIN = 1e-5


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
    annealer, search, method = moves.annealer, moves.search, moves.annealer.method
    space, rng = search.problem.space, search.rng
    solves = method.effort * _SECONDS / search._effort.cost
    empty = moves.settle(_starts(annealer, space.encode(None))).best(1)
    size = moves.most_measures
    shortlist = int(np.clip(solves / max(size, 1) / 8, 2, method.shortlist))
    current = moves.fill(
        join([empty, moves.settle(given)]) if len(given) else empty, shortlist, "Choosing"
    )
    origins = ["greedy"] + ["given defense"] * len(given)
    count = max(method.starts or int(np.clip(solves / 1000, 1, _WALKS)), len(origins))
    current = pick(current, np.arange(count) % len(origins))
    origins = [origins[number % len(origins)] for number in range(count)]
    best, histories, seen, idle = (
        current,
        [np.full(count, empty.values[0]), current.values],
        [empty, current],
        0,
    )
    for number in range(10**6 if method.restarts is None else method.restarts):
        if method.restarts is None and (idle >= _PATIENCE or moves.solves > solves):
            break
        if annealer.unbeatable(best.values):
            break
        search.report("Exchanging measures", min(moves.solves / solves, 1))
        moved = rng.integers(1, _MOST_MOVED + 1, count)
        if number % 2:
            trial = moves.fill(moves.look(moves.perturb(current.vectors, moved)), _REFILL_SHORTLIST)
        else:
            trial = moves.fill(
                moves.shrink(moves.pursue(current.vectors, moved + 1)), _REFILL_SHORTLIST
            )
        record = best.values.max()
        idle = 0 if trial.values.max() > record + _GAIN * search._stakes else idle + 1
        best = _where(trial.values > best.values, trial, best)
        current = _where(
            trial.values > best.values - _SETBACK * search._stakes * rng.random(count),
            trial,
            current,
        )
        histories.append(best.values)
        seen.append(trial)
    if not space.continuous:
        for vector, history, origin in zip(
            best.vectors, np.transpose(histories), origins, strict=True
        ):
            search.record(space.split(vector), history, origin)
    return join(seen)


def _where(mask: np.ndarray, new: Population, old: Population) -> Population:
    return Population(
        np.where(mask[:, None], new.vectors, old.vectors), np.where(mask, new.values, old.values)
    )
