"""Small problems with tripwires and fixes, and their figures from rows that are edited by hand."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np

import decoyjax as dj
from tests.models import chain_of, value_iteration
from tests.problems import graph_of

BREACH = {"decoy": 0.0, "target": -1.0, "discount": 1.0}
BOTH = [{"name": "blind"}, {"name": "aware", "aware": True}]
ZONE = ["h2", "h3"]
"""The states under the label "zone"."""


def random_rows(seed, costs=False):
    """Five hosts with cycles and retries. Every seed has the same pattern, to share a program."""
    rng, rows = np.random.default_rng(seed), {}
    ahead = {0: ["h1", "h2"], 1: ["h3", "h2"], 2: ["h3", "h4"], 3: ["goal", "h0"], 4: ["goal"]}
    for host, places in ahead.items():
        for action, place in zip("ab", places, strict=False):
            outcomes = [place, f"h{host}", "lure" if (host, action) == (1, "b") else "alarm"]
            row = dict(zip(outcomes, rng.dirichlet([8, 3, 1]), strict=True))
            rows[f"h{host}", action] = row | {"cost": costs * 0.1 * rng.random()}
    return rows


def problem_of(rows, defense, **settings):
    graph = graph_of(rows)
    labels = {"zone": np.array([graph.states.index(name) for name in ZONE])}
    graph = replace(graph, labels=labels)
    shared = {"start": "h0", "sensors": ["alarm"], "targets": {"goal": 1.0}, "discount": 0.9}
    return dj.Problem(graph, defense=defense, **(shared | {"objective": BREACH} | settings))


def edited(rows, problem, defense, *, tripwires):
    """The rows with the defense written into them. The caught go to the state "caught"."""
    spec, changed = problem.spec.defense, {}
    for (state, action), original in rows.items():
        row = dict(original)
        cost = row.pop("cost", 0) + defense.costs.get(f"{state}:{action}", 0)
        fixes = sum(name in (action, f"{state}:{action}") for name in defense.fixes)
        if fixes and spec.fixes.effect == 1:
            continue
        if fixes:
            passing = (1 - spec.fixes.effect) ** fixes
            row = {place: p * passing for place, p in row.items()}
            row[state] = row.get(state, 0) + 1 - passing
        for label, place in product(defense.tripwires if tripwires else (), [*row]):
            under = ZONE if label == "zone" else [label]
            if place in under and state not in under:
                row["caught"] = row.get("caught", 0) + row[place] * spec.tripwires.catch
                row[place] *= 1 - spec.tripwires.catch
        changed[state, action] = (row, cost)
    return changed


def by_hand(rows, problem, defense, number=0):
    """One attacker's figures, straight from the definitions. Ties must not matter."""
    spec, attacker = problem.spec, problem.attackers[number]
    t, states = attacker.temperature, [*attacker.graph.states, "caught"]
    trust = 0 if attacker.aware else attacker.belief
    decoys = dict.fromkeys(spec.defense.decoys, 0) | dict(defense.decoys)
    prize = spec.targets["goal"] - (not attacker.aware) * defense.concealment.get("goal", 0)
    pays = {"goal": prize, "alarm": 0, "caught": 0} | {d: trust * y for d, y in decoys.items()}

    def matrices(table):
        P, owner, reward = [], [], []
        for index, state in enumerate(states):
            own = [entry for (source, _), entry in table.items() if source == state]
            own += [({}, 0)] * (attacker.can_quit and bool(own))
            bonus = -t * np.log(max(len(own), 1)) * (not attacker.shannon)
            if state in pays:
                own, bonus = [({}, -pays[state])], attacker.shannon * t * np.log(2)
            for row, cost in own:
                P.append([row.get(place, 0) for place in states])
                owner.append(index)
                reward.append(bonus - cost)
        return np.array(P, float), np.array(owner), np.array(reward)

    believed, owner, reward = matrices(edited(rows, problem, defense, tripwires=attacker.aware))
    value, q = value_iteration(believed, owner, reward, spec.discount, t)
    policy = np.exp((q - value[owner]) / t) if t else q >= value[owner] - 1e-12
    policy = policy / np.bincount(owner, policy)[owner]
    chain = chain_of(matrices(edited(rows, problem, defense, tripwires=True))[0], owner, policy)
    start = np.append(attacker.initial, 0)
    visits, discounted = (
        np.linalg.solve(np.eye(len(start)) - d * chain.T, start)
        for d in (1, spec.objective.discount or spec.discount)
    )
    figures = {"attacker_value": start @ value, "defender_value": 0.0}
    endings = {"target": ["goal"], "decoy": decoys, "sensor": ["alarm"], "tripwire": ["caught"]}
    for kind, names in endings.items():
        where = [states.index(name) for name in names]
        weight = getattr(spec.objective, kind)
        figures[f"{kind}_probability"] = visits[where].sum()
        weight = spec.objective.decoy if weight is None else weight
        figures["defender_value"] += weight * discounted[where].sum()
    return figures


def every_defense(problem):
    """Of tripwires and fixes within their counts."""
    names, spec = dj.Game.from_problem(problem).names, problem.spec.defense

    def subsets(key):
        table = getattr(spec, key)
        sizes = range(table.count + 1 if table else 1)
        return [[*each] for size in sizes for each in combinations(names.get(key, ()), size)]

    return [
        dj.Defense(tripwires=t, fixes=f) for t in subsets("tripwires") for f in subsets("fixes")
    ]


def best_by_hand(rows, problem):
    weights = [attacker.weight for attacker in problem.attackers]
    values = np.array(
        [
            [by_hand(rows, problem, defense, n)["defender_value"] for n in range(len(weights))]
            for defense in every_defense(problem)
        ]
    )
    worst = problem.spec.objective.over_attackers == "worst"
    return (values.min(axis=1) if worst else values @ weights).max()
