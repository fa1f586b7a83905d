"""Draw docs/images/plan.png: the invented directory, before and after its plan.

python experiments/plan_picture.py RESULT.json draws a result that `solve --out` wrote.
"""

import sys
from pathlib import Path

from matplotlib.axes import Axes

import decoyjax as dj
from decoyjax.analysis.plan import Plan
from decoyjax.report.figures import framed, house_style
from decoyjax.report.plots import AttackMap
from decoyjax.report.style import INK, MARKS, MUTED
from decoyjax.report.text import percent
from decoyjax.report.wording import instruction

ROOT = Path(__file__).resolve().parents[1]
LINE = 0.27
"""Inches for each step."""


def list_steps(ax: Axes, plan: Plan, domain: str) -> None:
    ax.set(xlim=(0, 1), ylim=(len(plan.steps) + 0.5, -0.5))
    ax.set_axis_off()
    ax.text(0, 0, "The plan, and the breach after each step", color=INK, va="center", weight="bold")
    columns = dict(zip(plan.result.attackers, (0.9, 1), strict=True))
    for name, x in columns.items():
        ax.text(x, 0, name.title(), color=MUTED, va="center", ha="right")
    for row, (measure, after, *_) in enumerate(plan.steps, 1):
        box = {"boxstyle": "circle,pad=0.2", "fc": MARKS[measure.kind], "ec": "none"}
        ax.text(0.01, row, str(row), color="white", va="center", ha="center", size=9, bbox=box)
        text = str(instruction(plan.problem, measure)).partition(", by way of")[0]
        text = text.replace(f"@{domain}", "").replace(f".{domain}", "")
        ax.text(0.035, row, text, color=INK, va="center")
        for x, outcome in zip(columns.values(), after.each if after else (), strict=False):
            ax.text(x, row, percent(outcome.target_probability), color=INK, va="center", ha="right")


def main(result: str, out: Path = ROOT / "docs/images/plan.png") -> None:
    problem = dj.load_problem(ROOT / "configs/directory/problem.toml")
    plan = Plan.of(problem, dj.evaluate(problem, dj.load_defense(result)))
    attack = AttackMap(next(iter(plan.trails.values())), numbered=True)
    assert attack.drawing
    room = LINE * (len(plan.steps) + 1)
    with house_style():
        figure, (axes,) = framed([attack.frame._replace(bottom=room + 0.3)], 2)
        attack.draw(axes, (0, 1), f"{problem.attackers[0].name.title()} attacker. ")
        height = figure.get_figheight()
        below = figure.add_axes((0.16, 0.15 / height, 0.68, room / height))
        list_steps(below, plan, attack.drawing.domain)
        figure.savefig(out, dpi=125)


if __name__ == "__main__":
    main(sys.argv[1])
