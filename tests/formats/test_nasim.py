import copy

import numpy as np
import pytest
import yaml

import decoyjax as dj
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.sources import build_graph
from experiments.plain_nasim import DETECTION, plain_enumeration
from tests.formats.samples import COMPANY, NASIM, load, meaning, refused, write

ON_WEB = "{access(1,0)}"


def import_scenario(path):
    return build_graph(ModelSettings(nasim=path.name, detection=DETECTION), path.parent, Goals())


def levels(graph, hosts):
    """Each state's access levels, from its labels. The last state is the sensor."""
    found = np.zeros((len(graph.states), len(hosts)), int)
    for column, (subnet, host) in enumerate(hosts):
        for label in ("access", "root"):
            found[graph.states_under(f"{label}({subnet},{host})"), column] += 1
    return [tuple(row) for row in found[:-1].tolist()]


def test_firewalls_and_retries(tmp_path):
    graph = load(tmp_path, "nasim", NASIM, detection=0.5)
    found = meaning(graph)
    assert graph.targets == {"root(2,1)": 50}
    assert {key[1]: value for key, value in found.items() if key[0] == "start"} == {
        "shell(1,0)": (2, {"start": 0.25, ON_WEB: 0.5, "detected": 0.25})
    }
    assert {key[1]: value for key, value in found.items() if key[0] == ON_WEB} == {
        "key(1,0)": (1, {"{root(1,0)}": 1}),
        "job(1,0)": (3, {ON_WEB: 0.125, "{root(1,0)}": 0.75, "detected": 0.125}),
        "key(2,0)": (1, {ON_WEB: 0.375, "{access(1,0) + root(2,0)}": 0.25, "detected": 0.375}),
    }
    assert all(graph.states.index(name) == i for i, name in enumerate(graph.states))


def test_an_attacker_has_his_own_capability_and_foothold(tmp_path):
    settings = {"probabilities": {"key": 0, "key(2,1)": 0.5}, "foothold": "root(2,0)"}
    found = meaning(load(tmp_path, "nasim", NASIM, **settings))
    assert found["start", "key(2,1)"][1] == {"start": 0.5, "{root(2,0) + root(2,1)}": 0.5}
    both = "{access(1,0) + root(2,0)}"
    assert found[both, "key(1,0)"][1] == {both: 1}


def test_one_lever_covers_an_exploit_everywhere(tmp_path):
    graph = load(tmp_path, "nasim", NASIM)
    names = [graph.actions[action] for action in graph.action_of_choice]
    assert graph.choices_under("key").tolist() == [name.startswith("key(") for name in names]


def test_a_label_past_a_decoy_is_known_and_empty(tmp_path, caplog):
    write(tmp_path / "n.yaml", NASIM)
    text = '[model]\nnasim = "n.yaml"\n[defense]\ndecoys = ["root(2,0)"]\n'
    problem = dj.load_problem(
        write(tmp_path / "p.toml", text + 'hardening = [{action="key(2,1)"}]')
    )
    assert problem.attackers[0].graph.states_under("root(2,1)").size == 0
    assert "No attack reaches root(2,1)" in caplog.text


def test_the_search_equals_a_plain_enumeration():
    path = COMPANY / "network.yaml"
    graph, (states, choices, rows) = import_scenario(path), plain_enumeration(path)
    sizes = yaml.safe_load(path.read_text())["subnets"]
    hosts = [(subnet, host) for subnet, size in enumerate(sizes, 1) for host in range(size)]
    ours = dict(zip(levels(graph, hosts), graph.states, strict=False))
    names, found = ["detected", *(ours[state] for state in states)], meaning(graph)
    assert len(found) == len(choices) and len(ours) == len(states)
    for choice, (state, action) in enumerate(choices):
        span = slice(3 * choice, 3 * choice + 3)
        row = {names[j]: p for j, p in zip(rows.indices[span], rows.data[span], strict=True) if p}
        assert found[names[state + 1], action][1] == pytest.approx(row, abs=1e-12)
    assert dj.MDP.from_sparse(graph.transitions, graph.state_of_choice).solver == "acyclic"


def test_transitions_equal_the_simulator_s(tmp_path, monkeypatch):
    nasim = pytest.importorskip("nasim")
    # The simulator ignores the internet's firewall, which blocks nothing in this scenario.
    path = COMPANY / "network.yaml"
    env, graph = nasim.load(str(path), flat_actions=True), import_scenario(path)
    hosts, found = env.network.address_space, meaning(graph)
    names = dict(zip(levels(graph, hosts), graph.states, strict=False))

    def step(state, action, luck):
        monkeypatch.setattr(np.random, "rand", lambda: luck)
        after, _ = env.network.perform_action(state, action)
        return after, names.get(tuple(int(after.get_host(host).access) for host in hosts))

    rng, first = np.random.default_rng(0), copy.deepcopy(env.current_state)
    for host in hosts:
        first.set_host_discovered(host)
    attacks = [a for a in env.action_space.actions if a.is_exploit() or a.is_privilege_escalation()]
    for _ in range(25):
        state, name = first, "start"
        while ours := {key[1]: value for key, value in found.items() if key[0] == name}:
            theirs, successors = {}, []
            for action in attacks:
                after, reached = step(state, action, 0.0)
                if reached != name:
                    chance = 1 if step(state, action, 1.0)[1] == reached else action.prob
                    label = "{}({},{})".format(action.name, *action.target)
                    theirs[label] = action.cost, chance
                    assert reached in ours[label][1]
                    successors.append((after, reached))
            assert theirs == {
                label: (cost, pytest.approx(1 - row.get(name, 0) - row.get("detected", 0)))
                for label, (cost, row) in ours.items()
            }
            state, name = successors[rng.integers(len(successors))]


def test_anchors_merges_and_names_that_yaml_would_change(tmp_path):
    text = NASIM.replace("ssh", "no").replace("cron", "1.10").replace("(1, 0): [", "(1,0): [")
    text = text.replace("(1, 0): {os", "(1, 0): &web {os").replace(
        "    os: linux\n", "    <<: *web\n"
    )
    assert meaning(load(tmp_path, "nasim", text)) == meaning(load(tmp_path, "nasim", NASIM))


LAUGHS = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("subnets:", LAUGHS + "subnets:", "expands to over"),
        ("[1, 2]", "[" * 10_000, "nest"),
        ("[1, 2]", "[" * 40 + "]" * 40, "nested"),
        ("[1, 2]", "&a [*a]", "no anchor"),
        ("[1, 2]", "[1, 1000000000000]", "hosts are more than"),
        ("[1, 2]", "!!python/tuple [1, 2]", "tag"),
        ("(2, 1): 50", "(2, 0 + 1): 50", "not a pair of numbers"),
        ("(2, 1): 50", "(2, 5): 50", r"sensitive_hosts: '\(2, 5\)'"),
        ("(2, 1): []", "(2, 1): []\n  (2, 1): [ssh]", "line 26: .* twice"),
        ("(2, 1): []", "(2, 1): []\n  (2,1): [ssh]", "twice"),
        ("  (1, 2): [ssh]\n", "", r"no entry for the connected subnets \(1, 2\)"),
        ("(1, 2): [ssh]", "(1, 2): [shh]", "Did you mean 'ssh'"),
        ("    firewall:", "    firewal:", "Did you mean 'firewall'"),
        ("    os: linux", "    os:", r"\(2, 1\).os"),
        ("subnets:", "honeypots: {}\nsubnets:", "not in stock NASim.*defense.decoys"),
        ("exploits:", "exploit:", "Did you mean 'exploits'"),
        ("prob: 0.5", "prob: 50", "exploits.shell.prob"),
        ("prob: 0.5", "prob: nan", "exploits.shell.prob"),
        ("prob: 0.5", "prob: 0,5", "decimal point"),
        ("[0, 1, 1]]", "]", "3 x 3"),
        ("\nos:", "\n\tos:", "line 5 is not valid YAML"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_scenario_is_refused(tmp_path, old, new, message):
    with refused(f"n.yaml: .*{message}"):
        load(tmp_path, "nasim", NASIM.replace(old, new), Goals())


def test_a_subnet_s_own_row_makes_it_public(tmp_path, caplog):
    expected = meaning(load(tmp_path, "nasim", NASIM))
    assert meaning(load(tmp_path, "nasim", NASIM.replace("[[1, 1, 0]", "[[1, 0, 0]"))) == expected
    assert "so it is public" in caplog.text
    assert not meaning(load(tmp_path, "nasim", NASIM.replace("[1, 1, 1]", "[0, 1, 1]")))
