"""The paths that stay whatever is fixed."""

import numpy as np

from decoyjax.game.levers.effects import RemovingLever
from decoyjax.problem.limits import Limits
from decoyjax.problem.paths import Paths
from decoyjax.problem.problem import Problem

_MOST_NAMED = 5


def unclosed_paths(problem: Problem) -> str:
    """A sentence that names the likeliest of them, or "" if there are none or no fix removes."""
    space = problem.space
    levers = [x for x in problem.levers if isinstance(x, RemovingLever) and x.effect == 1]
    every = space.split(Limits.of(space).lifted().offered + space.lower)
    for number, attacker in enumerate(problem.attackers if levers else ()):
        usable = np.all([~x.removed(number, every[x.key]) for x in levers], axis=0)
        paths = Paths(attacker, usable)
        if named := paths.through(paths.choices, _MOST_NAMED + 1):
            listed = "; ".join(named[:_MOST_NAMED]) + "; and more" * (len(named) > _MOST_NAMED)
            starts = f"{paths.exposed:,} of the {np.count_nonzero(attacker.initial):,} starts"
            return f"From {starts}, a path is left that no fix on offer closes: {listed}."
    return ""
