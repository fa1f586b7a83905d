"""The report as one HTML page, with no scripts and nothing to fetch."""

import base64
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.axes import Axes

from decoyjax.analysis.measures import Measure
from decoyjax.analysis.plan import Plan
from decoyjax.analysis.trail import Trail
from decoyjax.formats.bloodhound import DirectoryGraph
from decoyjax.formats.bloodhound.kinds import GROUP
from decoyjax.formats.facts.bits import FactSetNames
from decoyjax.methods import METHODS, Method
from decoyjax.problem.endings import Ending
from decoyjax.problem.problem import Problem
from decoyjax.report import advice, directory, doubts, tables
from decoyjax.report.curves import draw_curve, draw_frontier, draw_worth, plot_convergence
from decoyjax.report.figures import CHART, panel, render
from decoyjax.report.marks import role_of
from decoyjax.report.opengraph import is_directory
from decoyjax.report.paths import Step, likeliest_routes, steps_along
from decoyjax.report.plots import STAGES, AttackMap
from decoyjax.report.style import COLOURS, MARKS, Frame
from decoyjax.report.text import counted, number, percent, printable
from decoyjax.report.traffic import MOST_MARKS
from decoyjax.report.wording import DETAILS, Instruction, details, instruction

_PATHS = {"target": 3, "decoy": 3, "sensor": 1}
_ALL_BUT_NOISE = 0.9999
_WIDEST_IN_A_PAIR = 7.2
"""Inches. In half of the page, the text of a wider picture would be too small."""
_LEAST_SHARE, _STEPS_AT_EACH_END = 0.001, 10


class Listing(NamedTuple):
    """A path. Its head and tail have `skipped` steps between them."""

    probability: float
    head: list[Step]
    skipped: int
    tail: list[Step]


def page(plan: Plan, maps: Mapping[tuple[str, ...], AttackMap]) -> str:
    problem, result = plan.problem, plan.result
    charts = {
        key: _image(CHART, partial(draw_curve, curve=curve, logarithmic=key == "temperature"))
        for key, curve in plan.curves.items()
    }
    if plan.frontier:
        charts["frontier"] = _image(CHART, partial(draw_frontier, plan=plan))
    elif len(plan.steps) > 2 and plan.steps[0].after:
        charts["worth"] = _image(CHART, partial(draw_worth, plan=plan))
    if any(result.history):
        charts["convergence"] = _image(CHART, partial(plot_convergence, result=result))
    template = _environment(problem).get_template("page.html")
    return template.render(
        name=printable(Path(problem.source).name),
        problem=problem,
        result=result,
        plan=plan,
        advice=advice,
        tables=tables,
        doubts=doubts,
        directory=is_directory(problem),
        since=directory.since(plan),
        no_all_clear=directory.NO_ALL_CLEAR,
        model_warnings=problem.warnings,
        on_a_group=any(_watches_group(plan, step.measure) for step in plan.steps),
        share=_share_of_gain(plan),
        attackers={name: _attacker(attack) for name, attack in maps.items()},
        most_marks=MOST_MARKS,
        history_note=METHODS.get(result.method or "", Method).history_note,
        roles={role_of(step.measure) for step in plan.steps},
        charts=charts,
        colours=COLOURS | MARKS,
    )


def _environment(problem: Problem) -> Environment:
    environment = Environment(
        loader=PackageLoader("decoyjax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "name": printable, "number": number}
    environment.filters |= {"counted": counted, "how": _how, "role": role_of}
    environment.filters["instruction"] = lambda measure: _marked(instruction(problem, measure))
    environment.filters["details"] = partial(_details, problem)
    return environment


def _watches_group(plan: Plan, measure: Measure) -> bool:
    graph = plan.problem.attackers[0].graph
    if not measure.lever.catches or not isinstance(graph, DirectoryGraph):
        return False
    return any(graph.object_kinds[state] == GROUP for state in measure.covered(0))


def _how(step: Step) -> str:
    """The action without the place, which stands beside it anyway."""
    return printable(step.action.replace(f" -> {step.place}", "").removesuffix(f" {step.place}"))


def _details(problem: Problem, measure: Measure) -> list[tuple[str, Markup]]:
    return [
        (DETAILS[key], _marked(x)) for key, own in details(problem, measure).items() for x in own
    ]


def _marked(sentence: Instruction) -> Markup:
    """Markup escapes what it formats."""
    bold = [Markup("<b><bdi>{}</bdi></b>").format(printable(name)) for name in sentence.names]
    return Markup.escape(sentence.wording).format(*bold)


def _share_of_gain(plan: Plan) -> float | None:
    """How much of the most that any defense could gain is won, rounded down to stay true."""
    bound, before = plan.result.upper_bound, plan.before.value
    if bound is None or not plan.steps or not (gain := plan.after.value - before) > 0:
        return None
    share = gain / max(bound - before, gain)
    return math.floor(1000 * share) / 1000 if share < _ALL_BUT_NOISE else None


def _attacker(attack: AttackMap) -> dict[str, Any]:
    def picture(index: int) -> str:
        return _image(attack.frame, lambda ax: attack.draw([ax], [index]))

    return {
        "wide": attack.frame.width > _WIDEST_IN_A_PAIR,
        "grid": attack.drawing is None,
        "facts": isinstance(attack.trails[0].attacker.graph.states, FactSetNames),
        "domain": attack.drawing.domain if attack.drawing else "",
        "pictures": {stage: picture(index) for index, stage in enumerate(STAGES)},
        "paths": dict(zip(STAGES, map(_paths, attack.trails), strict=True)),
    }


def _paths(trail: Trail) -> list[tuple[str, float, list[Listing]]]:
    """Each way to end, its chance and its likeliest paths. A breach counts however rare it is."""
    groups = []
    for role, count in _PATHS.items():
        total = getattr(trail.response.outcome, f"{role}_probability")
        if total >= _LEAST_SHARE or (role == "target" and total > 0):
            routes = likeliest_routes(trail, Ending[role.upper()], count)
            rivals = [each for each in routes if each.probability >= 0.01 * routes[0].probability]
            groups.append((role, total, [_listing(trail, *route) for route in rivals]))
    return sorted(groups, key=lambda group: -group[1])


def _listing(trail: Trail, probability: float, states: list[int]) -> Listing:
    # A very long path underflows, but it is still possible.
    probability, ends = max(probability, math.ulp(0)), _STEPS_AT_EACH_END
    skipped = len(states) - 1 - 2 * ends
    if skipped < 4:
        return Listing(probability, steps_along(trail, states), 0, [])
    head, tail = steps_along(trail, states[: ends + 1]), steps_along(trail, states[-ends - 1 :])
    return Listing(probability, head, skipped, tail[1:])


def _image(frame: Frame, draw: Callable[[Axes], None]) -> str:
    """Each panel is an image of its own, so that a narrow screen can stack them."""
    return (
        "data:image/svg+xml;base64," + base64.b64encode(render(panel(frame, draw), "svg")).decode()
    )
