"""A second lever that catches and a second that removes, each one file and its registration."""

import csv
import json
import shutil
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import decoyjax as dj
from decoyjax.game.defended import DefendedMDP

GUARDS = """
from decoyjax.game.levers.base import Budget
from decoyjax.game.levers.effects import CatchingLever
from decoyjax.game.levers.measures import at_labels
from decoyjax.schema import Label, Schema


class GuardSettings(Schema):
    guards: list[Label] = []


class Guards(CatchingLever):
    key, kind = "guards", "guard"

    @classmethod
    def of(cls, problem):
        if names := problem.spec.defense.guards:
            covers = at_labels([one.graph for one in problem.attackers], names).covers
            return cls(names=names, covers=covers, budget=Budget("guard_count", 1), catch=0.5)
"""
FIREWALLS = """
from decoyjax.game.levers.actions import ActionAt, covered_choices
from decoyjax.game.levers.base import Budget
from decoyjax.game.levers.effects import RemovingLever
from decoyjax.schema import Schema


class FirewallSettings(Schema):
    firewalls: list[ActionAt] = []


class Firewalls(RemovingLever):
    key, kind = "firewalls", "firewall"

    @classmethod
    def of(cls, problem):
        if entries := problem.spec.defense.firewalls:
            covers = covered_choices([one.graph for one in problem.attackers], entries)
            names = [entry.name for entry in entries]
            return cls(names=names, covers=covers, budget=Budget("firewall_count", 1))
"""
REGISTRATION = {
    "\nFORMAT =": "from decoyjax.game.levers.firewalls import Firewalls, FirewallSettings\n"
    "from decoyjax.game.levers.guards import Guards, GuardSettings\nFORMAT =",
    "Fixes, Tripwires)": "Fixes, Tripwires, Guards, Firewalls)",
    "class DefenseSpec(": "class DefenseSpec(GuardSettings, FirewallSettings,",
    "    fixes: Seq": "    guards: Sequence[str] = ()\n"
    "    firewalls: Sequence[str] = ()\n    fixes: Seq",
}
ROWS = """state,action,next_state,probability
door,x,goal,1
door,y,goal,1
yard,in,hall,1
hall,on,goal,1
"""
PROBLEM = """
start = { door = 0.6, yard = 0.4 }
model.transitions = "g.csv"
targets.goal = 1
attacker.aware = true
objective = { decoy = 0, target = -1, discount = 1 }
[defense]
fixes = { on = [{ action = "x" }], count = 1 }
tripwires = { at = ["hall"], count = 1, catch = 0.8 }
guards = ["hall", "door"]
firewalls = [{ action = "y" }, { action = "x" }]
"""


@pytest.mark.slow
@pytest.mark.parametrize("search", [[], ["--option", "enumeration=false", "--certify", "0.01"]])
def test_they_work_beside_tripwires_and_fixes_through_solve_and_the_report(tmp_path, search):
    levers = shutil.copytree(Path(dj.__file__).parent, tmp_path / "decoyjax") / "game/levers"
    registry = (levers / "__init__.py").read_text()
    for old, new in REGISTRATION.items():
        registry = registry.replace(old, new, 1)
    for name, text in {"__init__": registry, "guards": GUARDS, "firewalls": FIREWALLS}.items():
        (levers / f"{name}.py").write_text(text)
    (tmp_path / "g.csv").write_text(ROWS)
    (tmp_path / "p.toml").write_text(PROBLEM)
    command = [sys.executable, "-m", "decoyjax", "solve", "p.toml", "--out", "out", *search]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    result = json.loads((tmp_path / "out/result.json").read_text())
    chosen = {"fixes": ["x"], "firewalls": ["y"], "tripwires": ["hall"], "guards": ["hall"]}
    assert result["defense"] == {"decoys": {}, "costs": {}, **chosen}
    assert result["target_probability"] == pytest.approx(0.4 * 0.2 * 0.5)
    assert result["tripwire_probability"] == pytest.approx(0.4 * 0.9)
    with (tmp_path / "out/plan.csv").open(encoding="utf-8-sig") as file:
        skipped = {row["kind"]: float(row["breach_if_skipped"]) for row in csv.DictReader(file)}
    assert skipped == pytest.approx({"fix": 0.64, "firewall": 0.64, "tripwire": 0.2, "guard": 0.08})
    page = (tmp_path / "out/report.html").read_text()
    assert "Deploy the guard" in page and "Deploy the firewall" in page and "busiest" in page


def test_catching_removing_and_blocking_compose_in_any_order():
    mdp = dj.MDP.from_dense(np.array([[[0.2, 0.8], [0.5, 0.5]], [[0, 1.0], [0, 1.0]]]))
    unnoticed = jnp.where(DefendedMDP(mdp, jnp.ones(4)).retries, 1, 0.3)
    effects = [
        lambda model: model.catching(unnoticed),
        lambda model: model.catching(unnoticed),
        lambda model: model.removing(jnp.array([1, 0.0, 1, 1])),
        lambda model: model.blocking(jnp.array([0.5, 0.5, 1, 1])),
    ]
    for order in permutations(effects):
        model = DefendedMDP(mdp, jnp.ones(4))
        for effect in order:
            model = effect(model)
        assert model.probabilities[:4] == pytest.approx([0.6, 0.4 * 0.09, 0, 0])
        assert model.caught[:2] == pytest.approx([0.4 * 0.91, 0])
