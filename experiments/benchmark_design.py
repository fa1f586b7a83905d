"""Time whole designs, once compiled, beside a search in SciPy. Then time the other batched work.

    python experiments/benchmark_design.py [--quick]

Prints Markdown.
"""

import argparse
from functools import partial
from pathlib import Path

from baselines import slsqp_design
from timing import timed

import decoyjax as dj

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
HARD = [f"hard/{kind}_{number}" for kind in ("grid", "layered") for number in (1, 2, 3)]
BATCHED = {
    "64 starts on grid_1": ("hard/grid_1", {"starts": 64}),
    "3 IRL starts on grid10": ("paper/grid10", {"method": "irl", "rounds": 3}),
    "56 placements": ("hard/placement", {}),
    "a certificate on grid10": ("paper/grid10", {"certify": 1e-3}),
    "a certificate of many corners": ("features/certificate", {"certify": 1e-5}),
}


def beside_scipy(names: list[str], repeats: int) -> None:
    print("| problem | our value | SciPy's | first run (s) | ours (s) | SciPy (s) | speed-up |")
    print("|---" * 7 + "|")
    for name in names:
        problem = dj.load_problem(CONFIGS / f"{name}.toml")
        first = timed(partial(dj.design, problem), 0)[1]
        ours, seconds = timed(partial(dj.design, problem), repeats)
        defense, theirs = timed(partial(slsqp_design, problem), repeats)
        values = f"{ours.defender_value:.6f} | {dj.evaluate(problem, defense).defender_value:.6f}"
        times = f"{first:.1f} | {seconds:.2f} | {theirs:.2f} | {theirs / seconds:.1f}x"
        print(f"| {Path(name).name} | {values} | {times} |", flush=True)


def batched() -> None:
    print(f"\n| design | one lane at a time (s) | batched (s) | speed-up |\n{'|---' * 4}|")
    for title, (name, settings) in BATCHED.items():
        design = partial(dj.design, dj.load_problem(CONFIGS / f"{name}.toml"), **settings)
        alone, together = timed(partial(design, batch_size=1))[1], timed(design)[1]
        print(f"| {title} | {alone:.2f} | {together:.2f} | {alone / together:.1f}x |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time whole designs.")
    parser.add_argument("--quick", action="store_true", help="one tiny problem")
    if parser.parse_args().quick:
        return beside_scipy(["paper/attack_graph"], 0)
    beside_scipy(HARD, 5)
    batched()


if __name__ == "__main__":
    main()
