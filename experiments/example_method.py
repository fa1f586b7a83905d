"""A new design method, the cross-entropy method, run alone and in a sweep."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import decoyjax as dj

PROBLEM = Path(__file__).resolve().parents[1] / "configs" / "paper" / "attack_graph.toml"


class CrossEntropy(dj.Method):
    samples: int = 32
    elites: int = 6
    rounds: int = 8

    def search(self, search: dj.Search) -> dict[str, Any]:
        empty = search.game.encode()
        fit = {key: (np.zeros(len(x)), np.ones(len(x))) for key, x in empty.items()}
        best, history = empty, []
        for _ in range(self.rounds):
            drawn = {
                k: search.rng.normal(m, s, (self.samples, len(m))) for k, (m, s) in fit.items()
            }
            batch = search.map(dj.Game.project, drawn)
            values = search.score(batch)
            top = np.argsort(-values)[: self.elites]
            fit = {key: (x[top].mean(axis=0), x[top].std(axis=0)) for key, x in batch.items()}
            if values.max() > max(history, default=-np.inf):
                best = {key: x[top[0]] for key, x in batch.items()}
            history.append(values.max())
        search.record(best, history)
        return best


def main() -> tuple[dj.Result, list[dict[str, Any]]]:
    result = dj.design(dj.load_problem(PROBLEM), method=CrossEntropy(), certify=0.01)
    print(f"It reaches {result.defender_value:.4f}, of at most {result.upper_bound:.4f}.")
    with tempfile.TemporaryDirectory() as folder:
        grid = {"rounds": [1, 8], "defense.budget": [1.5, 3.0]}
        rows = dj.sweep(PROBLEM, folder, grid=grid, solve={"method": CrossEntropy()}).rows
    for row in rows:
        print({key: row[key] for key in (*grid, "defender_value")})
    return result, rows


if __name__ == "__main__":
    main()
