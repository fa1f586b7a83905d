"""Small models of our own, and ways to load and compare them."""

from pathlib import Path

import numpy as np
import pytest

from decoyjax.errors import InputError
from decoyjax.formats.settings import Goals, ModelSettings
from decoyjax.formats.sources import build_graph

COMPANY = Path(__file__).parents[2] / "configs/company"

TABLE = """\
state,action,next_state,probability,cost
007,phish,Büro,0.75,2.5
007,phish,007,0.25,2.5
007,scan it,NA,1,0
Büro,pivot,1.10,0.125,1250
Büro,pivot,NA,0.875,1250
"""
TABLE_MEANS = {
    ("007", "phish"): (2.5, {"Büro": 0.75, "007": 0.25}),
    ("007", "scan it"): (0, {"NA": 1}),
    ("Büro", "pivot"): (1250, {"1.10": 0.125, "NA": 0.875}),
}

VERTICES = [
    (1, "execCode(db,root)", "OR"),
    (2, "RULE 2 (remote exploit)", "AND"),
    (3, "execCode(web,www)", "OR"),
    (4, "vulExists(db,'CVE-1','R&D <sql>',remote)", "LEAF"),
    (5, "RULE 2 (remote exploit)", "AND"),
    (6, "vulExists(web,'CVE-1',httpd,remote)", "LEAF"),
    (7, "RULE 9 (phishing)", "AND"),
    (8, "careless(ann)", "LEAF"),
    (9, "execCode(printer,root)", "OR"),
    (10, "RULE 2 (remote exploit)", "AND"),
    (11, "vulExists(printer,cups2,cups,remote)", "LEAF"),
]
ARCS = [(1, 2), (2, 3), (2, 4), (3, 5), (5, 6), (3, 7), (7, 8), (9, 10), (10, 3), (10, 11)]


def vertex_rows(metrics=None):
    metrics = metrics or {}
    return "".join(
        f'{i},"{text}","{kind}",{metrics.get(i, int(kind == "LEAF"))}\n'
        for i, text, kind in VERTICES
    )


ARC_ROWS = "".join(f"{source},{target},-1\n" for source, target in ARCS)
MULVAL = vertex_rows() + ARC_ROWS
MULVAL_XML = (
    "<attack_graph>\n<arcs>\n"
    + "".join(f"<arc>\n<src>{a}</src>\n<dst>{b}</dst>\n</arc>\n" for a, b in ARCS)
    + "</arcs>\n<vertices>\n"
    + "".join(
        f"<vertex>\n<id>{i}</id>\n<fact>{text}</fact>\n<metric>0</metric>\n<type>{kind}</type>\n"
        "</vertex>\n"
        for i, text, kind in VERTICES
    )
    + "</vertices>\n</attack_graph>\n"
)

NASIM = """\
subnets: [1, 2]
topology: [[1, 1, 0], [1, 1, 1], [0, 1, 1]]
sensitive_hosts:
  (2, 1): 50
os: [linux]
services: [web, ssh]
processes: [cron]
exploits:
  shell: {service: web, os: None, prob: 0.5, cost: 2, access: user}
  key: {service: ssh, os: linux, prob: 0.25, cost: 1, access: 2}
privilege_escalation:
  job: {process: cron, os: linux, prob: 0.75, cost: 3, access: root}
host_configurations:
  (1, 0): {os: linux, services: [web, ssh], processes: [cron]}
  (2, 0): {os: linux, services: [ssh], processes: []}
  (2, 1):
    os: linux
    services: [ssh]
    processes: []
    firewall:
      (1, 0): [ssh]
firewall:
  (0, 1): [web]
  (1, 2): [ssh]
  (2, 1): []
"""

PRISM = "# Transitions\n4 3 5\n0 0 1 .25 try\n0 0 2 3/4 try\n0 1 3 1\n1 0 1 5e-1 go\n1 0 3 0.5 go\n"
PRISM_LABELS = '0="init" 1="deadlock" 2="goal" 3="never"\n0: 0\n2: 1\n3: 1 2\n'
DRN = """\
// A comment
@type: MDP
@parameters

@reward_models
time fuel
@nr_states
4
@model
state 0 [1, 0] init
\taction try [0, 2]
\t\t1 : 0.25
\t\t2 : 3/4 // most often
\taction __NOLABEL__ [4, 0]
\t\t3 : 1
state 1 [0, 0]
\taction go [0, 0]
\t\t1 : 0.5
\t\t3 : 0.5
state 2 [0, 0]
state 3 [0, 0] goal "way // out"
"""
CHECKER_MEANS = {
    ("0", "try"): (0, {"1": 0.25, "2": 0.75}),
    ("0", "1"): (0, {"3": 1}),
    ("1", "go"): (0, {"1": 0.5, "3": 0.5}),
}

FILE_NAMES = {
    "transitions": "t.csv",
    "mulval": "g.txt",
    "nasim": "n.yaml",
    "prism": "m.tra",
    "drn": "m.drn",
}


def graph_text(rules):
    """`rules` are (fact, preconditions), with facts as numbers from 1."""
    facts = {fact for fact, _ in rules}
    rows = ['9999,"given","LEAF",1'] + [f'{fact},"f{fact}","OR",0' for fact in facts]
    for vertex, (fact, needs) in enumerate(rules, 1000):
        rows += [f'{vertex},"r{vertex}","AND",0', f"{fact},{vertex},-1"]
        rows += [f"{vertex},{need},-1" for need in [*needs, 9999]]
    return "\n".join(rows)


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def load(folder, source, content, goals=None, **settings):
    name = write(folder / FILE_NAMES[source], content).name
    return build_graph(ModelSettings.parse({source: name, **settings}), folder, goals or Goals())


def meaning(graph):
    """(state, action) -> (cost, successor -> probability), all by name."""
    rows, names = graph.transitions, list(graph.states)
    assert rows.has_canonical_format and rows.data.all()
    assert (np.diff(graph.state_of_choice) >= 0).all()
    found = {}
    for choice, state in enumerate(graph.state_of_choice):
        span = slice(*rows.indptr[choice : choice + 2])
        row = {
            names[j]: round(p, 12)
            for j, p in zip(rows.indices[span], rows.data[span].tolist(), strict=True)
        }
        found[names[state], graph.actions[graph.action_of_choice[choice]]] = graph.cost[choice], row
    return found


def refused(pattern):
    return pytest.raises(InputError, match=pattern)
