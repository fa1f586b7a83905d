"""The report's pictures of a problem and a defense, on the caller's axes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from decoyjax.errors import InputError
from decoyjax.game.evaluation import evaluate
from decoyjax.game.levers import Defense
from decoyjax.game.problem import Problem
from decoyjax.report.curves import draw_curve
from decoyjax.report.graph_plot import Drawing
from decoyjax.report.grid_plot import draw_grids, is_grid, window_of
from decoyjax.report.robustness import over_belief, over_temperature
from decoyjax.report.style import INK, literal, percent
from decoyjax.report.trail import Trail

STAGES = ("Before", "After")


def plot_attack(
    ax: Axes | Iterable[Axes],
    problem: Problem,
    defense: Defense | Mapping | None = None,
    *,
    attacker: str | None = None,
) -> None:
    """Draw where the attacker goes: a heat map for a grid, or the busiest part of a graph.

    One axes shows the attack against `defense`. A pair shows it before and after, on one scale.
    `attacker` names one of the problem's types, by default the first.
    """
    axes, space = [ax] if isinstance(ax, Axes) else list(ax), problem.space
    if len(axes) not in (1, 2):
        raise InputError(f"there are {len(axes)} axes. Pass one, or two for before and after.")
    defenses = [Defense(), space.decode(space.encode(defense))]
    trails = [Trail.of(problem, each, attacker) for each in defenses[-len(axes) :]]
    AttackMap(trails).draw(axes, range(len(axes)))


def plot_robustness(
    ax: Axes,
    problem: Problem,
    defense: Defense | Mapping,
    *,
    vary: Literal["temperature", "decoys"] = "temperature",
) -> None:
    """Draw how `defense` holds up at other temperatures, or if the decoys are misjudged."""
    if vary not in ("temperature", "decoys"):
        raise InputError(f'vary is {vary!r}. Use "temperature" or "decoys".')
    measure = over_temperature if vary == "temperature" else over_belief
    curve = measure(problem, evaluate(problem, defense), evaluate(problem))
    draw_curve(ax, curve, logarithmic=vary == "temperature")


class AttackMap:
    """One attacker's trails, laid out once and drawn as often as needed."""

    def __init__(self, trails: Sequence[Trail]) -> None:
        self.trails = trails
        self.drawing = None if is_grid(trails[0]) else Drawing.of(trails)

    @property
    def size(self) -> tuple[float, float]:
        """The inches that one panel needs, with its title."""
        if self.drawing:
            return self.drawing.size[0] + 0.1, self.drawing.size[1] + 0.4
        window = window_of(self.trails)
        rows, cols = window.shape / window.block
        return 5.5, 4.2 * float(np.clip(rows / cols, 0.3, 1.2)) + (0.7 if window.labelled else 1)

    def draw(self, axes: Sequence[Axes], which: Sequence[int], prefix: str = "") -> None:
        """The trails numbered `which`, one on each axes."""
        if self.drawing:
            self.drawing.draw(axes, which)
        else:
            draw_grids(axes, self.trails, which)
        for ax, number in zip(axes, which, strict=True):
            outcome = self.trails[number].response.outcome
            title = f"{percent(outcome.target_probability)} breach"
            title = f"{STAGES[number]}: {title}" if len(self.trails) > 1 else title
            title += "" if outcome.converged else " (not converged)"
            ax.set_title("", color=INK, fontsize=12).update(literal(prefix + title))
