"""One problem from each source, with a defense, and values for its keys that are not its own."""

from typing import NamedTuple

from tests.formats import samples
from tests.problems import CONFIGS

GRID = """
start = "0,0"
sensors = ["1,1"]
model.grid = { rows = 3, cols = 4, slip = 0 }
targets = { "2,3" = 1.0, "2,0" = 0.0 }
attacker = { temperature = 0.1, entropy = "shannon", belief = 0 }
attackers = [
  { name = "a", weight = 2 },
  { name = "b.c", temperature = 0.2, targets = { "2,3" = 0.7, "2,0" = 0.5 } },
]
[defense]
decoys = ["0,3"]
budget = 1.5
hardening = [{ at = "0,1", action = "E" }]
conceal = ["2,0", "2,3"]
conceal_budget = 0.6
"""
EDGES = """source,action,target,probability,cost
out,phish,desk,0.4,0.02
out,scan,web,1,0.05
desk,wait,desk,0.5,0
desk,pivot,db,0.6,0.01
desk,back,web,0.9,0
web,gamble,db,0.3,0.03
web,gamble,web,0.3,0.03
web,gamble,alarm,0.4,0.03
web,hop,desk,0.7,0
"""
TABLE = """
start = "out"
sensors = ["alarm"]
model.transitions = "edges.csv"
targets.db = 1.0
attacker = { temperature = 0.1, can_quit = true }
[defense]
measure_budget = 3
tripwires = { at = ["desk", "web", "db"], catches = { web = 0.5 } }
fixes = { on = "all", prices = { "out:scan" = 2 } }
"""
MULVAL = """
model = { mulval = "graph.txt", probabilities = { "RULE 9 (phishing)" = 1.0 } }
targets."execCode(db,root)" = 1.0
attacker.temperature = 0.05
"""


class Case(NamedTuple):
    path: object
    defense: dict
    values: dict


def cases(folder):
    for name, text in {"edges.csv": EDGES, "graph.txt": samples.MULVAL}.items():
        samples.write(folder / name, text)
    return {
        "grid": Case(
            samples.write(folder / "grid.toml", GRID),
            {"decoys": {"0,3": 0.8}, "costs": {"0,1:E": 0.1}, "concealment": {"2,0": 0.2}},
            {
                "discount": 0.9,
                "objective.discount": 0.8,
                "model.grid.slip": 0.15,
                'attackers."b.c".model.grid.slip': 0.05,
                "targets.2,3": 1.4,
                'targets . "2,0"': 0.6,
                "attackers.'b.c'.targets.'2,0'": 0.3,
                "attacker.temperature": 0.15,
                "attackers.a.temperature": 0.07,
                "attacker.belief": 0.7,
                "attackers.a.weight": 0.5,
                "objective.sensor": 0.3,
                "defense.budget": 1.0,
                "defense.floor": 0.1,
                "defense.max_cost": 0.3,
                "defense.conceal_budget": 0.4,
            },
        ),
        "table": Case(
            samples.write(folder / "table.toml", TABLE),
            {"tripwires": ["desk", "web"], "fixes": ["desk:pivot"]},
            {
                "model.detection": 0.3,
                "defense.tripwires.catch": 0.6,
                "defense.tripwires.catches.desk": 0.2,
                "defense.fixes.effect": 0.7,
                "defense.fixes.price": 0.5,
                'defense.fixes.prices."out:scan"': 3.0,
                "defense.measure_budget": 4.0,
                "objective.decoy": 0.5,
                "objective.tripwire": 0.25,
                "objective.target": -1.0,
                "discount": 0.99,
            },
        ),
        "mulval": Case(
            samples.write(folder / "mulval.toml", MULVAL),
            {},
            {
                "model.detection": 0.25,
                "model.default_probability": 0.6,
                "model.probabilities.CVE-1": 0.5,
                'model.probabilities."CVE-1 on web"': 0.9,
                'model.probabilities."RULE 9 (phishing)"': 0.35,
                "objective.sensor": 1.0,
            },
        ),
        "nasim": Case(
            CONFIGS / "company/problem.toml",
            {"tripwires": ["VPN gateway", "staff desktop"], "fixes": ["the shop's upload bug"]},
            {
                "model.detection": 0.35,
                "attackers.insider.model.detection": 0.1,
                'model.probabilities."SQL injection"': 0.4,
                "model.probabilities.smb_relay": 0.95,
                "attackers.outsider.model.probabilities.stolen_login": 0.7,
                "attackers.outsider.targets.root(3,0)": 60.0,
                "attackers.insider.weight": 1.0,
                "attacker.temperature": 3.0,
                "defense.tripwires.catch": 0.5,
            },
        ),
        "directory": Case(
            CONFIGS / "directory/problem.toml",
            {},
            {
                "model.detection": 0.5,
                "model.probabilities.MemberOf": 0.8,
                "model.probabilities.admin_to": 0.5,
                "attackers.aware.model.probabilities.HasSession": 0.3,
                "targets.tier_zero": 0.5,
                "attacker.temperature": 0.05,
            },
        ),
    }
