"""A plan as a table with a row for each step, for a spreadsheet or a ticket system."""

from typing import Any

from decoyjax.analysis import NOISE
from decoyjax.analysis.plan import Plan
from decoyjax.analysis.steps import Step
from decoyjax.formats.spreadsheet import spreadsheet_csv
from decoyjax.report.text import printable
from decoyjax.report.wording import instruction

_COLUMNS = ("step", "kind", "name", "instruction", "amount", "price")
_FIGURES = ("breach_after", "breach_if_skipped", "value_lost_if_skipped")


def plan_csv(plan: Plan) -> bytes:
    types = [kind.name for kind in plan.problem.spec.attackers]
    header = [*_COLUMNS, *_FIGURES, *(f"breach_after: {printable(name)}" for name in types)]
    rows = [[count, *_row(plan, step, len(types))] for count, step in enumerate(plan.steps, 1)]
    grounds = [instruction(plan.problem, step.measure).grounds for step in plan.steps]
    if any(grounds):
        header.append("by_way_of")
        for row, own in zip(rows, grounds, strict=True):
            row.append(printable("; ".join(own)) or None)
    return spreadsheet_csv([header, *rows])


def _row(plan: Plan, step: Step, types: int) -> list[Any]:
    measure, after, without = step
    figures = [after and after.breach, without and without.breach]
    figures.append(without and plan.after.value - without.value)
    figures += [after and after.each[count].target_probability for count in range(types)]
    words = map(printable, (measure.kind, measure.name, str(instruction(plan.problem, measure))))
    return [*words, measure.amount, measure.price, *map(_rounded, figures)]


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else 0.0 if abs(figure) < NOISE else float(f"{figure:.7g}")
