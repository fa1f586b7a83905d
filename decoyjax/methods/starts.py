"""Where the climbs begin."""

import numpy as np

from decoyjax.game.levers import Group, Levers, Plan
from decoyjax.methods.jobs import pick, stack


def first_plans(levers: Levers, placed: np.ndarray, count: int, rng: np.random.Generator) -> Plan:
    """`count` plans: the obvious ones, then random ones. The climb makes them feasible."""
    lower, upper = levers.bounds(placed)
    lures, budget = np.flatnonzero(placed), upper[levers.decoys.span].max(initial=0)
    # The budget split equally and then on each decoy alone, with the other levers all out, then in.
    shares = [placed / max(len(lures), 1), *np.eye(len(placed))[lures]]
    others = upper[len(placed) :]
    obvious = [np.concatenate([budget * s, on * others]) for on in (1, 0) for s in shares] + [lower]
    distinct = list({amounts.tobytes(): amounts for amounts in obvious}.values())[:count]
    drawn = [_random(levers, placed, rng) for _ in range(count - len(distinct))]
    return stack([Plan(amounts, placed) for amounts in distinct + drawn])


def mutations(levers: Levers, parents: Plan, count: int, rng: np.random.Generator) -> Plan:
    """Plans that differ from one of `parents` in a few levers, to hop to a nearby summit."""
    children = []
    for number in range(count):
        amounts, placed = pick(parents, number % len(parents.amounts))
        redrawn = rng.random(levers.size) < rng.uniform(0.1, 0.5)
        redrawn[levers.decoys.span] = False
        amounts = np.where(redrawn, _random(levers, placed, rng), amounts)
        if placed.sum() > 1 and (rng.random() < 0.5 or not redrawn.any()):
            pair = rng.choice(np.flatnonzero(placed), 2, replace=False)
            nudged = amounts[pair[0]] / max(amounts[pair].sum(), 1e-300) + 10 ** rng.uniform(-2, -1)
            share = rng.choice([0, rng.random(), min(nudged, 1)])
            amounts[pair] = amounts[pair].sum() * np.array([share, 1 - share])
        children.append(Plan(amounts, placed))
    return stack(children)


def _random(levers: Levers, placed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    lures = np.zeros(len(placed))
    if placed.any():
        total = levers.decoys.budget * (1 if rng.random() < 0.7 else rng.random())
        lures[placed] = total * rng.dirichlet(np.full(placed.sum(), rng.choice([0.1, 1, 10])))
    return np.concatenate([lures, _settings(levers.costs, rng), _settings(levers.concealment, rng)])


def _settings(group: Group, rng: np.random.Generator) -> np.ndarray:
    """Each lever off, full, or at a level of any order of magnitude."""
    count = len(group.names)
    level = np.where(rng.random(count) < 0.5, 1, 10 ** rng.uniform(-2, 0, count))
    return np.minimum(group.caps, group.budget) * level * (rng.random(count) < rng.random())
