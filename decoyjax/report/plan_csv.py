"""A plan's steps and its frontier as tables, for a spreadsheet or a ticket system."""

from typing import Any

from decoyjax.analysis import NOISE
from decoyjax.analysis.plan import Plan
from decoyjax.analysis.steps import Step
from decoyjax.formats.spreadsheet import spreadsheet_csv
from decoyjax.report.tables import chosen_in
from decoyjax.report.text import printable
from decoyjax.report.wording import DETAILS, details, instruction

_COLUMNS = ("step", "kind", "name", "instruction", "amount", "price")
_FIGURES = ("breach_after", "breach_if_skipped", "value_lost_if_skipped")
_LONGEST_CELL = 32_000
"""A spreadsheet holds no more."""


def plan_csv(plan: Plan) -> bytes:
    types = [kind.name for kind in plan.problem.spec.attackers]
    header = [*_COLUMNS, *_FIGURES, *(f"breach_after: {printable(name)}" for name in types)]
    rows = [[count, *_row(plan, step, len(types))] for count, step in enumerate(plan.steps, 1)]
    grounds = [instruction(plan.problem, step.measure).grounds for step in plan.steps]
    if any(grounds):
        header.append("by_way_of")
        for row, own in zip(rows, grounds, strict=True):
            row.append(printable("; ".join(own)) or None)
    if any(step.package for step in plan.steps):
        header.append("package")
        rows = [[*row, step.package] for row, step in zip(rows, plan.steps, strict=True)]
    each = [details(plan.problem, step.measure) for step in plan.steps]
    for key in (key for key in DETAILS if any(key in own for own in each)):
        header.append(key)
        for row, own in zip(rows, each, strict=True):
            text = printable(" ".join(f"{x}." for x in own.get(key, ())))
            # A cell that began with a digit would get an apostrophe.
            row.append(f"Then {text}" if key == "loss" and text[:1].isdigit() else text or None)
    return spreadsheet_csv(_with_gaps(plan, [header, *rows]))


def frontier_csv(plan: Plan) -> bytes:
    rows: list[list[Any]] = [
        ["price", "breach", "bound", "within_limits", *chosen_in(plan, plan.frontier[0])]
    ]
    for point in plan.frontier:
        names = (printable("; ".join(x)) for x in chosen_in(plan, point).values())
        cells = [x or None if len(x) <= _LONGEST_CELL else "too many to list" for x in names]
        rows.append([point.price, point.breach, point.bound, point.within_limits, *cells])
    return spreadsheet_csv(_with_gaps(plan, rows))


def _with_gaps(plan: Plan, rows: list[list[Any]]) -> list[list[Any]]:
    """A table travels without its page, so its last and lowest figure says what it leaves out."""
    if not (gaps := printable(" ".join(plan.result.not_checked))):
        return rows
    cells = ["not_checked", *[None] * (len(rows) - 2), gaps[:_LONGEST_CELL]]
    return [[*row, cell] for row, cell in zip(rows, cells, strict=False)]


def _row(plan: Plan, step: Step, types: int) -> list[Any]:
    measure, after, without, _ = step
    figures = [after and after.breach, without and without.breach]
    figures.append(without and plan.after.value - without.value)
    figures += [after and after.each[count].target_probability for count in range(types)]
    words = map(printable, (measure.kind, measure.name, str(instruction(plan.problem, measure))))
    return [*words, measure.amount, measure.price, *map(_rounded, figures)]


def _rounded(figure: float | None) -> float | None:
    return None if figure is None else 0.0 if abs(figure) < NOISE else float(f"{figure:.7g}")
