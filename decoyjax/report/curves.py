"""The line charts: convergence and robustness."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, MultipleLocator, PercentFormatter, StrMethodFormatter

from decoyjax.game.records import Outcome, Result
from decoyjax.methods import METHODS, Method
from decoyjax.report.robustness import Curve
from decoyjax.report.style import COLOURS, FAINT, INK, MUTED, TRAFFIC

_STARTS = [COLOURS["decoy"], TRAFFIC, "#2e8b6b", "#7b3fa8"]


def plot_convergence(ax: Axes, result: Result) -> None:
    """Draw the defender's value along each start of a `design`, against the upper bound."""
    if not any(result.history):
        return _nothing(ax, "This result records no search.")
    few = len(result.history) <= len(_STARTS)
    for number, values in enumerate(result.history):
        if few:
            origin = f" ({result.starts[number].origin})" if result.starts else ""
            style = {"color": _STARTS[number], "marker": "os^v"[number], "ms": 4, "lw": 1.4}
            style["label"] = f"Start {number + 1}{origin}"
        else:
            style = {"color": _STARTS[0], "marker": ".", "ms": 3, "lw": 0.9, "alpha": 0.4}
            style["label"] = None if number else f"{len(result.history)} starts"
        ax.plot(1 + np.arange(len(values)), values, **style)
    if result.upper_bound is not None:
        label = f"Upper bound {result.upper_bound:.5g}"
        ax.axhline(result.upper_bound, color=INK, ls="--", lw=1, label=label)
    last = max(map(len, result.history))
    label = f"Returned {result.defender_value:.5g}"
    ax.plot(last, result.defender_value, "*", ms=12, c=INK, mec="white", mew=0.5, label=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.ticklabel_format(axis="y", useOffset=False)
    _finish(ax, METHODS.get(result.method or "", Method).history_step, "Defender's value")


def draw_curve(ax: Axes, curve: Curve | None, *, logarithmic: bool) -> None:
    if curve is None:
        return _nothing(ax, "No decoy carries a reward,\nso there is none to misjudge.")
    for outcomes, role, label, form in [
        (curve.defended, "target", "Breach", "o-"),
        (curve.defended, "decoy", "Ends in a decoy", "D-"),
        (curve.undefended, "target", "Breach, undefended", ".:"),
    ]:
        chances = _chances(outcomes, role)
        if role == "target" or np.nansum(chances):
            ax.plot(curve.x, chances, form, color=COLOURS[role], label=label, ms=3, lw=1.5)
    missing = curve.x[np.isnan(_chances(curve.defended, "target"))]
    if missing.size:
        ax.plot(missing, np.zeros(missing.size), "x", color=MUTED, label="No reliable value")
    ax.axvline(curve.assumed, color=INK, lw=0.8, ls="--", label="Assumed", zorder=1)
    if logarithmic:
        _log_axis(ax, curve.x)
    else:
        ax.xaxis.set_major_locator(MultipleLocator(0.25))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    top = ax.get_ylim()[1]
    ax.set_ylim(-0.03 * top, top)
    _finish(ax, curve.title, "Probability")


def _log_axis(ax: Axes, x: np.ndarray) -> None:
    """With room for 0, if the ascending `x` starts there."""
    if x[0]:
        ax.set_xscale("log")
    else:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(x[1]) + 1e-9), linscale=0.6)
        ax.set_xlim(-x[1] / 10, x[-1] * 1.3)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))


def _chances(outcomes: list[Outcome | None], role: str) -> np.ndarray:
    return np.array([getattr(outcome, f"{role}_probability", np.nan) for outcome in outcomes])


def _nothing(ax: Axes, why: str) -> None:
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
