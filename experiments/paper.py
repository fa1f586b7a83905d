"""Reproduce the experiments of Ma et al., with the published figures beside ours.

    python experiments/paper.py [--out DIR]

docs/paper.md explains the differences.
"""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

import decoyjax as dj

CONFIGS = Path(__file__).resolve().parents[1] / "configs" / "paper"
TABLES = {
    "Attack graph": ["attack_graph"],
    "Table 1: 6 x 6, decoys at (1, 4) and (4, 5)": ["grid6_a", "grid6_a_costs"],
    "Table 2: 6 x 6, decoys at (0, 2) and (5, 3)": ["grid6_b", "grid6_b_costs"],
    "10 x 10": ["grid10"],
}
ENVIRONMENTS = {"attack_graph": "Attack graph", "grid6_a": "6 x 6 grid", "grid10": "10 x 10 grid"}

# As the paper prints them: the defender's value / the probability of reaching a target.
PUBLISHED_UNDEFENDED = {
    "attack_graph": "0.149 / 60.33%",
    "grid6_a": "3.56e-06 / 98.98%",
    "grid6_b": "7.61e-08 / 98.97%",
    "grid10": "0.0024 / 82.43%",
}
PUBLISHED_DEFENDED = {
    "attack_graph": "0.653 / 8.63%",
    "grid6_a": "0.3877 / 9.9%",
    "grid6_a_costs": "0.394 / 8.6%",
    "grid6_b": "0.6991 / 3.99%",
    "grid6_b_costs": "0.7301 / 0.286%",
    "grid10": "0.4034 / 5.1%",
}
PUBLISHED_SECONDS = {"grid6_a": 22.51, "grid10": 185.94}


class Run(NamedTuple):
    problem: dj.Problem
    undefended: dj.Result
    published: dj.Result
    """The paper's allocation, as we evaluate it."""
    ours: dj.Result
    seconds: float


def run(name: str) -> Run:
    problem = dj.load_problem(CONFIGS / f"{name}.toml")
    started = time.perf_counter()
    ours = dj.design(problem, method="irl")
    seconds = time.perf_counter() - started
    published = dj.evaluate(problem, dj.load_defense(CONFIGS / "published" / f"{name}.json"))
    undefended = dj.evaluate(problem)
    if not (undefended.converged and published.converged and ours.converged):
        raise dj.ConvergenceError(f"a solve of {name} did not converge.")
    return Run(problem, undefended, published, ours, seconds)


def cell(result: dj.Result) -> str:
    chance = 100 * result.target_probability
    return f"{result.defender_value:#.4g} / {chance:{'.2f' if chance >= 1 else '.3g'}}%"


def outcome_table(runs: dict[str, Run]) -> str:
    rows = [["defense", "published", "the same defense here", "our IRL run", "bound"]]
    for name, each in runs.items():
        if name in PUBLISHED_UNDEFENDED:
            rows.append(["none", PUBLISHED_UNDEFENDED[name], cell(each.undefended), "", ""])
        levers = "decoys and costs" if each.problem.spec.defense.hardening else "decoys"
        bound = f"{each.ours.upper_bound:.4f}"
        rows.append(
            [levers, PUBLISHED_DEFENDED[name], cell(each.published), cell(each.ours), bound]
        )
    return markdown(rows)


def allocation_table(runs: dict[str, Run]) -> str:
    def rewards(result: dj.Result) -> str:
        return ", ".join(f"{y:.3f}" for y in result.defense.decoys.values())

    rows = [["problem", "decoys", "published rewards", "our IRL run"]]
    for name, each in runs.items():
        decoys = " and ".join(each.ours.defense.decoys)
        rows.append([name, decoys, rewards(each.published), rewards(each.ours)])
    return markdown(rows)


def markdown(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def draw_environments(runs: dict[str, Run]) -> Figure:
    figure = Figure((16, 4.9), layout="constrained")
    for ax, (name, title) in zip(figure.subplots(1, 3), ENVIRONMENTS.items(), strict=True):
        dj.plot_attack(ax, runs[name].problem)
        ax.set_title(f"{title}, undefended: {ax.get_title()}")
    return figure


def draw_convergence(runs: dict[str, Run]) -> Figure:
    figure = Figure((15, 8), layout="constrained")
    for ax, (name, each) in zip(figure.subplots(2, 3).flat, runs.items(), strict=False):
        dj.plot_convergence(ax, each.ours)
        ax.set_title(name)
    return figure


def draw_defense(each: Run) -> Figure:
    figure = Figure((11, 4.9), layout="constrained")
    dj.plot_attack(figure.subplots(1, 2), each.problem, each.ours.defense)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Reproduce the paper's tables and figures.")
    parser.add_argument("--out", type=Path, default=Path("out/paper"), metavar="DIR")
    out = parser.parse_args().out
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot write to {out}: {error.strerror}")

    print("Each cell is the defender's value / the probability of reaching a target.")
    runs: dict[str, Run] = {}
    for title, names in TABLES.items():
        group = {name: run(name) for name in names}
        print(f"\n### {title}\n\n{outcome_table(group)}", flush=True)
        for name, each in group.items():
            for note in each.ours.notes:
                print(f"\n{name}: {note}")
        runs |= group
    print(f"\n### Allocations\n\n{allocation_table(runs)}\n")
    for name, seconds in PUBLISHED_SECONDS.items():
        print(f"{name}: {runs[name].seconds:.1f} s here with compilation, {seconds} s in the paper")

    figures = {name: draw_defense(runs[name]) for name in ENVIRONMENTS}
    figures |= {"environments": draw_environments(runs), "convergence": draw_convergence(runs)}
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png", dpi=130)
        with rc_context({"pdf.fonttype": 42}):  # Publishers refuse Type 3 fonts.
            figure.savefig(out / f"{name}.pdf")
    print(f"The figures are in {out}")


if __name__ == "__main__":
    main()
