import random

import numpy as np
import pytest
import yaml

import decoyjax as dj
from decoyjax.formats.facts.expand import expand
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.sources import read_model
from tests.formats.samples import MULVAL, NASIM, graph_text, load, meaning, refused, write


def random_rules(rng):
    """Cycles, shared preconditions and up to three preconditions a rule."""
    size = rng.randint(5, 9)
    rules = [(1, []), (2, [])]
    for fact in [*range(3, size + 1), *rng.choices(range(1, size + 1), k=size)]:
        pool = range(1, fact if len(rules) < size else size + 1)
        rules.append((fact, rng.sample(pool, min(len(pool), rng.choice([1, 1, 2, 2, 3])))))
    return graph_text(rules)


def random_scenario(rng):
    sizes, services = [rng.randint(1, 2) for _ in range(3)], ["a", "b", "c"]
    hosts = [str((subnet, i)) for subnet, size in enumerate(sizes, 1) for i in range(size)]
    links = [(0, 1), (1, 2), (2, 3), *rng.sample([(0, 2), (1, 3)], rng.randint(0, 1))]
    links += [link[::-1] for link in links]

    def attack(**what):
        chance, access = rng.choice([0, 0.3, 0.6, 0.8, 0.9, 1]), rng.choice(["user", "root"])
        return {"os": "None", "prob": chance, "cost": rng.randint(0, 3), "access": access, **what}

    def host():
        denied = {source: rng.sample(services, 2) for source in rng.sample(hosts, 2)}
        return {"os": "x", "services": rng.sample(services, 2), "processes": [], "firewall": denied}

    scenario = {
        "subnets": sizes,
        "topology": [[int(i == j or (i, j) in links) for j in range(4)] for i in range(4)],
        "sensitive_hosts": {hosts[-1]: 100},
        "os": ["x"],
        "services": services,
        "exploits": {f"e{i}": attack(service=name) for i, name in enumerate([*services, "a"])},
        "privilege_escalation": {"up": attack(process="None", access="root")},
        "host_configurations": {key: host() for key in hosts},
        "firewall": {str(link): rng.sample(services, 2) for link in links},
    }
    return yaml.safe_dump(scenario)


def best_value(graph, rewards, costs, fixed, tripwires):
    """Plain value iteration, for an attacker who sees the tripwires and may give up."""
    ends, paid = np.zeros(len(graph.states), bool), np.zeros(len(graph.states))
    for label, reward in rewards.items():
        ends[graph.states_under(label)], paid[graph.states_under(label)] = True, reward
    cost, rows, owner = graph.cost.copy(), graph.transitions.tocoo(), graph.state_of_choice
    for (at, action), added in costs.items():
        here = np.isin(owner, graph.states_under(at)) if at else True
        cost += added * (graph.choices_under(action) & here)
    cost[graph.choices_under(fixed)] = np.inf
    for label in tripwires:
        under = np.isin(np.arange(len(ends)), graph.states_under(label))
        rows.data = rows.data * np.where(under[rows.col] & ~under[owner[rows.row]], 0.7, 1)
    value, before, rows = paid, -paid, rows.tocsr()
    while np.abs(value - before).max() > 1e-13:
        best = np.zeros(len(ends))
        np.maximum.at(best, owner, 0.95 * rows @ value - cost)
        value, before = np.where(ends, paid, best), value
    return value[0]


def both_values(folder, source, seed):
    rng = random.Random(seed)
    write(folder / "model", (random_rules if source == "mulval" else random_scenario)(rng))
    model = read_model(ModelSettings.parse({source: "model"}), folder)
    actions = sorted({rule.action for rule in model.rules})
    # On one host, access and root would be two endings at once.
    labels = list(model.facts[:-1] if source == "mulval" else model.facts[1:-2:2])
    rng.shuffle(labels)
    target, (decoy, sensor, candidate, foothold) = model.facts[-1], (labels * 2)[:4]
    rewards = {sensor: 0} if rng.random() < 0.3 else {}
    rewards |= {decoy: rng.uniform(0, 60), target: 100}
    given = {source: "model", "detection": rng.choice([0, 0.4])}
    given["foothold"] = [foothold] * (rng.random() < 0.3 and foothold not in rewards)
    if source == "mulval":
        given["probabilities"] = {name: rng.choice([0, 0.3, 0.5, 0.8, 0.9, 1]) for name in actions}
    model = read_model(ModelSettings.parse(given), folder)
    levers = [(rng.choice([None, None, *labels[:1]]), name) for name in actions if seed % 2]
    costs = {lever: rng.uniform(0, 6) for lever in levers if rng.random() < 0.5}
    goals = Goals(
        targets=(target,),
        decoys=tuple(rewards.keys() - {target}),
        candidates=(candidate,) * (candidate not in rewards),
        levers_at=tuple(lever for lever in costs if lever[0]),
        hardening=bool(costs),
    )
    if rng.random() < 0.3 and candidate not in given["foothold"]:
        rewards.setdefault(candidate, 30)
    graphs = [
        expand(model, ModelSettings.parse(given | {"remember": remember}), goals)
        for remember in ("all", "needed")
    ]
    measures = rng.choice(actions), rng.sample(model.facts, 2)
    return [best_value(graph, rewards, costs, *measures) for graph in graphs]


@pytest.mark.parametrize(("source", "count"), [("mulval", 120), ("nasim", 40)])
def test_forgetting_costs_a_rational_attacker_nothing(tmp_path, source, count):
    values = np.array([both_values(tmp_path, source, seed) for seed in range(count)])
    np.testing.assert_allclose(values[:, 1], values[:, 0], atol=1e-9)
    assert (values[:, 0] > 1).mean() > 0.5


def two_branches(length):
    rules = [(fact, [fact - 2] * (fact > 2)) for fact in range(1, 2 * length + 1)]
    return graph_text([*rules, (99, [2 * length - 1, 2 * length])])


def test_he_puts_off_a_cost_until_the_risky_steps_of_both_branches_are_done(tmp_path):
    write(tmp_path / "g.txt", two_branches(2))
    text = '[model]\nmulval = "g.txt"\ndetection = 1\nremember = "needed"\n[targets]\nf99 = 1\n'
    text += '[defense]\nhardening = [{ action = "r1002" }, { action = "r1003" }]\n'
    problem = dj.load_problem(write(tmp_path / "p.toml", text), {"attacker.temperature": 0})
    found, step = dj.evaluate(problem, {"costs": {"r1002": 0.1, "r1003": 0.1}}), 0.95 * 0.8
    assert found.attacker_value == pytest.approx(step**5 - 0.1 * (step**2 + step**3))


def test_states_grow_with_the_facts_that_wait_together(tmp_path):
    def size(text, **goals):
        return len(
            load(tmp_path, "mulval", text, Goals(("f99",), **goals), remember="needed").states
        )

    assert size(two_branches(20)) == 2 * 20 + 3
    assert size(two_branches(20), hardening=True) == 21 * 21 + 2
    # Each hop also needs a log-in service, which he could have found at any time before.
    hops = [(fact, [fact - 2, fact - 1] if fact % 2 and fact > 1 else []) for fact in range(1, 100)]
    assert size(graph_text(hops)) == 99 + 2


def test_a_password_that_every_hop_needs_adds_one_waiting_fact(tmp_path):
    hosts, password = range(1, 31), 50
    rules = [(1, []), (2, []), (99, [30])] + [(password, [host]) for host in hosts[::3]]
    rules += [
        (host, [other, password]) for host in hosts for other in hosts if 0 < host - other < 4
    ]
    graph = load(tmp_path, "mulval", graph_text(rules), Goals(("f99",)), remember="needed")
    assert len(graph.states) < len(hosts) ** 2
    # He takes host 1 and its password, then hops three hosts at a time.
    step = 0.95 * 0.8 / (1 - 0.95 * 0.2)
    assert best_value(graph, {"f99": 1}, {}, "r1001", []) == pytest.approx(step**13)


def test_the_default_forgets_only_when_it_must(tmp_path, caplog):
    whole = load(tmp_path, "nasim", NASIM, remember="all")
    assert list(load(tmp_path, "nasim", NASIM).states) == list(whole.states)
    assert not caplog.text
    small = load(tmp_path, "nasim", NASIM, max_states=len(whole.states) - 1)
    assert set(small.states) == {"start", "{access(1,0)}", "{root(2,0)}", "{root(2,1)}", "detected"}
    assert all(small.states.index(name) == i for i, name in enumerate(small.states))
    assert 'remember = "needed"' in caplog.text
    with refused("only what he needs still has more than 3 states"):
        load(tmp_path, "nasim", NASIM, max_states=3)


def test_a_lever_under_a_label_outlasts_the_need_for_it(tmp_path):
    write(tmp_path / "n.yaml", NASIM)
    text = '[model]\nnasim = "n.yaml"\nremember = "needed"\n[defense]\nhardening = ['
    text += '{ at = "access(1,0)", action = "key(2,1)" }, { at = "access(1,0)", action = "job" }]'
    (attacker,) = dj.load_problem(write(tmp_path / "p.toml", text)).attackers
    assert "{access(1,0) + root(2,0)}" in attacker.graph.states


def test_a_fix_under_a_label_does_too(tmp_path):
    write(tmp_path / "n.yaml", NASIM)
    text = '[model]\nnasim = "n.yaml"\nremember = "needed"\n[defense.fixes]\ncount = 1\n'
    text += 'on = [{ at = "access(1,0)", action = "key(2,1)" }]'
    (attacker,) = dj.load_problem(write(tmp_path / "p.toml", text)).attackers
    assert "{access(1,0) + root(2,0)}" in attacker.graph.states


@pytest.mark.parametrize("chances", ["{ key = 0 }", "{ shell = 0 }"])
def test_a_target_out_of_reach_is_an_answer_and_no_error(tmp_path, caplog, chances):
    write(tmp_path / "n.yaml", NASIM)
    text = f'[model]\nnasim = "n.yaml"\nremember = "needed"\nprobabilities = {chances}'
    (attacker,) = dj.load_problem(write(tmp_path / "p.toml", text)).attackers
    assert list(meaning(attacker.graph)) == [("start", "shell(1,0)")]
    assert "No attack reaches root(2,1)" in caplog.text
    write(tmp_path / "n.yaml", NASIM.replace("(0, 1): [web]", "(0, 1): []"))
    with refused("p.toml: the start 'start' has no actions"):
        dj.load_problem(tmp_path / "p.toml")


def test_a_whole_set_of_facts_cannot_be_a_label_of_one_who_forgets(tmp_path):
    with refused("Name one fact"):
        load(tmp_path, "nasim", NASIM, Goals(decoys=("{access(1,0)}",)), remember="needed")


@pytest.mark.parametrize("remember", ["all", "needed"])
def test_places_are_hosts_and_fixes_are_flaws(tmp_path, remember):
    graph = load(tmp_path, "mulval", MULVAL, Goals(("execCode(db,root)",)), remember=remember)
    assert graph.places == ["execCode(db,root)", "execCode(web,www)"]
    assert graph.fixable == ["CVE-1 on db", "CVE-1 on web", "CVE-1"]
    (action,) = np.unique(graph.action_of_choice[graph.choices_under("CVE-1 on web")])
    assert graph.actions[action] == "CVE-1 -> execCode(web,www)"
    graph = load(tmp_path, "nasim", NASIM, remember=remember, foothold="access(1,0)")
    assert graph.places == ["access(2,0)", "access(2,1)"]
    assert {"key(2,0)", "key(2,1)", "key"} <= set(graph.fixable)
    assert "shell" not in graph.fixable
