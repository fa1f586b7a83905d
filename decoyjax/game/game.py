"""A problem made ready for the device."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np

from decoyjax.errors import located
from decoyjax.game.arena import Arena
from decoyjax.game.levers import Levers
from decoyjax.game.loops import without_endless_loops
from decoyjax.game.problem import Problem
from decoyjax.game.spec import Spec
from decoyjax.game.view import View
from decoyjax.mdp.model import MDP

P = ParamSpec("P")
T = TypeVar("T")


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run in double precision, whatever the caller's JAX settings."""

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


@dataclass(frozen=True, eq=False)
class Game:
    """`names`, `weights`, `arenas` and `views` have one entry per attacker type."""

    spec: Spec
    levers: Levers
    names: tuple[str, ...]
    weights: np.ndarray
    arenas: tuple[Arena, ...]
    views: tuple[View, ...]

    @property
    def worst_case(self) -> bool:
        return self.spec.objective.over_attackers == "worst"

    @property
    def stakes(self) -> float:
        """The size of the defender's weights."""
        objective = self.spec.objective
        return max(abs(objective.decoy), abs(objective.target), abs(objective.sensor)) or 1.0

    def combine(self, values: np.ndarray) -> np.ndarray:
        """The defender's value from hers against each type, which are on the last axis."""
        return values.min(axis=-1) if self.worst_case else values @ self.weights


_GAMES: WeakKeyDictionary[Problem, Game] = WeakKeyDictionary()


@in_float64
def game_of(problem: Problem) -> Game:
    """Built once for each problem."""
    if problem not in _GAMES:
        levers, arenas, views = Levers.of(problem), [], []
        for attacker in problem.attackers:
            arena = Arena.of(attacker)
            if problem.spec.discount == 1:
                with located(problem.source):
                    arena = without_endless_loops(arena, attacker)
            views.append(View.of(problem, attacker, arena, levers))
            arenas.append(_sharing_memory(arena, views[-1].mdp))
        names = tuple(attacker.name for attacker in problem.attackers)
        weights = np.array([attacker.weight for attacker in problem.attackers])
        _GAMES[problem] = Game(problem.spec, levers, names, weights, tuple(arenas), tuple(views))
    return _GAMES[problem]


def _sharing_memory(arena: Arena, mdp: MDP) -> Arena:
    """On a CPU the host can read the device's copy of the transitions, and drop its own."""
    rows = arena.transitions
    if rows.nnz and rows.has_canonical_format and rows.indices.dtype == np.int32:
        rows.data, rows.indices = np.asarray(mdp.probabilities), np.asarray(mdp.next_state)
    return arena
