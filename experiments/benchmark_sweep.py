"""Time one `decoyjax sweep` beside a separate `decoyjax solve` for each of its points.

    python experiments/benchmark_sweep.py [--budgets 24] [--temperatures 4]

Each side starts with its own empty compilation cache, so the separate commands compile once
between them, as the sweep does. The sweep's time includes its table and plots. It then runs again
into a new folder, to show what compiling cost.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

PROBLEM = Path(__file__).resolve().parents[1] / "configs" / "paper" / "grid6_a.toml"
TOLERANCE = 1e-6
EVERY = 9
"""Only one point in so many is solved separately, and the others are taken to last as long."""
Grid = dict[str, list[float]]


def decoyjax(cache: Path, *arguments: object) -> tuple[float, str]:
    """The seconds that a command took, and its output."""
    command = [sys.executable, "-m", "decoyjax", *map(str, arguments)]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - start, done.stdout


def swept(problem: Path, grid: Grid, out: Path) -> tuple[float, list[float]]:
    file = out.with_suffix(".toml")
    lines = [f'"{key}" = {values}' for key, values in grid.items()]
    file.write_text("\n".join([f"problem = {json.dumps(str(problem))}", "[grid]", *lines]))
    seconds, _ = decoyjax(out.parent / "sweep cache", "sweep", file, "--out", out)
    with (out / "results.csv").open(encoding="utf-8-sig") as table:
        return seconds, [float(row["defender_value"]) for row in csv.DictReader(table)]


def separately(problem: Path, grid: Grid, cache: Path) -> tuple[list[float], list[float]]:
    times, values = [], []
    for point in [*product(*grid.values())][::EVERY]:
        settings = [f"--set={key}={value}" for key, value in zip(grid, point, strict=True)]
        seconds, printed = decoyjax(cache, "solve", problem, "--json", *settings)
        times.append(seconds)
        values.append(json.loads(printed)["defender_value"])
    return times, values


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a sweep beside separate solve commands.")
    parser.add_argument("--problem", type=Path, default=PROBLEM)
    parser.add_argument("--budgets", type=int, default=24, help="how many, from 1 to 4")
    parser.add_argument("--temperatures", type=int, default=4, help="how many, from 0.01 to 0.1")
    parser.add_argument("--quick", action="store_true", help="a single point")
    options = parser.parse_args()
    if options.quick:
        options.budgets = options.temperatures = 1
    problem = options.problem.resolve()
    grid = {
        "defense.budget": np.linspace(1, 4, options.budgets).tolist(),
        "attacker.temperature": np.geomspace(0.01, 0.1, options.temperatures).tolist(),
    }
    with tempfile.TemporaryDirectory() as folder:
        cold, values = swept(problem, grid, Path(folder) / "cold")
        warm, _ = swept(problem, grid, Path(folder) / "warm")
        times, expected = separately(problem, grid, Path(folder) / "solve cache")
    typical = float(np.median(times))
    total = sum(times) + typical * (len(values) - len(times))
    difference = float(np.abs(np.subtract(values[::EVERY], expected)).max())
    print(f"{len(values)} points of {problem.name}, on {os.cpu_count()} cores")
    print(f"separate, estimated {total:7.1f} s  (first {times[0]:.2f} s, median {typical:.2f} s)")
    print(f"sweep, empty cache  {cold:7.1f} s  {total / cold:5.1f}x")
    print(f"sweep, warm cache   {warm:7.1f} s  {total / warm:5.1f}x")
    print(f"largest difference in the defender's value: {difference:.1e}")
    if difference > TOLERANCE:
        sys.exit(f"The values differ by more than {TOLERANCE:g}.")


if __name__ == "__main__":
    main()
