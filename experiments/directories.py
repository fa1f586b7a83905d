"""Seeded attack graphs with the shape of a Windows directory, of any size.

    python experiments/directories.py [--objects N] [--seed N]

Users belong to nested groups. A few groups hold rights over organisational units, which contain
hundreds of objects each. Computers hold the sessions of users, and some of an administrator. That
gives short paths, hubs, retries, one big cycle and many states with a single action.

    problem = dj.Problem(directory(700, seed=1))
"""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import decoyjax as dj

TARGET, SENSOR = "tier0", "alarm"
SUCCESS = {
    "contains": 1.0,
    "memberof": 1.0,
    "adminto": 0.9,
    "genericall": 0.8,
    "hassession": 0.7,
    "gplink": 0.6,
}
"""The chance that one attempt along each kind of edge works."""
RIGHTS = ("adminto", "genericall", "gplink")
DETECTION = 0.1
"""The share of failed attempts that raise the alarm. The others can be retried."""
FEWEST_OBJECTS = 20


class Objects(NamedTuple):
    """The state numbers of each kind of object."""

    users: np.ndarray
    computers: np.ndarray
    groups: np.ndarray
    units: np.ndarray


Edges = tuple[str, np.ndarray, np.ndarray]
"""A kind, its tails and its heads."""


def directory(objects: int, seed: int = 0, *, exposure: float = 0.1) -> dj.AttackGraph:
    """A directory with this many objects, plus the states "tier0" and "alarm".

    `exposure` is the share of computers on which an administrator is logged in. The attack starts
    at any user who has a path to "tier0". An action is named like "memberof>g7", and belongs to
    the action group of its kind. The "contains" edges are marked as permanent.
    """
    if objects < FEWEST_OBJECTS or not 0 < exposure <= 1:
        raise ValueError(f"Use at least {FEWEST_OBJECTS} objects, and an exposure in (0, 1].")
    units = int(np.clip(np.sqrt(objects), 4, 48))
    users, groups = objects // 4, objects // 7 + 2
    counts = [users, objects - users - groups - units, groups, units]
    kinds = Objects(*np.split(np.arange(objects), np.cumsum(counts)[:-1]))
    names = [f"{kind}{i}" for kind, n in zip("ucgo", counts, strict=True) for i in range(n)]
    edges = draw_edges(kinds, objects, exposure, np.random.default_rng(seed))
    return attack_graph(edges, [*names, TARGET, SENSOR], kinds.users)


def draw_edges(
    objects: Objects, target: int, exposure: float, rng: np.random.Generator
) -> list[Edges]:
    users, computers, groups, units = objects

    def some(pool: np.ndarray, count: float) -> np.ndarray:
        return rng.choice(pool, int(np.ceil(count)))

    def popular(pool: np.ndarray, count: int) -> np.ndarray:
        weight = 1 / (3 + np.arange(len(pool)))
        return rng.choice(pool, count, p=weight / weight.sum())

    # A few groups hold all the rights. Each other group is nested in one that is nearer to them.
    privileged, nested = np.split(groups, [min(len(units), len(groups) // 2)])
    nested = np.append(nested, some(nested, len(nested) / 5))
    parents = groups[((nested - groups[0]) * rng.random(len(nested)) ** 3).astype(int)]
    members = np.append(users, some(users, len(users) / 5))
    # Units form a tree, and only its lower half holds objects.
    above = units[(np.arange(1, len(units)) - 1) // 3]
    leaves, held = units[len(units) // 2 :], np.concatenate([users, computers, groups])
    sessions = np.append(computers, some(computers, len(computers) / 8))
    exposed = rng.permutation(computers)[: max(round(exposure * len(computers)), 2)]
    home = popular(leaves, len(held))
    edges = [
        ("memberof", members, popular(groups, len(members))),
        ("memberof", nested, parents),
        ("contains", above, units[1:]),
        ("contains", home, held),
        ("hassession", sessions, some(users, len(sessions))),
        ("hassession", exposed, np.full(len(exposed), target)),
        # Whatever else is drawn, the attack has a way in.
        ("adminto", privileged, some(home[exposed], len(privileged))),
    ]
    for right in RIGHTS[1:]:
        holders = some(privileged, len(privileged) / 2)
        edges.append((right, holders, some(units[1:], len(holders))))
    return edges


def attack_graph(edges: list[Edges], names: list[str], users: np.ndarray) -> dj.AttackGraph:
    """One action for each distinct edge. The last two `names` are the target and the sensor."""
    kinds, size = list(SUCCESS), len(names)
    table = [np.stack([t, np.full(len(t), kinds.index(k)), h], axis=1) for k, t, h in edges]
    tail, kind, head = np.unique(np.concatenate(table), axis=0).T
    success = np.array(list(SUCCESS.values()))[kind]
    chances = np.concatenate([success, (1 - success) * (1 - DETECTION), (1 - success) * DETECTION])
    outcomes = np.concatenate([head, tail, np.full(len(tail), size - 1)])
    rows = np.tile(np.arange(len(tail)), 3)
    transitions = sparse.csr_array((chances, (rows, outcomes)), (len(tail), size))
    transitions.eliminate_zeros()
    codes, action = np.unique(kind * size + head, return_inverse=True)
    backward = sparse.csr_array((np.ones(len(tail)), (head, tail)), (size, size))
    starts = np.intersect1d(users, csgraph.breadth_first_order(backward, size - 2)[0])
    return dj.AttackGraph(
        transitions=transitions,
        state_of_choice=tail.astype(np.int32),
        action_of_choice=action.astype(np.int32),
        cost=np.zeros(len(tail)),
        states=names,
        actions=[f"{kinds[code // size]}>{names[code % size]}" for code in codes.tolist()],
        action_groups={k: np.flatnonzero(codes // size == i).tolist() for i, k in enumerate(kinds)},
        start={names[user]: 1 / len(starts) for user in starts},
        targets={TARGET: 1.0},
        sensors=(SENSOR,),
        permanent=kind == kinds.index("contains"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Describe a generated directory.")
    parser.add_argument("--objects", type=int, default=700)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    graph = directory(options.objects, options.seed)
    widths = np.bincount(graph.state_of_choice)
    print(f"{graph}: {np.mean(widths == 1):.0%} have one action, and the widest {widths.max()}.")
    print(f"Undefended breach: {dj.evaluate(dj.Problem(graph)).target_probability:.1%}")


if __name__ == "__main__":
    main()
