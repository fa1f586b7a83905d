"""A plan's breach probability as a function of some of the problem's settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.trials import Trials
from decoyjax.errors import ConvergenceError, InputError
from decoyjax.game.compiling import compiled, for_a_few_solves
from decoyjax.game.evaluation import attack
from decoyjax.game.game import Game
from decoyjax.game.precision import in_float64
from decoyjax.game.variants import without_fallbacks


class Breach:
    """The plan stays as it is, and the attackers respond anew. Values are [K] arrays, by key."""

    @in_float64
    def __init__(self, trials: Trials, keys: Sequence[str]) -> None:
        self.game = without_fallbacks(Game.from_problem(trials.problem, free=keys))
        assert self.game.free is not None
        self.x, self.ranges = trials.problem.space.split(trials.planned), self.game.free.ranges
        self.assumed = np.asarray(self.game.free.shown)
        self._effort = for_a_few_solves(self.game.followers[0].mdp)

    @in_float64
    def exact(self, values: np.ndarray) -> float:
        """As `evaluate` finds it. NaN where there is no finite value, or no convergence."""
        game = compiled(_at, self._effort)(self.game, values)
        try:
            outcomes = [attack(one, self.x).outcome for one in game.followers]
        except (InputError, ConvergenceError):
            return np.nan
        found = Metrics.of(game.mixture, outcomes)
        return found.breach if found.converged else np.nan

    def clipped(self, values: np.ndarray) -> np.ndarray:
        """An end that a range leaves out is approached to a thousandth of the way."""
        low, high, low_open, high_open = map(np.array, [*zip(*self.ranges, strict=True)][:4])
        low, high = (
            end + 1e-3 * left_out * (self.assumed - end)
            for end, left_out in ((low, low_open), (high, high_open))
        )
        return np.clip(values, low, high)


def _at(game: Game, values: Any) -> Game:
    return game.with_parameters(dict(zip(game.parameters, values, strict=True)))
