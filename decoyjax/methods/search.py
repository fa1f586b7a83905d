"""What a design method works with."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np

from decoyjax.errors import InputError
from decoyjax.game.evaluation import assess
from decoyjax.game.game import Game
from decoyjax.game.precision import with_dtype
from decoyjax.game.variants import with_tolerance, without_fallbacks
from decoyjax.methods.base import Progress
from decoyjax.methods.batches import Call, Runner, count_of, in_waves, pick, run_alone
from decoyjax.methods.effort import Effort
from decoyjax.methods.options import CommonOptions
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result, Start

_TOL = {"float64": 1e-8, "float32": 1e-4}
"""Of the solves in a search. Its result is scored again, to full accuracy."""


class Search:
    """One design in progress.

    Attributes:
        problem: The problem.
        game: Its Game, in the precision of the search.
        rng: A seeded NumPy generator. Take all randomness from it, so that runs repeat.
    """

    def __init__(
        self,
        problem: Problem,
        game: Game,
        shared: CommonOptions,
        progress: Progress | None = None,
        run: Runner = run_alone,
    ) -> None:
        self.problem, self.rng = problem, np.random.default_rng(shared.seed)
        self.game = with_tolerance(with_dtype(game, shared.precision), _TOL[shared.precision])
        self._exact, self._shared, self._progress, self._run = (
            without_fallbacks(game),
            shared,
            progress,
            run,
        )
        self._lean = without_fallbacks(self.game)
        self._effort = Effort.of(game, shared)
        self._history: list[list[float]] = []
        self._starts: list[Start] = []
        self._notes: list[str] = []
        self._placement: str | None = None
        self._results: dict[bytes, Result] = {}
        self._enumerated: Any = None
        self._compiled: set[Any] = set()

    def map(
        self,
        function: Callable[[Any, Any], Any],
        batch: Any,
        *,
        shared: Any = None,
        stage: str = "",
        width: int = 0,
    ) -> Any:
        """`function(game, item)` for each item along the first axis of `batch`, as NumPy arrays.

        It is compiled once and vmapped in batches that fit the device. `shared` replaces the game
        as the first argument, and `stage` names the work in the progress line. Short batches are
        padded, so give the `width` of your batches if they are always small.
        """
        if not jax.tree.leaves(batch) or not count_of(batch):
            raise InputError("the batch is empty. Give it at least one item.")
        lanes = with_dtype(jax.tree.map(np.asarray, batch), self._shared.precision)
        shared = self.game if shared is None else shared
        return with_dtype(self._map(function, shared, lanes, stage, width), np.float64)

    def score(self, batch: Mapping[str, Any]) -> np.ndarray:
        """The objective of each `x` in a batch, or -inf where a solve failed."""
        values = self.map(Game.objective, batch)
        return np.where(np.isnan(values), -np.inf, values)

    def evaluate(self, x: Mapping[str, Any]) -> Result:
        """The figures of one `x`, to full accuracy."""
        vector = self.problem.space.feasible(self.problem.space.join(x))
        if (key := vector.tobytes()) not in self._results:
            self._results[key] = assess(self.problem, self._exact, vector)
        return self._results[key]

    def record(
        self, x: Mapping[str, Any], history: Sequence[float] = (), origin: str = "random"
    ) -> None:
        """Add one start to the result: its final `x`, and its values along the way."""
        space = self.problem.space
        self._starts.append(Start(origin, space.decode(space.feasible(space.join(x)))))
        self._history.append([float(value) for value in history if np.isfinite(value)])

    def note(self, text: str) -> None:
        """Tell the user of a limit that the search ran into."""
        self._notes.append(text)

    def report(self, stage: str, done: float) -> None:
        """Show a stage, and the share of it that is done."""
        if self._progress and stage:
            self._progress(stage, done)

    def _map(
        self, function: Callable[..., Any], shared: Any, lanes: Any, stage: str, width: int = 0
    ) -> Any:
        """`map` in the types that it is given, and `width` lanes at a time if that is fewer."""
        effort = self._effort
        call = Call(function, shared, lanes, effort.optimisation, self._shared.batch_size)
        width = min(width or effort.lanes, effort.lanes)
        # A sweep fills the cores with its points.
        threads = effort.threads if self._run is run_alone else 1
        if threads > 1 and count_of(lanes) > width and (function, width) not in self._compiled:
            # Threads that met a new program together would each compile it.
            run_alone(call._replace(lanes=pick(lanes, slice(width))))
        self._compiled.add((function, width))
        return in_waves(self._run, call, width, threads, partial(self.report, stage))

    def _value(self, vector: np.ndarray) -> float:
        """The objective to full accuracy, or -inf if that cannot be had."""
        try:
            result = self.evaluate(self.problem.space.split(vector))
        except InputError:  # A fix can leave the attacker with no finite value.
            return -np.inf
        value = result.defender_value if result.objective_value is None else result.objective_value
        return value if result.converged and np.isfinite(value) else -np.inf

    @cached_property
    def _cold(self) -> bool:
        """Whether a type has temperature 0, so that the climbed game is not the real one."""
        return any(attacker.temperature == 0 for attacker in self.problem.attackers)

    @cached_property
    def _stakes(self) -> float:
        """The size of the defender's weights."""
        return max(map(abs, self.problem.spec.ending_weights)) or 1.0

    @cached_property
    def _bound(self) -> float:
        """No defense has a higher objective. It is infinite if nothing is known."""
        from decoyjax.methods.bounds import control

        return np.inf if control.why_unusable(self) else control.bound(self)
