"""A plan as a table with a row for each step, for a spreadsheet or a ticket system."""

from typing import Any

from decoyjax.formats.spreadsheet import spreadsheet_csv
from decoyjax.report.plan import Plan, Step
from decoyjax.report.text import NOISE, printable

_COLUMNS = ("step", "kind", "name", "instruction", "amount", "price")
_FIGURES = ("breach_after", "breach_if_skipped", "value_lost_if_skipped")


def plan_csv(plan: Plan) -> bytes:
    types = [kind.name for kind in plan.problem.spec.attackers]
    header = [*_COLUMNS, *_FIGURES, *(f"breach_after: {printable(name)}" for name in types)]
    rows = [[count, *_row(plan, step, len(types))] for count, step in enumerate(plan.steps, 1)]
    if any(step.measure.grounds for step in plan.steps):
        header.append("by_way_of")
        for row, step in zip(rows, plan.steps, strict=True):
            row.append(printable("; ".join(step.measure.grounds)) or None)
    return spreadsheet_csv([header, *rows])


def _row(plan: Plan, step: Step, types: int) -> list[Any]:
    measure, after, without = step
    price = float(plan.problem.space.price[measure.entries[0]]) if measure.lever.binary else None
    figures = [after and after.breach, without and without.breach]
    figures.append(without and plan.after.value - without.value)
    figures += [after and after.each[count].target_probability for count in range(types)]
    words = map(printable, (measure.kind, measure.name, measure.instruction))
    return [*words, measure.amount, price, *map(_rounded, figures)]


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else 0.0 if abs(figure) < NOISE else float(f"{figure:.7g}")
