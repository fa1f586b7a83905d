"""Small problems, and a plain NumPy evaluation to check ours against."""

from pathlib import Path

import numpy as np
from scipy import sparse

import decoyjax as dj
from tests.models import chain_of, value_iteration

CONFIGS = Path(__file__).parent.parent / "configs"


def paper(name="grid6_a", **overrides):
    settings = {key.replace("__", "."): value for key, value in overrides.items()}
    return dj.load_problem(CONFIGS / "paper" / f"{name}.toml", settings)


def graph_of(rows):
    """From {(state, action): {next_state: probability}}, with an optional "cost" entry."""
    states = sorted({s for s, _ in rows} | {s for row in rows.values() for s in row} - {"cost"})
    actions, keys = sorted({action for _, action in rows}), sorted(rows)
    P = np.array([[rows[key].get(state, 0.0) for state in states] for key in keys], float)
    return dj.AttackGraph(
        transitions=sparse.csr_array(P),
        state_of_choice=np.array([states.index(state) for state, _ in keys]),
        action_of_choice=np.array([actions.index(action) for _, action in keys]),
        cost=np.array([rows[key].get("cost", 0.0) for key in keys], float),
        states=states,
        actions=actions,
    )


def random_graph(seed):
    """Six hosts with cycles, around the places d0, d1, d2, goal and alarm.

    Every seed gives the same pattern, and so shares one compilation.
    """
    rng, rows = np.random.default_rng(seed), {}
    places = ["d0", "d1", "d2", "goal", "alarm"]
    for host in range(6):
        for number, action in enumerate("abc"):
            ahead = [f"h{(host + 1 + number) % 6}", f"h{host}", places[(2 * host + number) % 5]]
            row = dict(zip(ahead, rng.dirichlet([2, 1, 1]), strict=True))
            rows[f"h{host}", action] = row | {"cost": 0.05 * rng.random()}
    for number in range(3):
        rows[f"d{number}", "a"] = {f"h{number}": 0.5, "goal": 0.5}
    return graph_of(rows)


def random_problem(seed, temperature=0.02, *, defense=None, **settings):
    levers = {"decoys": ["d0", "d1"], "budget": np.random.default_rng(seed).uniform(0.4, 2)}
    levers["hardening"] = [{"at": "h0", "action": "a"}, {"action": "b"}]
    shared = {"start": "h0", "sensors": ["alarm"], "targets": {"goal": 1.0}, "discount": 0.9}
    return dj.Problem(
        random_graph(seed),
        attacker={"temperature": temperature} | settings.pop("attacker", {}),
        defense=levers | {"max_cost": 0.3} | (defense or {}),
        **(shared | settings),
    )


def wanderer():
    """An attacker whose entropy bonus for circling dwarfs the prize for leaving."""
    rows = {(state, action): {"s": 0.5, "u": 0.5} for state in "su" for action in "ab"}
    rows |= {("s", "leave"): {"goal": 1}, ("u", "leave"): {"alarm": 1}}
    ends = {"targets": {"goal": 0.01}, "sensors": ["alarm"]}
    attacker = {"entropy": "shannon"}
    return dj.Problem(graph_of(rows), discount=0.995, start="s", attacker=attacker, **ends)


def reference(problem, defense):
    """The figures of a one-attacker problem, straight from the definitions."""
    spec, graph = problem.spec, problem.attackers[0].graph
    heat, shannon = spec.attacker.temperature, spec.attacker.entropy == "shannon"
    lures = dict.fromkeys(spec.defense.decoys, 0.0) | dict(defense.decoys)
    prizes = {name: r - defense.concealment.get(name, 0) for name, r in spec.targets.items()}
    endings = {"target": prizes, "decoy": lures, "sensor": dict.fromkeys(spec.sensors, 0.0)}
    pays = {name: r for named in endings.values() for name, r in named.items()}
    rows, owner, reward = [], [], []
    for state, name in enumerate(graph.states):
        own = np.flatnonzero(graph.state_of_choice == state)
        if name in pays:
            rows.append(np.zeros(len(graph.states)))
            reward.append(pays[name] + shannon * heat * np.log(len(graph.actions)))
        for choice in own if name not in pays else ():
            action = graph.actions[graph.action_of_choice[choice]]
            added = defense.costs.get(action, 0) + defense.costs.get(f"{name}:{action}", 0)
            rows.append(graph.transitions[[choice]].toarray()[0])
            reward.append(-graph.cost[choice] - added - (not shannon) * heat * np.log(len(own)))
        owner += [state] * (len(rows) - len(owner))
    P, owner = np.array(rows), np.array(owner)
    value, q = value_iteration(P, owner, np.array(reward), spec.discount, heat)
    policy = np.exp((q - value[owner]) / heat) if heat else q == value[owner]
    chain, start = chain_of(P, owner, policy), problem.attackers[0].initial
    figures = {"attacker_value": start @ value, "defender_value": 0.0}
    visits, discounted = (
        np.linalg.solve(np.eye(len(start)) - d * chain.T, start) for d in (1, spec.discount)
    )
    for kind, named in endings.items():
        where = [graph.states.index(name) for name in named]
        figures[f"{kind}_probability"] = visits[where].sum()
        figures["defender_value"] += getattr(spec.objective, kind) * discounted[where].sum()
    return figures


def sampled_defenses(problem, count, seed=0):
    """Feasible defenses, many of them on the boundary."""
    rng, spec = np.random.default_rng(seed), problem.spec.defense

    def draw(names, cap, budget):
        amounts = cap * np.clip(rng.uniform(-0.3, 1.3, len(names)), 0, 1)
        amounts *= min(1, (np.inf if budget is None else budget) / max(amounts.sum(), 1e-12))
        return dict(zip(names, amounts.tolist(), strict=True))

    for _ in range(count):
        chosen = rng.permutation(spec.candidates)[: rng.integers((spec.max_decoys or 0) + 1)]
        yield dj.Defense(
            draw(spec.decoys + chosen.tolist(), spec.budget, spec.budget),
            draw([lever.name for lever in spec.hardening], spec.max_cost or 0, spec.cost_budget),
            draw(spec.conceal, 1.0, spec.conceal_budget),
        )
