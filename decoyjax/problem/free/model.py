"""The keys of [model]: a grid's slip, detection, and the chances of attempts."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from decoyjax.errors import InputError, suggestion
from decoyjax.problem.attempts import DETECTED
from decoyjax.problem.chances import Attempts, NamedAttempts, Slips
from decoyjax.problem.free.attackers import prefix
from decoyjax.problem.free.setting import (
    CHANCE,
    SHARE,
    Claim,
    Path,
    Range,
    Setting,
    claim,
    one_value,
)
from decoyjax.problem.graph import AttackGraph
from decoyjax.problem.problem import Problem

SLIP, DETECTION, DEFAULT = ("grid", "slip"), ("detection",), ("default_probability",)
MODEL_BLOCKS = ("slip", "detection", "chances")
MOST_SLIP = 0.5
_DEFAULT_RANK = 9
_POSITIVE = CHANCE._replace(
    why="At 0 the states that only such a step reaches are not part of the model."
)


class ActionChances:
    """The chance of each action of one graph, and the names that decide it."""

    def __init__(self, graph: AttackGraph) -> None:
        assert isinstance(graph.chances, NamedAttempts)
        self.graph, self.record = graph, graph.chances
        self.given = {self.own_name(name): value for name, value in self.record.given.items()}

    def own_name(self, name: str) -> str:
        return self.record.own_name(self.graph, name)

    @cached_property
    def loaded(self) -> np.ndarray:
        """[A], with NaN for an action that cannot fail wherever it is open."""
        varying = self.record.varying(self.graph)
        chances = np.full(len(self.graph.actions), np.nan)
        chances[self.graph.action_of_choice[varying]] = self.record.successes(self.graph)[1][
            varying
        ]
        return chances

    @cached_property
    def deciding(self) -> np.ndarray:
        """[A] the rank of the name that decides each chance as loaded."""
        return self.without(())[1]

    def without(self, free: Collection[str]) -> tuple[np.ndarray, np.ndarray]:
        """[A] the chances and their ranks, from the names that are not `free`."""
        chances, ranks = np.nan_to_num(self.loaded, nan=1), np.full(len(self.loaded), np.inf)
        fixed = [(self.rank(x), value, x) for x, value in self.given.items() if x not in free]
        for rank, value, name in sorted(fixed, reverse=True):
            chances[self.members(name)], ranks[self.members(name)] = value, rank
        return chances, ranks

    def rank(self, name: str) -> int:
        return self.record.rank(self.graph, name)

    def members(self, name: str) -> np.ndarray:
        return np.array(self.graph.actions_under(name) if self.graph.has_action(name) else [], int)

    def named(self, name: str) -> tuple[float, np.ndarray, int]:
        """The value of `probabilities.NAME`, the actions that it decides, and its rank."""
        known = {**self.record.usual, **self.given}
        if name not in known and not self.graph.has_action(name):
            hint = suggestion(name, [*self.graph.action_groups, *self.graph.actions[:9999]])
            raise InputError(f"the attacker has no action or group {name!r}. {hint}")
        if not self.record.shut or {*self.graph.spellings(name)}.isdisjoint(self.record.shut):
            rank, actions = self.rank(name), self.members(name)
            actions = self._open_to(rank, actions)
            return self._value(name, rank, actions), actions, rank
        raise InputError(f"it covers a step whose chance is 0. {_POSITIVE.why} Set it above 0.")

    def default(self) -> tuple[float, np.ndarray, int]:
        """The same for `default_probability`."""
        actions = self._open_to(_DEFAULT_RANK, np.array(self.record.defaulted, int))
        value = one_value(self.loaded[actions] if actions.size else [self.record.default or 0.0])
        return value, actions, _DEFAULT_RANK

    def _open_to(self, rank: int, actions: np.ndarray) -> np.ndarray:
        return np.unique(actions[(self.deciding[actions] >= rank) & (self.loaded[actions] >= 0)])

    def _value(self, name: str, rank: int, actions: np.ndarray) -> float:
        if name in self.given:
            return self.given[name]
        if actions.size:
            # Beside a name of its own rank it can only lower a chance.
            alone = actions[self.deciding[actions] > rank]
            return one_value([*self.loaded[alone], self.loaded[actions].max()])
        if name not in self.record.usual:
            raise InputError("no attack takes a chance from it, so it has no value and no effect.")
        return self.record.usual[name]


class ModelKeys:
    """Finds the keys of one problem's models, and looks at each graph once."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._tables = problem, dict[AttackGraph, ActionChances]()

    def chances(self, number: int) -> ActionChances:
        if (graph := self.problem.attackers[number].graph) not in self._tables:
            self._tables[graph] = ActionChances(graph)
        return self._tables[graph]

    def setting(self, number: int | None, key: Path) -> Setting:
        """`model.KEY`, or that of the type with this number."""
        types = range(len(self.problem.attackers)) if number is None else [number]
        if not (types := [n for n in types if self._takes(n, key)]):
            raise InputError(_NO_USE[key[0]])
        if key[0] == "probabilities":
            key = (key[0], self.chances(types[0]).own_name(key[1]))
        if number is None and not (types := [n for n in types if not self.owns(n, key)]):
            raise InputError("every attacker has his own. Free attackers.NAME.model.KEY.")
        values, ranges, claims = zip(*(self._in_type(n, key) for n in types), strict=True)
        own = number is None or self.owns(number, key)
        written = key[0] != "probabilities" or key[1] in self.chances(types[0]).given
        return Setting(
            path=(*prefix(self.problem, number), "model", *key),
            value=one_value(values),
            range=max(ranges),
            claims=claims,
            given=written,
            inherits=None if own else ("model", *key),
        )

    def _takes(self, number: int, key: Path) -> bool:
        record = self.problem.attackers[number].graph.chances
        if key == DEFAULT:
            return isinstance(record, NamedAttempts) and record.defaulted is not None
        return isinstance(record, {SLIP: Slips, DETECTION: Attempts}.get(key, NamedAttempts))

    def owns(self, number: int, key: Path) -> bool:
        kinds = self.problem.spec.attackers
        table: Any = kinds[number].model if kinds else None
        if not isinstance(table, Mapping):
            return table is not None
        if key[0] == "probabilities":
            own_name = self.chances(number).own_name
            return own_name(key[1]) in map(own_name, table.get(key[0], ()))
        return key[-1] in (table.get("grid", {}) if key == SLIP else table)

    def _in_type(self, number: int, key: Path) -> tuple[float, Range, Claim]:
        record = (graph := self.problem.attackers[number].graph).chances
        if isinstance(record, Slips):
            return record.slip, Range(0, MOST_SLIP), claim(f"slip {number}")
        assert record is not None
        if key == DETECTION:
            if DETECTED not in graph.sensors and graph.has_label(DETECTED):
                raise InputError(f"{DETECTED!r} is its built-in sensor. Rename your own.")
            return record.detection, SHARE, claim(f"detection {number}")
        table = self.chances(number)
        value, actions, rank = table.default() if key == DEFAULT else table.named(key[1])
        allowed = SHARE if table.record.may_vanish else _POSITIVE
        return value, allowed, Claim(f"chances {number}", actions, rank)


_NO_USE = {
    "grid": "the model is not a grid.",
    "detection": "the model lists every outcome itself. Detection goes with an edge list, "
    "MulVAL, NASim or a directory.",
    "default_probability": "it goes with MulVAL or a directory, and this model is neither.",
    "probabilities": "the model lists its chances itself. Chances by name go with MulVAL, NASim "
    "or a directory.",
}


def is_model_number(key: Sequence[str]) -> bool:
    return key in (SLIP, DETECTION, DEFAULT) or (len(key) == 2 and key[0] == "probabilities")
