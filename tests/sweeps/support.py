"""One tiny problem, and ways to run sweeps of it."""

import csv
import os
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

from decoyjax.game.batches import pick, stack
from decoyjax.sweeps.devices import Model, program

TABLE = """state,action,next_state,probability
gate,left,hall,0.8
gate,left,gate,0.2
gate,right,007,0.6
gate,right,hall,0.4
hall,up,vault,0.7
hall,up,gate,0.3
hall,down,=bait,0.9
hall,down,vault,0.1
"""
PROBLEM = """discount = 0.9
start = "gate"
[model]
transitions = "graph.csv"
[targets]
vault = 1.0
[defense]
decoys = ["007", "=bait"]
budget = 1.0
[attacker]
temperature = 0.1
"""
GRID = """[grid]
"defense.budget" = [0.5, 1.0, 1.5, 2.0, 2.5]
discount = [0.8, 0.9, 0.95]
"""
ONE_POINT = '[grid]\n"defense.budget" = [1.0]\n'


def write_sweep(folder, tables=GRID):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "graph.csv").write_text(TABLE)
    (folder / "problem.toml").write_text(PROBLEM)
    (folder / "sweep.toml").write_text(f'problem = "problem.toml"\n{tables}', encoding="utf-8")
    return folder / "sweep.toml"


def read_rows(out):
    with (out / "results.csv").open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def saved(out):
    return sorted(out.glob("points/*.json"))


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def wait_for(condition, *alive):
    """The deadline only keeps a broken test from hanging."""
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        assert all(process.poll() is None for process in alive) or condition()
        time.sleep(0.01)


@contextmanager
def running(*arguments, cwd=None, log=None, **environment):
    """A Python process that is gone afterwards. It writes to `log`, or else to a pipe."""
    output = log.open("w") if log else subprocess.PIPE
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | environment,
        stdout=output,
        stderr=subprocess.STDOUT,
        text=True,
    )
    with process:
        try:
            yield process
        finally:
            process.kill()
            if log:
                output.close()


def batch_program(call):
    """The program that an accelerator runs for this call, and its arguments for two lanes."""
    model = Model.of(call.shared)
    batch = (stack([model.numbers] * 2), np.arange(2), pick(call.lanes, np.zeros(2, int)))
    return program(call, model.structure), model.indices, *batch
