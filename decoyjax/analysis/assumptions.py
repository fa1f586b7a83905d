"""The settings on which a plan's breach depends most, from one gradient in all of them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from decoyjax.analysis.breach import Breach
from decoyjax.analysis.trials import Trials
from decoyjax.errors import InputError
from decoyjax.problem.chances import NamedAttempts
from decoyjax.problem.free.attackers import owns
from decoyjax.problem.free.model import DEFAULT, DETECTION, SLIP, ModelKeys
from decoyjax.problem.free.plan import setting_of
from decoyjax.problem.free.setting import Path, Setting
from decoyjax.problem.keys import key_of
from decoyjax.problem.problem import Problem

_SHOWN, _CHECKED = 8, 3
_CHANGE = 0.1
"""Of an amount, of the range of a chance, and of 1 - discount."""
_LEAST_RISE = 5e-5
_MOST_KEYS = 200
_LEAST_ALLOWANCE = 8
"""Evaluations: about what the gradient, the game with free keys and the checks take."""


class Assumption(NamedTuple):
    key: str
    value: float
    slope: float
    """Of the breach probability in this key."""
    changed: float
    """A modest change away, in the direction that raises the breach."""
    estimate: float
    """The breach there, by the slope."""
    exact: float | None
    """And by an evaluation, for the first few."""


def assumptions(trials: Trials, skipped: list[str]) -> list[Assumption]:
    """The one whose modest change raises the breach most comes first."""
    if trials.allowance < _LEAST_ALLOWANCE:
        skipped.append("the ranking of its assumptions")
        return []
    settings = _settings(trials)
    try:
        breach = Breach(trials, keys := [key_of(*setting.path) for setting in settings])
    except InputError:  # At discount 1 its loops can tie a model's shape to its chances.
        fixed = [x for x in settings if "model" not in x.path]
        breach, settings = Breach(trials, keys := [key_of(*x.path) for x in fixed]), fixed
    values, slopes = breach.assumed, np.nan_to_num(breach.slopes(breach.assumed))
    changed = breach.clipped(values + np.sign(slopes) * [*map(_change, settings)])
    rises, found = slopes * (changed - values), list[Assumption]()
    for n in np.argsort(-rises, kind="stable")[:_SHOWN].tolist():
        if rises[n] >= _LEAST_RISE:
            there = np.where(np.arange(len(keys)) == n, changed, values)
            exact = breach.exact(there) if len(found) < _CHECKED else None
            numbers = (values[n], slopes[n], changed[n], min(trials.after.breach + rises[n], 1))
            found.append(Assumption(keys[n], *map(float, numbers), exact))  # pyright: ignore[reportCallIssue]
    return found


def _change(setting: Setting) -> float:
    if setting.path == ("discount",):
        return _CHANGE * (1 - setting.value)
    return _CHANGE * (setting.range.high if setting.range.high <= 1 else setting.value)


def _settings(trials: Trials) -> list[Setting]:
    """Those that can be freed and that set some number."""
    models, found = ModelKeys(trials.problem), dict[Path, Setting]()
    for path in dict.fromkeys(_paths(trials)):
        if len(found) < _MOST_KEYS or "probabilities" not in path:
            with suppress(InputError):
                setting = setting_of(models, key_of(*path))
                found |= (
                    {setting.path: setting} if any(x.items.size for x in setting.claims) else {}
                )
    return [x for x in found.values() if all(other in found for other in x.companions)]


def _paths(trials: Trials) -> Iterator[Path]:
    """Each number once, under the key that the problem has for it, or else the broadest."""
    problem, spec, x = (
        trials.problem,
        trials.problem.spec,
        trials.problem.space.split(trials.planned),
    )
    yield from [("discount",)] * (spec.discount < 1)
    if (table := spec.defense.tripwires) and x["tripwires"].any():
        yield ("defense", "tripwires", "catch")
        yield from (("defense", "tripwires", "catches", name) for name in table.catches)
    if spec.defense.fixes and spec.defense.fixes.effect < 1:
        yield ("defense", "fixes", "effect")
    for number, one in enumerate(problem.attackers):
        own = ("attackers", one.name)
        yield from [(*own, "weight")] * (len(problem.attackers) > 1)
        for field in ("temperature", *["belief"] * bool(one.decoys)):
            yield (*own, field) if owns(problem, number, field) else ("attacker", field)
        head = own * owns(problem, number, "targets")
        yield from ((*head, "targets", label) for label in one.targets)
    yield from _model_paths(problem)


def _model_paths(problem: Problem) -> Iterator[Path]:
    models = ModelKeys(problem)
    for number, one in enumerate(problem.attackers):
        keys: list[Path] = [SLIP, DETECTION]
        if isinstance(record := one.graph.chances, NamedAttempts):
            # A directory's kinds, NASim's exploits, and MulVAL's vulnerabilities.
            groups = (x for x in one.graph.action_groups if record.ranks.get(x, 0) in (0, 2))
            wanted = [x for x in groups if x in record.usual or x in record.ranks]
            names = dict.fromkeys(map(one.graph.readable, [*record.given, *wanted]))
            keys += [DEFAULT] * (not record.usual) + [("probabilities", name) for name in names]
        for key in keys:
            yield (*("attackers", one.name) * models.owns(number, key), "model", *key)
