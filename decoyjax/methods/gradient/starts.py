"""Where the ascents begin."""

import numpy as np

from decoyjax.problem.space import DefenseSpace

_SPEND_ALL = 0.7
"""The share of random starts that use the whole decoy budget, as most optima do."""
_CONCENTRATIONS = (0.1, 1, 10)
"""Of the Dirichlet that splits the budget: on one decoy, anyhow, or evenly."""
_DECADES = 2
"""A random amount or nudge is drawn on a log scale, down to this many decades below its most."""
_WHOLE = 0.3
"""A transfer may be drawn this many decades above the whole, so that some move everything."""
_REDRAWN = (0.1, 0.5)
"""The range of the share of levers that a mutation draws again."""


def first_vectors(
    space: DefenseSpace, base: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, list[str]]:
    """`count` defenses with the binary entries of `base`, and their origins.

    The obvious ones come first, and then random ones. They need not be feasible.
    """
    lower, upper = space.bounds(base)
    decoys, budget = _decoys(space, upper)
    shares = [("equal split", np.full(len(decoys), 1 / max(len(decoys), 1)))]
    shares += [("one decoy", row) for row in np.eye(len(decoys))[:count]]
    obvious: dict[bytes, tuple[np.ndarray, str]] = {}
    for others in (upper, lower):
        for origin, share in shares:
            vector = others.copy()
            vector[decoys] = budget * share
            obvious.setdefault(vector.tobytes(), (vector, origin))
    obvious.setdefault(lower.tobytes(), (lower, "no defense"))
    starts = [*obvious.values()][:count]
    starts += [(vector, "random") for vector in _random(space, base, count - len(starts), rng)]
    return np.reshape([vector for vector, _ in starts], (-1, space.size)), [x for _, x in starts]


def mutations(
    space: DefenseSpace, parents: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Defenses that differ from one of `parents` in a few levers, to reach an optimum nearby."""
    children = np.empty((count, space.size))
    for number, parent in enumerate(parents):
        own = children[number :: len(parents)]
        own[:] = _mutations(space, parent, len(own), rng)
    return children


def _mutations(
    space: DefenseSpace, parent: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    decoys = _decoys(space, space.bounds(parent)[1])[0]
    redrawn = rng.random((count, space.size)) < rng.uniform(*_REDRAWN, (count, 1))
    redrawn[:, space.lures] = redrawn[:, space.continuous :] = False
    children = np.where(redrawn, _random(space, parent, count, rng), parent)
    if len(decoys) > 1:
        # The giver is drawn by what it has. The receiver gets a little of that, or all.
        rows = np.flatnonzero(rng.integers(2, size=count) | ~redrawn.any(axis=1))
        weights = parent[decoys] + np.finfo(float).eps * space.scale
        giver = rng.choice(len(decoys), len(rows), p=weights / weights.sum())
        receiver = (giver + rng.integers(1, len(decoys), len(rows))) % len(decoys)
        moved = parent[decoys[giver]] * np.minimum(
            10 ** rng.uniform(-_DECADES, _WHOLE, len(rows)), 1
        )
        children[rows, decoys[giver]] -= moved
        children[rows, decoys[receiver]] += moved
    return children


def _decoys(space: DefenseSpace, upper: np.ndarray) -> tuple[np.ndarray, float]:
    """The entries of the decoys that can take a reward, and the budget that they can use."""
    decoys = np.flatnonzero(upper[space.lures] > 0)
    return decoys, float(min(space.budgets[0], upper[decoys].sum()))


def _random(
    space: DefenseSpace, base: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Each lever but the decoys is off, full, or at a level of any order of magnitude."""
    lower, upper = space.bounds(base)
    vectors, (decoys, budget) = np.tile(lower, (count, 1)), _decoys(space, upper)
    for span, _, _, binary in space.groups:
        size = (count, span.stop - span.start)
        if not binary and span != space.lures:
            level = np.where(rng.integers(2, size=size), 1, 10 ** rng.uniform(-_DECADES, 0, size))
            vectors[:, span] = upper[span] * level * (rng.random(size) < rng.random((count, 1)))
    if len(decoys):
        totals = budget * np.where(rng.random(count) < _SPEND_ALL, 1, rng.random(count))
        # Gamma draws, scaled to sum to 1, are a Dirichlet draw.
        shares = rng.gamma(rng.choice(_CONCENTRATIONS, (count, 1)), size=(count, len(decoys)))
        shares += np.finfo(float).tiny
        vectors[:, decoys] = totals[:, None] * shares / shares.sum(axis=1, keepdims=True)
    return vectors
