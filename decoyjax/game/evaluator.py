"""The one place where the host asks a game for figures. It batches, caches and counts the work."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from decoyjax.errors import InputError
from decoyjax.game.batches import (
    SWEEP,
    Call,
    Flat,
    count_of,
    in_waves,
    pick,
    run_alone,
    run_stacked,
)
from decoyjax.game.caching import cached_property
from decoyjax.game.effort import Effort
from decoyjax.game.evaluation import Attack, assess, attack
from decoyjax.game.game import Game
from decoyjax.game.precision import in_float64, with_dtype
from decoyjax.game.variants import frozen, smoothed, with_tolerance, without_fallbacks
from decoyjax.problem.allocation import Allocation
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import Result

_TOL = {"float64": 1e-8, "float32": 1e-4}
"""Of the solves in a batch. A result is scored again, to full accuracy."""
_MOST_NUMBERS = 8_000_000
"""In the defenses that are spelt out for the device at once, and in the gradients that are kept."""


class Evaluator:
    """For one problem.

    Attributes:
        given: The game as it was built.
        game: In the precision of the search, for a user's own functions.
        quick: The same, for ours.
        exact: In float64, for the host.
        solves: How many defenses have been solved so far.
    """

    @in_float64
    def __init__(
        self,
        problem: Problem,
        game: Game | None = None,
        *,
        precision: str = "float64",
        batch_size: int | None = None,
        expected_solves: float = 0,
        progress: Callable[[str, float], None] | None = None,
    ) -> None:
        game = game or Game.from_problem(problem)
        self.problem, self.space, self.precision = problem, problem.space, precision
        self.game = with_tolerance(with_dtype(game, precision), _TOL[precision])
        self.given, self.exact = game, without_fallbacks(game)
        self.effort, self.solves = Effort.of(game, expected_solves, batch_size), 0
        self._batch_size, self._progress = batch_size, progress
        self._known: dict[Hashable, dict[Hashable, Any]] = {}
        self._shared: tuple[Any, Any] = (self, None)
        self._compiled: set[Hashable] = set()

    @cached_property
    def quick(self) -> Game:
        return without_fallbacks(self.game)

    def report(self, stage: str, done: float) -> None:
        if self._progress and stage:
            self._progress(stage, done)

    @in_float64
    def map(
        self, kernel: Callable[..., Any], shared: Any, lanes: Any, stage: str = "", width: int = 0
    ) -> Any:
        """`kernel(shared, lane)` for each lane, `width` at a time if that is fewer than fit."""
        effort, count = self.effort, count_of(lanes)
        call = Call(kernel, shared, lanes, effort.optimisation, self._batch_size)
        self.solves += count
        if run := SWEEP.get():
            return run(call)
        if shared is not self._shared[0]:
            self._shared = (shared, Flat.of(shared))
        call, width = (
            call._replace(shared=self._shared[1]),
            min(width or effort.lanes, effort.lanes),
        )
        if effort.threads > 1 and count > width and (kernel, width) not in self._compiled:
            # Threads that met a new program together would each compile it.
            run_alone(call._replace(lanes=pick(lanes, slice(width))))
        self._compiled.add((kernel, width))
        return in_waves(call, width, effort.threads, partial(self.report, stage))

    def map_in_precision(self, kernel: Any, shared: Any, lanes: Any, *rest: Any) -> Any:
        """`map`, with the lanes in the precision of the search and the answers in float64."""
        lanes = with_dtype(jax.tree.map(np.asarray, lanes), self.precision)
        return with_dtype(self.map(kernel, shared, lanes, *rest), np.float64)

    @in_float64
    def map_games(self, kernel: Callable[[Game, Any], Any], games: Game, lanes: Any) -> Any:
        """For a stack of games of one shape, whose [games, lanes] axes lead `lanes`."""
        self.solves += count_of(lanes) * count_of(pick(lanes, 0))
        return run_stacked(Call(kernel, games, lanes, self.effort.optimisation))

    def values(self, allocations: Sequence[Allocation], least_temperature: float = 0) -> np.ndarray:
        """The objective of each, or -inf. A `least_temperature` softens rational attackers."""
        known = self.known_values(least_temperature)
        if new := [*{one[:2]: one for one in allocations if one[:2] not in known}.values()]:
            if least_temperature:  # One program then serves for values and gradients.
                for _ in self.gradients(new, least_temperature):
                    pass
            else:
                for part, vectors in self._spelt_out(new):
                    self._keep(known, part, self.map_in_precision(_value, self.quick, vectors))
        return np.array([known[one[:2]] for one in allocations])

    def gradients(
        self, allocations: Sequence[Allocation], temperature: float
    ) -> Iterator[np.ndarray]:
        """[N] for each: what a measure stops on the attackers' present paths.

        Their response to a whole measure is far from linear. Its slope would mostly rank the
        choices between which they are undecided.
        """
        known = self._known.setdefault(("gradient", temperature), {})
        for part, vectors in self._spelt_out(allocations):
            if not all(one[:2] in known for one in part):
                lanes = (vectors, np.full(len(part), temperature))
                values, found = self.map_in_precision(_with_policies_fixed, self.quick, lanes)
                self._keep(self.known_values(temperature), part, values)
                known |= zip((one[:2] for one in part), np.nan_to_num(found), strict=True)
            yield from [known[one[:2]] for one in part]
            for key in [*known][: -self._most_vectors]:
                del known[key]

    def repaired(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """`values`, with an exact evaluation wherever the game gave none."""
        pairs = zip(values, vectors, strict=True)
        return np.array([x if np.isfinite(x) else self.value(vector) for x, vector in pairs])

    @in_float64
    def result(self, vector: np.ndarray) -> Result:
        """To full accuracy. The defense need not keep to the budgets."""
        known, used = self._known.setdefault("result", {}), np.flatnonzero(vector)
        if (key := used.tobytes() + vector[used].tobytes()) not in known:
            self.solves += 1
            known[key] = assess(self.problem, self.exact, vector)
        return known[key]

    def value(self, vector: np.ndarray) -> float:
        """The objective to full accuracy, or -inf if that cannot be had."""
        try:
            result = self.result(vector)
        except InputError:  # A fix can leave the attacker with no finite value.
            return -np.inf
        value = result.defender_value if result.objective_value is None else result.objective_value
        return value if result.converged and np.isfinite(value) else -np.inf

    @in_float64
    def attack(self, vector: np.ndarray, number: int) -> Attack:
        """One type's whole response, which is too large to keep."""
        return attack(self.exact.followers[number], self.space.split(vector))

    def known_values(self, least_temperature: float = 0) -> dict[Any, float]:
        """By `chosen` and `amounts`."""
        true = least_temperature <= min(one.temperature for one in self.problem.attackers)
        return self._known.setdefault(("value", 0 if true else least_temperature), {})

    def _keep(self, known: dict[Hashable, float], part: Sequence[Allocation], values: Any) -> None:
        for one, value in zip(part, values.tolist(), strict=True):
            if one[:2] not in known:
                known[one[:2]] = value if np.isfinite(value) else self.value(one.vector(self.space))

    @property
    def _most_vectors(self) -> int:
        return max(_MOST_NUMBERS // max(self.space.size, 1), 1)

    def _spelt_out(self, allocations: Sequence[Allocation]) -> Iterator[tuple[Any, np.ndarray]]:
        at_once = self.effort.lanes * max(self._most_vectors // self.effort.lanes, 1)
        for first in range(0, len(allocations), at_once):
            part = allocations[first : first + at_once]
            yield part, np.stack([one.vector(self.space) for one in part])


def _value(game: Game, vector: Array) -> Array:
    return game.objective(game.space.split(vector))


def _with_policies_fixed(game: Game, lane: tuple[Array, Array]) -> tuple[Array, Array]:
    return jax.value_and_grad(partial(_value, frozen(smoothed(game, lane[1]))))(lane[0])
