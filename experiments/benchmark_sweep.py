"""Time whole sweeps beside the scripts that a researcher would write in their place.

    python experiments/benchmark_sweep.py [--only decoys|measures|lanes] [--sample 200] [--quick]

Prints Markdown. Each sweep is a new process with an empty compilation cache, and its time includes
its table and plots.
"""

import argparse
import csv
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from baselines import slsqp_design
from timing import cores, timed

import decoyjax as dj
from decoyjax.sweeps.devices import Usage
from decoyjax.sweeps.local import run_here
from decoyjax.sweeps.plan import read_plan
from decoyjax.sweeps.points import Point

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
SAME = 1e-5
"""Values that differ by less count as equal."""
LOOP = """
import json, sys
import decoyjax as dj
problems = (dj.load_problem(sys.argv[1], point) for point in json.loads(sys.argv[2]))
print(json.dumps([dj.design(problem).defender_value for problem in problems]))
"""
Grid = dict[str, list[Any]]


def decoy_grid(budgets: int, temperatures: int) -> Grid:
    return {
        "defense.budget": np.linspace(0.5, 3, budgets).tolist(),
        "attacker.temperature": np.geomspace(0.01, 0.1, temperatures).tolist(),
    }


def points_of(grid: Grid) -> list[dict[str, Any]]:
    return [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]


def sweep_file(problem: Path, grid: Grid, folder: str) -> Path:
    lines = [f'"{key}" = {values}' for key, values in grid.items()]
    file = Path(folder, "sweep.toml")
    file.write_text("\n".join([f"problem = {json.dumps(str(problem))}", "[grid]", *lines]))
    return file


def python(folder: str, *arguments: object) -> tuple[float, str]:
    """The seconds that a new process took, and its output."""
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
    began = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - began, done.stdout


def swept(problem: Path, grid: Grid) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        file, out = sweep_file(problem, grid, folder), Path(folder, "out")
        seconds, _ = python(folder, "-m", "decoyjax", "sweep", file, "--out", out)
        with (out / "results.csv").open(encoding="utf-8-sig", newline="") as table:
            return seconds, np.array([float(x["defender_value"]) for x in csv.DictReader(table)])


def scipy_point(task: tuple[Path, dict[str, Any]]) -> tuple[float, float]:
    """Its seconds and its value. Starting the process and building the model are not counted."""
    problem = dj.load_problem(*task)
    slsqp_design(problem, starts=1)
    defense, seconds = timed(lambda: slsqp_design(problem), 0)
    return seconds, dj.evaluate(problem, defense).defender_value


def beside_scipy(problem: Path, grids: list[Grid], sample: int) -> None:
    print("| points | cores | ours (s) | SciPy (s) | speed-up | better | worse | worst loss |")
    print("|---" * 8 + "|")
    for grid in grids:
        seconds, values = swept(problem, grid)
        points = points_of(grid)
        drawn = np.random.default_rng(0).permutation(len(points))[:sample]
        with multiprocessing.get_context("spawn").Pool(min(cores(), len(drawn))) as pool:
            each, theirs = np.transpose(
                pool.map(scipy_point, [(problem, points[n]) for n in drawn])
            )
        total, lead = each.mean() * len(points) / cores(), values[drawn] - theirs
        basis = f", from {len(drawn)} points" * (len(drawn) < len(points))
        times = f"{seconds:.1f} | {total:.1f}{basis} | **{total / seconds:.1f}x**"
        quality = f"{np.sum(lead > SAME)} | {np.sum(lead < -SAME)} | {max(-lead.min(), 0):.0e}"
        print(f"| {len(points):,} | {cores()} each | {times} | {quality} |", flush=True)


def beside_a_loop(problem: Path, grid: Grid) -> None:
    seconds, values = swept(problem, grid)
    with tempfile.TemporaryDirectory() as folder:
        theirs, printed = python(folder, "-c", LOOP, problem, json.dumps(points_of(grid)))
    gap = np.abs(values - json.loads(printed)).max()
    print("\n| points | cores | sweep (s) | loop (s) | speed-up | largest difference |")
    print("|---" * 6 + "|")
    times = f"{seconds:.1f} | {theirs:.1f} | **{theirs / seconds:.1f}x**"
    print(f"| {len(values)} | {cores()} each | {times} | {gap:.0e} |", flush=True)


def lanes(problem: Path, grids: list[Grid]) -> None:
    """These are counts, and so the same whether the accelerator is real or not."""
    os.environ["DECOYJAX_LAYOUT"] = "accelerator"
    print(f"\n| points | calls | real lanes | MB to the device | MB back |\n{'|---' * 5}|")
    for grid in grids:
        with tempfile.TemporaryDirectory() as folder:
            points, usage = read_plan(sweep_file(problem, grid, folder)).points, Usage()
        count = sum(map(len, run_here([x for x in points if isinstance(x, Point)], usage)))
        share = f"{usage.real_lanes / usage.lanes:.0%} of {usage.lanes:,}"
        moved = f"{usage.bytes_in / 1e6:.1f} | {usage.bytes_out / 1e6:.1f}"
        print(f"| {count:,} | {usage.calls} | {share} | {moved} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time sweeps beside plain scripts.")
    parser.add_argument("--only", choices=["decoys", "measures", "lanes"])
    parser.add_argument("--sample", type=int, default=200, help="the most points that SciPy runs")
    parser.add_argument("--quick", action="store_true", help="a single point")
    options = parser.parse_args()
    if options.quick:
        return beside_scipy(CONFIGS / "paper/attack_graph.toml", [decoy_grid(1, 1)], 1)
    grid = CONFIGS / "hard/grid_1.toml"
    if options.only in (None, "decoys"):
        beside_scipy(grid, [decoy_grid(20, 10), decoy_grid(100, 20)], options.sample)
    if options.only in (None, "measures"):
        counts: Grid = {f"defense.{key}.count": [2, 4] for key in ("tripwires", "fixes")}
        catch = {"defense.tripwires.catch": [0.5, 0.7, 0.9]}
        beside_a_loop(CONFIGS / "directory/problem.toml", counts | catch)
    if options.only in (None, "lanes"):
        lanes(grid, [decoy_grid(5, 4), decoy_grid(20, 10)])


if __name__ == "__main__":
    main()
