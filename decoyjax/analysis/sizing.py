"""How many changes a first plan should allow, read off the frontier of minimum cuts."""

from decoyjax.game.evaluator import Evaluator
from decoyjax.methods.selection.seeds import Seeds
from decoyjax.methods.tuning import SeedTuning
from decoyjax.problem.problem import Problem

_FEW = 25
"""If so many fixes close all that can be closed, a plan is allowed them all."""
_MOST_OF = 0.9
"""Otherwise it gets enough for this share of what they all would gain."""


def fitting_count(problem: Problem) -> int:
    """For a problem with fixes alone. It is 0 if no fix closes the paths of any start."""
    seeds = Seeds(Evaluator(problem), SeedTuning())
    before = float(seeds.network.inflow.sum())
    gains = [(len(chosen), before - breach) for chosen, breach in seeds.curve() if chosen]
    if not gains:
        return 0
    most = max(gain for _, gain in gains)
    every = min(count for count, gain in gains if gain >= most * (1 - 1e-9))
    return every if every <= _FEW else min(x for x, gain in gains if gain >= _MOST_OF * most)
