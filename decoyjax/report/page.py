"""The report as one HTML page, with no scripts and nothing to fetch."""

import base64
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.axes import Axes

from decoyjax.formats.facts.bits import FactSetNames
from decoyjax.game.endings import Ending
from decoyjax.game.records import Outcome, Result
from decoyjax.methods import METHODS, Method
from decoyjax.report.curves import draw_curve, plot_convergence
from decoyjax.report.figures import CHART, panel, render
from decoyjax.report.findings import Findings
from decoyjax.report.paths import Step, likeliest_routes, steps_along
from decoyjax.report.plots import STAGES, AttackMap
from decoyjax.report.style import COLOURS, percent
from decoyjax.report.text import printable
from decoyjax.report.trail import Trail

_PATHS = {"target": 3, "decoy": 3, "sensor": 1}
_LEAST_SHARE, _STEPS_AT_EACH_END = 0.001, 10


class Listing(NamedTuple):
    """A path. Its head and tail have `skipped` steps between them."""

    probability: float
    head: list[Step]
    skipped: int
    tail: list[Step]


def page(findings: Findings) -> str:
    problem, result = findings.problem, findings.result
    curves = {"temperature": findings.temperature, "belief": findings.belief}
    charts = {
        key: _image(CHART, partial(draw_curve, curve=curve, logarithmic=key == "temperature"))
        for key, curve in curves.items()
        if curve
    }
    if any(result.history):
        charts["convergence"] = _image(CHART, partial(plot_convergence, result=result))
    template = _environment().get_template("page.html")
    return template.render(
        name=printable(Path(problem.source).name),
        problem=problem,
        result=result,
        before=findings.before,
        share=_share_of_gain(result, findings.before),
        attackers={name: _attacker(attack) for name, attack in findings.maps.items()},
        history_note=METHODS.get(result.method or "", Method).history_note,
        curves=curves,
        charts=charts,
        colours=COLOURS,
    )


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("decoyjax.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "name": printable, "number": _number}
    return environment


def _number(value: float, digits: int = 5) -> str:
    return "unknown" if math.isnan(value) else f"{value:.{digits}g}"


def _share_of_gain(result: Result, before: Outcome) -> float | None:
    """How much of the most that any defense could gain is won, rounded down to stay true."""
    if result.upper_bound is None or not result.defender_value > before.defender_value:
        return None
    gain = result.defender_value - before.defender_value
    share = gain / max(result.upper_bound - before.defender_value, gain)
    return min(math.floor(1000 * share), 999) / 1000


def _attacker(attack: AttackMap) -> dict[str, Any]:
    def picture(number: int) -> str:
        return _image(attack.size, lambda ax: attack.draw([ax], [number]))

    return {
        "grid": attack.drawing is None,
        "facts": isinstance(attack.trails[0].attacker.graph.states, FactSetNames),
        "rest": attack.drawing is not None and "rest" in attack.drawing.traffic.roles,
        "pictures": {stage: picture(number) for number, stage in enumerate(STAGES)},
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


def _image(size: tuple[float, float], draw: Callable[[Axes], None]) -> str:
    """Each panel is an image of its own, so that a narrow screen can stack them."""
    return (
        "data:image/svg+xml;base64," + base64.b64encode(render(panel(size, draw), "svg")).decode()
    )
