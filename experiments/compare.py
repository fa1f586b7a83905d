"""Compare the design methods with simple baselines, and time the certificate beside a MILP.

    python experiments/compare.py [--quick]

Prints Markdown. Times are those of a second run, without compilation.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from milp import solve_milp
from timing import timed

import decoyjax as dj

CONFIGS = Path(__file__).resolve().parents[1] / "configs"
GAP = 1e-3
CERTIFIED = [
    ("paper/attack_graph", 3.0),
    ("paper/grid6_a", 4.0),
    ("paper/grid6_a", 1.5),
    ("paper/grid10", 4.0),
    ("paper/grid10", 1.0),
    ("hard/rational10", 4.0),
]


def methods(problem: dj.Problem) -> dict[str, Callable[[], dj.Result]]:
    spec = problem.spec.defense
    budget, split = spec.budget or 0, spec.decoys + spec.candidates[: spec.max_decoys]

    def best_single() -> dj.Result:
        each = [
            dj.evaluate(problem, dj.Defense({d: budget})) for d in spec.decoys + spec.candidates
        ]
        return max(each, key=lambda result: result.defender_value)

    equal = dj.Defense(dict.fromkeys(split, budget / len(split)))
    return {
        "no defense": lambda: dj.evaluate(problem),
        "equal split": lambda: dj.evaluate(problem, equal),
        "best single decoy": best_single,
        "irl": lambda: dj.design(problem, method="irl"),
        "gradient": lambda: dj.design(problem),
    }


def comparison(files: list[Path], limit: float) -> Iterator[str]:
    """Each cell is value / breach probability / certified gap / seconds."""
    for number, file in enumerate(files):
        problem, cells = dj.load_problem(file), []
        bound = dj.design(problem, certify=GAP, time_limit=limit).upper_bound or 0.0
        if not number:
            yield f"| problem | bound | {' | '.join(methods(problem))} |\n{'|---' * 7}|"
        for method in methods(problem).values():
            try:
                result, seconds = timed(method)
            except dj.InputError:
                cells.append("refused")
                continue
            value, breach = result.defender_value, result.target_probability
            cells.append(f"{value:.4f} / {breach:.1%} / {bound - value:.4f} / {seconds:.2f}")
        yield f"| {file.stem} | {bound:.4f} | {' | '.join(cells)} |"


def beside_milp(cases: list[tuple[str, float]], limit: float) -> Iterator[str]:
    yield "| rational attacker | budget | value | gap | seconds | MILP value | gap | seconds |"
    yield "|---" * 8 + "|"
    for name, budget in cases:
        settings = {"attacker.temperature": 0, "defense.budget": budget}
        problem = dj.load_problem(CONFIGS / f"{name}.toml", settings)
        ours, seconds = timed(lambda p=problem: dj.design(p, certify=GAP, time_limit=limit))
        began = time.perf_counter()
        value, bound = solve_milp(problem, limit, GAP)
        found = "none | none" if value is None else f"{value:.5f} | {bound - value:.1e}"
        yield (
            f"| {Path(name).name} | {budget} | {ours.defender_value:.5f} "
            f"| {(ours.upper_bound or 0) - ours.defender_value:.1e} | {seconds:.1f} "
            f"| {found} | {time.perf_counter() - began:.1f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare the design methods.")
    parser.add_argument("--quick", action="store_true", help="one small problem")
    parser.add_argument("--time-limit", type=float, default=5, help="for each certificate and MILP")
    options = parser.parse_args()
    files = [file for kind in ("paper", "hard") for file in sorted(CONFIGS.glob(f"{kind}/*.toml"))]
    cases = CERTIFIED
    if options.quick:
        files, cases = [CONFIGS / "paper/grid6_a.toml"], CERTIFIED[:1]
    for table in (comparison(files, options.time_limit), beside_milp(cases, options.time_limit)):
        for line in table:
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
