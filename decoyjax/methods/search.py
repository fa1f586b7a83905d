"""What a design method works with."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from decoyjax.errors import InputError
from decoyjax.game.batches import count_of
from decoyjax.game.caching import cached_property
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.game import Game
from decoyjax.game.levers import Defense
from decoyjax.methods.bounds import control
from decoyjax.methods.tuning import Tuning
from decoyjax.problem.records import Result, Start

_AT_THE_BOUND = 1e-8
"""A value within this share of the value scale of the upper bound cannot be improved."""


class Search:
    """One design in progress. `design` makes it, and passes it to `Method.search`.

    Attributes:
        problem: The problem.
        game: Its Game, in the precision of the search.
        rng: A seeded NumPy generator. Take all randomness from it, so that runs repeat.
    """

    def __init__(self, evaluator: Evaluator, seed: int = 0, tuning: Tuning | None = None) -> None:
        self.evaluator, self.tuning = evaluator, tuning or Tuning()
        self.problem, self.game = evaluator.problem, evaluator.game
        self.rng = np.random.default_rng(seed)
        self.history: list[list[float]] = []
        self.starts: list[Start] = []
        self.explored: list[Defense] = []
        self.notes: list[str] = []
        self.placement: str | None = None

    def map(
        self,
        function: Callable[[Any, Any], Any],
        batch: Any,
        *,
        shared: Any = None,
        stage: str = "",
        width: int = 0,
    ) -> Any:
        """Apply a JAX function to each item of a batch.

        The function is compiled once, and vmapped in batches that fit the device.

        Args:
            function: A pure function `function(game, item)`.
            batch: A pytree of arrays whose first axis runs over the N items.
            shared: A pytree to pass as the first argument, in place of the game.
            stage: A name for this work in the progress line.
            width: The size of your batches, if they are always small. Short batches are otherwise
                padded to the device's width.

        Returns:
            The function's results as NumPy arrays, each with a first axis of length N.

        Raises:
            InputError: If the batch is empty.
        """
        if not jax.tree.leaves(batch) or not count_of(batch):
            raise InputError("the batch is empty. Give it at least one item.")
        shared = self.game if shared is None else shared
        return self.evaluator.map_in_precision(function, shared, batch, stage, width)

    def score(self, batch: Mapping[str, Any]) -> np.ndarray:
        """Compute the objective of many defenses.

        Args:
            batch: Like `x`, with a first axis of length N on each array.

        Returns:
            [N] Each objective, or -inf where a solve failed.

        Raises:
            InputError: If the batch is empty, or does not fit the game.
        """
        values = self.map(Game.objective, batch)
        return self.evaluator.repaired(values, self.problem.space.join(batch))

    def evaluate(self, x: Mapping[str, Any]) -> Result:
        """Score one defense to full accuracy.

        Args:
            x: The defense. It is first made feasible.

        Returns:
            Its figures, as from `evaluate`.
        """
        return self.evaluator.result(self.problem.space.feasible(self.problem.space.join(x)))

    def record(
        self, x: Mapping[str, Any], history: Sequence[float] = (), origin: str = "random"
    ) -> None:
        """Add one start to the result's `starts` and `history`.

        Args:
            x: The defense at which the start ended.
            history: Its values along the way.
            origin: How its first point was chosen.
        """
        space = self.problem.space
        self.starts.append(Start(origin, space.decode(space.feasible(space.join(x)))))
        self.history.append([float(value) for value in history if np.isfinite(value)])

    def note(self, text: str) -> None:
        """Tell the user of a limit that the search ran into.

        Args:
            text: A sentence for the result's `notes`.
        """
        self.notes.append(text)

    def report(self, stage: str, done: float) -> None:
        """Show progress.

        Args:
            stage: The name of the present stage.
            done: The share of it that is done, from 0 to 1.
        """
        self.evaluator.report(stage, done)

    @cached_property
    def bound(self) -> float:
        """No defense has a higher objective. It is infinite if nothing is known."""
        return np.inf if control.why_unusable(self.evaluator) else control.bound(self.evaluator)

    def unbeatable(self, value: float) -> bool:
        """Whether `value` meets the bound. Against a rational attacker the margin counts too."""
        problem = self.problem
        return (
            not problem.any_rational and value >= self.bound - _AT_THE_BOUND * problem.value_scale
        )
