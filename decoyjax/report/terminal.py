"""A plan as tables in the terminal."""

from collections.abc import Iterator, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from decoyjax.analysis.plan import Plan
from decoyjax.report import advice, directory, doubts
from decoyjax.report.tables import (
    Rows,
    attackers,
    endings,
    package_row,
    steps,
    stress_tests,
    values,
)
from decoyjax.report.text import percent, printable
from decoyjax.report.wording import details

_MOST_ROWS, _MOST_LISTED = 20, 10


def summary(plan: Plan) -> RenderableType:
    """The headline, what to do, how far to trust it, and how close to the best it is."""
    return Group(*_parts(plan))


def _parts(plan: Plan) -> Iterator[RenderableType]:
    problem, result, gaps = plan.problem, plan.result, plan.result.not_checked
    for warning in advice.warnings(problem, result, plan.before, plan.after):
        yield from _lines([f"Warning: {warning}"], "bold red")
    headline = f"Breach probability: {percent(plan.after.breach)}"
    if plan.steps:
        headline += f" with this plan, and {percent(plan.before.breach)} without it"
    yield from _lines(
        [
            f"{headline}.",
            doubts.interval(plan.interval),
            advice.fragility(plan),
            advice.little_gain(plan),
            f"{directory.NO_ALL_CLEAR}. They are listed below." * bool(gaps),
        ],
        "bold",
    )
    yield from _lines([advice.goal(problem, result), advice.whose_breach(plan)])
    for title, names in directory.since(plan).items():
        yield from _listed(title, names, _MOST_LISTED)
    if plan.steps:
        yield from _steps(plan)
        yield from _cautions(plan)
    elif result.method and not result.goal_met:
        yield from _lines([advice.nothing_to_do(plan)])
    yield from _lines(
        [*advice.needless_steps(plan), advice.idle_note(plan), advice.comparison(plan)]
    )
    for rows in (attackers(plan), stress_tests(plan), endings(plan) + values(plan)[1:]):
        if rows[1:]:
            yield _table(rows)
    yield from _lines([" ".join(advice.optimality(problem, result))])
    yield from _lines(
        [*advice.search_notes(problem, result), advice.skipped_note(problem, plan.skipped)]
    )
    yield from _listed(f"{directory.NO_ALL_CLEAR}:" * bool(gaps), gaps, len(gaps))
    yield from _lines([advice.CAVEAT], "dim")


def _steps(plan: Plan) -> Iterator[RenderableType]:
    """In a long plan a package takes one row."""
    (header, *rows), runs = steps(plan), advice.packages(plan)
    if len(rows) <= _MOST_ROWS:
        yield _table([header, *rows], text_columns=2)
        yield from _lines([f"{advice.package_title(run)}." for run in runs if len(run) > 1])
        return
    shown = [
        rows[x[0]] if len(x) == 1 else package_row(plan, header, rows, x) for x in runs[:_MOST_ROWS]
    ]
    yield _table([header, *shown], text_columns=2)
    written = " --out writes them all to plan.csv." * bool(plan.result.method)
    yield from _lines([f"The plan has {len(rows):,} steps.{written}"])


def _cautions(plan: Plan) -> Iterator[RenderableType]:
    each = [details(plan.problem, step.measure) for step in plan.steps]
    steps_of: dict[str, list[str]] = {}
    for number, own in enumerate(each, 1):
        for caution in own.get("caution", ()):
            steps_of.setdefault(str(caution), []).append(str(number))
    cautions = [f"Step{'s' * (len(x) > 1)} {', '.join(x)}: {text}." for text, x in steps_of.items()]
    # `evaluate` has no --out to which the rest could be left.
    most = _MOST_ROWS if plan.result.method else len(cautions)
    yield from _listed("Take care:" * bool(cautions), cautions, most)
    if any(each) and plan.result.method:
        yield from _lines(["--out also says where to take each step, and how to check it."])


def _listed(title: str, lines: Sequence[str], most: int) -> list[Text]:
    rest = [f"and {len(lines) - most:,} more, which --out lists"] * (len(lines) > most)
    return _lines([title], "bold") + _lines([f"- {line}" for line in (*lines[:most], *rest)])


def _lines(lines: Sequence[str], style: str = "") -> list[Text]:
    """Neither markup nor escape codes from a user's file have any effect."""
    return [Text(printable(line), style) for line in lines if line]


def _table(rows: Rows, text_columns: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for number, header in enumerate(rows[0]):
        if number < text_columns:
            table.add_column(header, overflow="fold")
        else:  # One word a line leaves the room to the names.
            narrow = header.replace(" ", "\n", 1) if text_columns > 1 else header
            table.add_column(narrow, justify="right", no_wrap=True)
    for row in rows[1:]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table
