"""Where the ascents begin."""

import numpy as np

from decoyjax.game.space import DefenseSpace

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
    starts += [(_random(space, base, rng), "random") for _ in range(count - len(starts))]
    return np.reshape([vector for vector, _ in starts], (-1, space.size)), [x for _, x in starts]


def mutations(
    space: DefenseSpace, parents: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Defenses that differ from one of `parents` in a few levers, to reach an optimum nearby."""
    children = []
    for number in range(count):
        parent = parents[number % len(parents)]
        decoys = _decoys(space, space.bounds(parent)[1])[0]
        redrawn = rng.random(space.size) < rng.uniform(*_REDRAWN)
        redrawn[space.span("decoys")] = redrawn[space.continuous :] = False
        child = np.where(redrawn, _random(space, parent, rng), parent)
        if len(decoys) > 1 and (rng.integers(2) or not redrawn.any()):
            # The giver is drawn by what it has. The receiver gets a little of that, or all.
            weights = child[decoys] + np.finfo(float).eps * space.scale
            giver = rng.choice(decoys, p=weights / weights.sum())
            moved = child[giver] * min(10 ** rng.uniform(-_DECADES, _WHOLE), 1)
            child[[giver, rng.choice(decoys[decoys != giver])]] += [-moved, moved]
        children.append(child)
    return np.stack(children)


def _decoys(space: DefenseSpace, upper: np.ndarray) -> tuple[np.ndarray, float]:
    """The entries of the decoys that can take a reward, and the budget that they can use."""
    decoys = np.flatnonzero(upper[space.span("decoys")] > 0)
    return decoys, float(min(space.budgets[0], upper[decoys].sum()))


def _random(space: DefenseSpace, base: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each lever but the decoys is off, full, or at a level of any order of magnitude."""
    lower, upper = space.bounds(base)
    vector, (decoys, budget) = lower.copy(), _decoys(space, upper)
    for span, _, _, binary in space.groups:
        size = span.stop - span.start
        if not binary and span != space.span("decoys"):
            level = np.where(rng.integers(2, size=size), 1, 10 ** rng.uniform(-_DECADES, 0, size))
            vector[span] = upper[span] * level * (rng.random(size) < rng.random())
    if len(decoys):
        total = budget * (1 if rng.random() < _SPEND_ALL else rng.random())
        vector[decoys] = total * rng.dirichlet(np.full(len(decoys), rng.choice(_CONCENTRATIONS)))
    return vector
