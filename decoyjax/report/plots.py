"""The report's pictures of a problem and a defense, on the caller's axes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from decoyjax.analysis.curves import curve_of
from decoyjax.analysis.trail import Trail, trails_against
from decoyjax.errors import InputError
from decoyjax.game.levers import Defense
from decoyjax.problem.problem import Problem
from decoyjax.report.curves import draw_curve, draw_nothing
from decoyjax.report.graph_plot import Drawing
from decoyjax.report.grid_plot import draw_grids, is_grid, window_of
from decoyjax.report.style import INK, Frame, literal
from decoyjax.report.text import percent

STAGES = ("Before", "After")


def plot_attack(
    ax: Axes | Iterable[Axes],
    problem: Problem,
    defense: Defense | Mapping | None = None,
    *,
    attacker: str | None = None,
) -> None:
    """Draw where the attacker goes: a heat map for a grid, or the busiest part of a graph.

    Text is sized to the axes, so set the figure's size first. About 5 inches a panel suits it.

    Args:
        ax: One Matplotlib axes for the attack against `defense`, or two for before and after.
        problem: The problem.
        defense: A Defense or its dict, by default no defense.
        attacker: The name of a type, by default the first.

    Raises:
        InputError: If there are not one or two axes, the defense does not suit the problem, or the
            type is unknown.
    """
    axes = [ax] if isinstance(ax, Axes) else list(ax)
    if len(axes) not in (1, 2):
        raise InputError(f"there are {len(axes)} axes. Pass one, or two for before and after.")
    trails = trails_against(problem, [None, defense][-len(axes) :], attacker)
    AttackMap(trails).draw(axes, range(len(axes)))


def plot_robustness(
    ax: Axes,
    problem: Problem,
    defense: Defense | Mapping,
    *,
    vary: Literal["temperature", "decoys"] = "temperature",
) -> None:
    """Draw the breach and decoy probabilities against an attacker who is not as assumed.

    Args:
        ax: The Matplotlib axes to draw on.
        problem: The problem.
        defense: A Defense or its dict.
        vary: "temperature" varies his temperature, and "decoys" scales the fake rewards.

    Raises:
        InputError: If `vary` is neither, or the defense does not suit the problem.
    """
    if vary not in ("temperature", "decoys"):
        raise InputError(f'vary is {vary!r}. Use "temperature" or "decoys".')
    if curve := curve_of(problem, defense, vary):
        draw_curve(ax, curve, logarithmic=vary == "temperature")
    else:
        draw_nothing(ax, "No decoy carries a reward,\nso there is none to misjudge.")


class AttackMap:
    """One attacker's trails, laid out once and drawn as often as needed."""

    def __init__(self, trails: Sequence[Trail], *, numbered: bool = False) -> None:
        """`numbered` if the measures are a plan's steps, in order."""
        self.trails = trails
        self.drawing = None if is_grid(trails[0]) else Drawing.of(trails, numbered=numbered)

    @property
    def frame(self) -> Frame:
        """What one panel needs, with its title and any legend."""
        if self.drawing:
            return Frame(*self.drawing.size, left=0.1, right=0.1, top=0.4, bottom=0.05)
        window = window_of(self.trails)
        rows, cols = window.shape / window.block
        height, legend = 4.2 * float(np.clip(rows / cols, 0.3, 1.2)), 0.5 * (not window.labelled)
        return Frame(4.2, height, left=0.65, right=0.9, top=0.4, bottom=0.5 + legend)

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
            ax.set_title("", color=INK, fontsize=12, y=1, pad=8).update(literal(prefix + title))
