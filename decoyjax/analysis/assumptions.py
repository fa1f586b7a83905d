"""The settings on which a plan's breach depends most, from one gradient in all of them."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from decoyjax.analysis.metrics import Metrics
from decoyjax.analysis.slopes import Slopes
from decoyjax.analysis.trials import REBUILDING, Trials
from decoyjax.errors import ConvergenceError, InputError
from decoyjax.game.evaluator import Evaluator
from decoyjax.problem.chances import NamedAttempts
from decoyjax.problem.free.attackers import owns
from decoyjax.problem.free.changing import changed
from decoyjax.problem.free.model import DEFAULT, DETECTION, MODEL_BLOCKS, SLIP, ModelKeys
from decoyjax.problem.free.plan import setting_of
from decoyjax.problem.free.setting import Path, Setting
from decoyjax.problem.keys import key_of

_SHOWN, _CHECKED = 8, 3
_CHANGE = 0.1
"""Of an amount, of the range of a chance, and of 1 - discount."""
_LEAST_RISE = 5e-5
_MOST_KEYS = 200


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
    if not trials.after.converged:
        return []
    models, breach = ModelKeys(trials.problem), trials.after.breach
    slopes, ranked = Slopes(trials, models), list[tuple[float, Setting, float, float]]()
    for setting in _settings(trials, models):
        if not np.isfinite(slope := slopes.of(setting)):
            return []  # The attack lasts all but for ever.
        value = _modestly(setting, slope)
        if (rise := slope * (value - setting.value)) >= _LEAST_RISE:
            ranked.append((rise, setting, slope, value))
    ranked.sort(key=lambda entry: -entry[0])
    checks, found = min(trials.allowance // (REBUILDING + 1), _CHECKED), list[Assumption]()
    for rise, setting, slope, value in ranked[:_SHOWN]:
        exact = _exact(trials, models, setting, value) if len(found) < checks else None
        key, estimate = key_of(*setting.path), min(breach + rise, 1.0)
        found.append(Assumption(key, setting.value, slope, value, estimate, exact))
    if found and not checks:
        skipped.append("exact checks of what the figure rests on")
    return found


def _modestly(setting: Setting, slope: float) -> float:
    """The setting after a modest change that raises the breach."""
    value, allowed = setting.value, setting.range
    size = allowed.high if allowed.high <= 1 else value
    step = _CHANGE * (1 - value if setting.path == ("discount",) else size)
    # At these ends an outcome is gone, or the game is of another kind. So it goes half the way.
    low, high = allowed.low, allowed.high
    in_model = any(claim.kind[0] in MODEL_BLOCKS for claim in setting.claims)
    low = (low + value) / 2 if in_model or allowed.low_open else low
    high = (high + value) / 2 if in_model or setting.path[-1] == "effect" else high
    return float(f"{np.clip(value + np.sign(slope) * step, low, high):.12g}")


def _exact(trials: Trials, models: ModelKeys, setting: Setting, value: float) -> float | None:
    """None where there is no finite value, or a solve did not converge."""
    try:
        evaluator = Evaluator(changed(models, setting, value))
        result = evaluator.result(trials.planned)
    except (InputError, ConvergenceError):
        return None
    found = Metrics.of(evaluator.exact.mixture, [*result.attackers.values()] or [result])
    return found.breach if found.converged else None


def _settings(trials: Trials, models: ModelKeys) -> list[Setting]:
    """Those that set some number. A slip or a chance of 0 has taken its outcome from the model."""
    found: dict[Path, Setting] = {}
    for path in dict.fromkeys(_paths(trials, models)):
        if len(found) < _MOST_KEYS or "probabilities" not in path:
            with suppress(InputError):
                setting = setting_of(models, key_of(*path))
                blocks = {claim.kind[0] for claim in setting.claims if claim.items.size}
                if blocks and (setting.value or blocks.isdisjoint(["slip", "chances"])):
                    found[setting.path] = setting
    return [*found.values()]


def _paths(trials: Trials, models: ModelKeys) -> Iterator[Path]:
    """Each number once, under the key that the problem has for it, or else the broadest."""
    problem, spec = trials.problem, trials.problem.spec
    yield from [("discount",)] * (spec.discount < 1)
    x = problem.space.split(trials.planned)
    if (table := spec.defense.tripwires) and x["tripwires"].any():
        lever = next(lever for lever in problem.levers if lever.key == "tripwires")
        idle = {name for name, used in zip(lever.names, x["tripwires"], strict=True) if not used}
        yield ("defense", "tripwires", "catch")
        yield from (("defense", "tripwires", "catches", y) for y in table.catches if y not in idle)
    if spec.defense.fixes and spec.defense.fixes.effect < 1:
        yield ("defense", "fixes", "effect")
    for number, one in enumerate(problem.attackers):
        own = ("attackers", one.name)
        yield from [(*own, "weight")] * (len(problem.attackers) > 1)
        for field in ("temperature", *["belief"] * bool(one.decoys)):
            yield (*own, field) if owns(problem, number, field) else ("attacker", field)
        head = own * owns(problem, number, "targets")
        yield from ((*head, "targets", label) for label in one.targets)
    yield from _model_paths(models)


def _model_paths(models: ModelKeys) -> Iterator[Path]:
    for number, one in enumerate(models.problem.attackers):
        keys: list[Path] = [SLIP, DETECTION]
        if isinstance(record := one.graph.chances, NamedAttempts):
            # A directory's kinds, NASim's exploits, and MulVAL's vulnerabilities.
            groups = (x for x in one.graph.action_groups if record.ranks.get(x, 0) in (0, 2))
            wanted = [x for x in groups if x in record.usual or x in record.ranks]
            names = dict.fromkeys(map(one.graph.readable, [*record.given, *wanted]))
            keys += [DEFAULT] * (not record.usual) + [("probabilities", name) for name in names]
        for key in keys:
            yield (*("attackers", one.name) * models.owns(number, key), "model", *key)
