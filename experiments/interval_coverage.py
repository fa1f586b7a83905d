"""How often a fit's 95% intervals hold the settings that made its traces.

    python experiments/interval_coverage.py [--fits N] [--episodes N]

Prints Markdown. Each fit has fresh traces, and starts from the problem file's own values.
"""

import argparse
import logging
from pathlib import Path

import numpy as np

import decoyjax as dj

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
GRID = {"attacker.temperature": 0.03, 'targets."5,0"': 0.8, "model.grid.slip": 0.15}
COMPANY = {
    "attacker.temperature": 3.0,
    "attackers.insider.weight": 0.5,
    "model.detection": 0.3,
    "model.probabilities.sql_injection": 0.5,
    "defense.tripwires.catch": 0.4,
}
CASES = {
    "paper/grid6_a.toml": (GRID, None),
    "company/problem.toml": (COMPANY, {"tripwires": ["database server", "payroll server"]}),
}
Z = 1.959964


def coverage(name: str, fits: int, episodes: int) -> dict[str, float]:
    """A fit that did not converge, or gave no standard error, counts as a miss."""
    truth, defense = CASES[name]
    guessed, real = (dj.load_problem(CONFIGS / name, settings) for settings in ({}, truth))
    hits = dict.fromkeys(truth, 0)
    for seed in range(fits):
        traces = dj.sample_traces(real, episodes, defense=defense, seed=seed)
        found = dj.fit(guessed, traces, truth, defense=defense)
        for key, value in truth.items():
            error = found.standard_errors[key] or 0
            hits[key] += found.converged and abs(found.estimates[key] - value) <= Z * error
    return {key: count / fits for key, count in hits.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=400)
    parser.add_argument("--episodes", type=int, default=500)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    print("| problem | key | covered |\n|---|---|---|")
    for name in CASES:
        for key, share in coverage(name, options.fits, options.episodes).items():
            print(f"| {name} | `{key}` | {share:.1%} |", flush=True)
    print(f"\nChance alone moves each share by {np.sqrt(0.95 * 0.05 / options.fits):.1%} or so.")


if __name__ == "__main__":
    main()
