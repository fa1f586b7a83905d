"""The line charts: the frontier, robustness and convergence."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator, PercentFormatter, StrMethodFormatter

from decoyjax.analysis.curves import Curve
from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.plan import Plan
from decoyjax.methods import METHODS, Method
from decoyjax.problem.records import Result
from decoyjax.report.advice import simple_plan
from decoyjax.report.style import COLOURS, FAINT, INK, MUTED, TRAFFIC
from decoyjax.report.text import number

_STARTS = [COLOURS["decoy"], TRAFFIC, "#2e8b6b", "#7b3fa8"]
_WIDE = 6
"""A frontier whose last price is this many times the median gets a logarithmic axis."""


def plot_convergence(ax: Axes, result: Result) -> None:
    """Draw the defender's value along each start of a search, against the upper bound.

    Args:
        ax: The Matplotlib axes to draw on.
        result: From `design`. If it records no search, the axes say so.
    """
    if not any(result.history):
        return draw_nothing(ax, "This result records no search.")
    few = len(result.history) <= len(_STARTS)
    for index, values in enumerate(result.history):
        if few:
            origin = f" ({result.starts[index].origin})" if result.starts else ""
            style = {"color": _STARTS[index], "marker": "os^v"[index], "ms": 4, "lw": 1.4}
            style["label"] = f"Start {index + 1}{origin}"
        else:
            style = {"color": _STARTS[0], "marker": ".", "ms": 3, "lw": 0.9, "alpha": 0.4}
            style["label"] = None if index else f"{len(result.history)} starts"
        ax.plot(1 + np.arange(len(values)), values, **style)
    scale = max(abs(value) for values in result.history for value in values) or 1.0
    if result.upper_bound is not None:
        label = f"Upper bound {number(result.upper_bound, 5, scale)}"
        ax.axhline(result.upper_bound, color=INK, ls="--", lw=1, label=label)
    last = max(map(len, result.history))
    label = f"Returned {number(result.defender_value, 5, scale)}"
    ax.plot(last, result.defender_value, "*", ms=12, c=INK, mec="white", mew=0.5, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    _finish(ax, METHODS.get(result.method or "", Method).history_step, "Defender's value")


def draw_worth(ax: Axes, plan: Plan) -> None:
    """The breach after each step of the plan."""
    count, colour = len(plan.steps), COLOURS["target"]
    steps = [plan.before, *(step.after for step in plan.steps[:-1]), plan.after][: count + 1]
    ax.plot(_chances(steps, "target"), "o-", color=colour, ms=4, lw=1.6, label="The plan")
    if plan.simple:
        ax.plot(count, plan.simple.breach, "s", color=MUTED, ms=6, label=simple_plan(plan.problem))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _as_probability(ax)
    _finish(ax, "Measures in place", "Breach probability")


def draw_frontier(ax: Axes, plan: Plan) -> None:
    """Between two points a budget buys only the cheaper one."""
    prices, breaches, bounds = np.array([point[:3] for point in plan.frontier]).T
    price, colour = sum(step.measure.price or 0 for step in plan.steps), COLOURS["target"]
    ax.plot(
        prices,
        breaches,
        "o-",
        drawstyle="steps-post",
        color=colour,
        ms=3.5,
        lw=1.6,
        label="Lowest found",
    )
    if bounds.any():
        ax.plot(prices, bounds, "_--", color=MUTED, lw=1, ms=5, label="Proved: none lower")
    if (goal := plan.problem.spec.objective.max_breach) is not None:
        ax.axhline(goal, color=INK, lw=0.8, ls=":", label="The goal")
    ax.plot(price, plan.after.breach, "*", ms=13, c=INK, mec="white", mew=0.5, label="This plan")
    if plan.simple:
        ax.plot(price, plan.simple.breach, "s", color=MUTED, ms=6, label=simple_plan(plan.problem))
    if len(prices) > 2 and prices[-1] > _WIDE * np.median(prices[1:]):
        _log_axis(ax, prices)
    elif np.array_equal(prices, prices.round()):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _as_probability(ax)
    _finish(ax, "Price of the measures", "Breach probability")


def draw_curve(ax: Axes, curve: Curve | None, *, logarithmic: bool) -> None:
    """Points are joined only where no cliff can hide between them."""
    if curve is None:
        return draw_nothing(ax, "Skipped, since the model is large.")
    for outcomes, role, label, form in [
        (curve.defended, "target", "Breach", "o"),
        (curve.defended, "decoy", "Ends in a decoy", "D"),
        (curve.undefended, "target", "Breach, undefended", "."),
    ]:
        chances = _chances(outcomes, role)
        if role == "target" or np.nansum(chances):
            ax.plot(curve.x, chances, form, color=COLOURS[role], label=label, ms=3.5)
            gaps = 1 + np.flatnonzero(~curve.joined(chances))
            x, y = (np.insert(each, gaps, np.nan) for each in (curve.x, chances))
            ax.plot(x, y, ":" if form == "." else "-", color=COLOURS[role], lw=1.4)
    missing = curve.x[np.isnan(_chances(curve.defended, "target"))]
    if missing.size:
        ax.plot(missing, np.zeros(missing.size), "x", color=MUTED, label="No reliable value")
    ax.axvline(curve.assumed, color=INK, lw=0.8, ls="--", label="Assumed", zorder=1)
    if logarithmic:
        _log_axis(ax, curve.x)
    else:
        ax.xaxis.set_major_locator(MultipleLocator(0.25))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    _as_probability(ax)
    _finish(ax, curve.title, "Probability")


def _as_probability(ax: Axes) -> None:
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    top = max(ax.get_ylim()[1], 1.03 * ax.dataLim.y1)
    ax.set_ylim(-0.03 * top, top)


def _log_axis(ax: Axes, x: np.ndarray) -> None:
    """With room for 0, if the ascending `x` starts there."""
    if x[0]:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(x[1]) + 1e-9), linscale=0.6)
        ax.set_xlim(-x[1] / 10, x[-1] * 1.3)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def _chances(each: Sequence[Metrics | None], role: str) -> np.ndarray:
    return np.array([figures.chance(role) if figures else np.nan for figures in each])


def draw_nothing(ax: Axes, why: str) -> None:
    ax.text(0.5, 0.5, why, ha="center", va="center", color=MUTED, transform=ax.transAxes)
    ax.set_axis_off()


def _finish(ax: Axes, x: str, y: str) -> None:
    ax.set_xlabel(x, color=INK)
    ax.set_ylabel(y, color=INK)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(which="both", colors=MUTED, labelsize=9)
    ax.grid(axis="y", color=FAINT, lw=0.6)
    ax.set_axisbelow(True)
    below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
    ax.legend(ncols=2, frameon=False, fontsize=9, **below)
