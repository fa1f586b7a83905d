"""A plan's tables as rows of text, the header first. The terminal and the page share them."""

from decoyjax.analysis import NOISE
from decoyjax.analysis.frontier import FrontierPoint
from decoyjax.analysis.measures import Measure
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.plan import Plan
from decoyjax.report.text import counted, number, percent, points
from decoyjax.report.wording import instruction

Rows = list[list[str]]

ENDING_TITLES = {
    "target": "Reaches a target (breach)",
    "decoy": "Ends in a decoy",
    "tripwire": "Caught by a tripwire",
    "sensor": "Caught by a sensor",
}
_UNKNOWN = "-"
_NOUNS = {"fixes": ("fix", "fixes"), "tripwires": ("tripwire",)}


def steps(plan: Plan) -> Rows:
    """A column of which nothing is known is left out."""
    without, scale = [step.without for step in plan.steps], plan.problem.value_scale
    columns = {
        "#": [str(count + 1) for count in range(len(plan.steps))],
        "What to do": [str(instruction(plan.problem, step.measure)) for step in plan.steps],
        "Price": [_price(step.measure) for step in plan.steps],
        "Breach after": [_breach(step.after) for step in plan.steps],
        "If skipped": [_breach(figures) for figures in without],
    }
    if not plan.problem.counts_only_breaches:
        losses = [x and number(plan.after.value - x.value, 3, 100 * scale) for x in without]
        columns["Value lost"] = [loss or _UNKNOWN for loss in losses]
    known = {title: cells for title, cells in columns.items() if set(cells) != {_UNKNOWN}}
    return [[*known], *map(list, zip(*known.values(), strict=True))]


def package_row(plan: Plan, header: list[str], rows: Rows, places: range) -> list[str]:
    """The steps at these places in the table `steps`, as one."""
    first, last = rows[places[0]], dict(zip(header, rows[places[-1]], strict=True))
    cells = {
        "#": f"{places.start + 1}-{places.stop}",
        "What to do": f"{len(places)} steps that pay only together. The first: {first[1]}",
        "Price": number(sum(plan.steps[place].measure.price or 0 for place in places)),
        "Breach after": last.get("Breach after"),
    }
    return [cells.get(title) or _UNKNOWN for title in header]


def frontier(plan: Plan) -> Rows:
    rows = [["Price", "Breach", "Proved at least", "Measures"]]
    for point in plan.frontier:
        counts = [
            counted(len(names), *_NOUNS.get(key, (key, key)))
            for key, names in chosen_in(plan, point).items()
            if names
        ]
        bound = percent(point.bound) if point.bound > NOISE else _UNKNOWN
        rows.append(
            [number(point.price), percent(point.breach), bound, ", ".join(counts) or "none"]
        )
    return rows


def chosen_in(plan: Plan, point: FrontierPoint) -> dict[str, list[str]]:
    keys = (lever.key for lever in plan.problem.levers if lever.binary and not lever.switches)
    return {key: [*getattr(point.defense, key)] for key in keys}


def attackers(plan: Plan) -> Rows:
    stages = _stages(plan)
    rows = [["Breach by attacker", "Weight", *stages]]
    for count, kind in enumerate(plan.problem.attackers if plan.problem.spec.attackers else ()):
        breaches = [percent(stage.each[count].target_probability) for stage in stages.values()]
        rows.append([kind.name, percent(kind.weight), *breaches])
    return rows


def stress_tests(plan: Plan) -> Rows:
    rows = [["If", "Breach", "Change"]]
    for condition, figures, _ in plan.stress_tests:
        change = f"{points(figures.breach - plan.after.breach)} points" if figures else _UNKNOWN
        rows.append([condition, _breach(figures), change])
    return rows


def endings(plan: Plan) -> Rows:
    """Without the ways to end that never happen."""
    stages = _stages(plan)
    titles = dict(ENDING_TITLES)
    if not plan.problem.spec.sensors:  # Then the only sensor is that of model.detection.
        titles["sensor"] = "Noticed at a failed attempt"
    chances = {
        title: [stage.chance(ending) for stage in stages.values()]
        for ending, title in titles.items()
    }
    chances["Gives up or gets nowhere"] = [stage.unfinished for stage in stages.values()]
    rows = [["The attack", *stages]]
    for count, (title, each) in enumerate(chances.items()):
        if count == 0 or not max(each) <= NOISE:
            rows.append([title, *map(percent, each)])
    return rows


def values(plan: Plan) -> Rows:
    stages, scale, problem = _stages(plan), plan.problem.value_scale, plan.problem
    rows = [["Value", *stages]]
    rows.append(["Defender's value", *(number(x.value, 6, scale) for x in stages.values())])
    if (worst := plan.result.defender_value_worst_tie) is not None:
        earlier = [""] * (len(stages) - 1)
        rows.append(["  if ties go the worst way", *earlier, number(worst, 6, scale)])
    for count, kind in enumerate(problem.attackers):
        own = [stage.each[count].attacker_value for stage in stages.values()]
        title = "Attacker's expected gain" + f": {kind.name}" * bool(problem.spec.attackers)
        rows.append([title, *(number(value, 6, problem.space.scale) for value in own)])
    return rows


def _stages(plan: Plan) -> dict[str, Metrics]:
    return {"Before": plan.before, "After": plan.after} if plan.steps else {"Now": plan.after}


def _price(measure: Measure) -> str:
    priced = measure.lever.budget.key == "measure_budget"
    return number(measure.price or 0) if priced else _UNKNOWN


def _breach(figures: Metrics | None) -> str:
    return percent(figures.breach) if figures else _UNKNOWN
