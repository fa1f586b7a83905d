"""`fit`: from traces to the settings under which they are likeliest."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from decoyjax.errors import InputError, located
from decoyjax.fitting.box import Box
from decoyjax.fitting.descent import descend, started
from decoyjax.fitting.faults import refuse_impossible
from decoyjax.fitting.identification import Identification
from decoyjax.fitting.likelihood import Likelihood
from decoyjax.fitting.matching import Observed, Reached
from decoyjax.fitting.newton import Point, Survey, climb, surveyor
from decoyjax.fitting.record import Fit
from decoyjax.formats import notices
from decoyjax.formats.traces import Traces
from decoyjax.game.compiling import Optimisation, compiled
from decoyjax.game.levers import Defense
from decoyjax.game.precision import in_float64
from decoyjax.game.variants import with_tolerance
from decoyjax.mdp.precision import NEVER
from decoyjax.problem.problem import Problem
from decoyjax.schema import Schema

log = notices.logger(__name__)

_MOST_UNOPTIMISED_TRANSITIONS = 2000
_SAME_HEIGHT = 1e-8
_ROUGH = 1e-5
"""The error in log-probabilities while the hill is sought. Its top is found to full accuracy."""


class _Options(Schema):
    starts: int = Field(ge=1, le=1024)
    seed: int = Field(ge=0)


@in_float64
def fit(
    problem: Problem,
    traces: Any,
    free: Iterable[str],
    *,
    defense: Defense | Mapping | None = None,
    starts: int = 4,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> Fit:
    """Estimate settings of a problem from observed attacks, by maximum likelihood.

    It maximises the sum of log policy(action | state) + log P(next_state | state, action). With
    several attacker types, an episode's likelihood is their mixture by weight.

    Args:
        problem: The first start is at its values, and the keys that are not free keep theirs.
        traces: `Traces`, or whatever `Traces.of` reads.
        free: The dotted keys to estimate, as for `Game.from_problem`.
        defense: What was deployed when the traces were recorded, by default nothing.
        starts: How many searches run side by side. The others start at random, around the first.
        seed: Seeds those random starts.
        progress: Called with the name of a stage and the share of it that is done.

    Returns:
        The estimates and their standard errors. Check its `converged` and `warnings`.

    Raises:
        InputError: If a key cannot be freed, or the model forbids a step. That names its row.

    Examples:
        >>> import decoyjax as dj
        >>> path = "configs/paper/attack_graph.toml"
        >>> traces = dj.sample_traces(dj.load_problem(path, {"attacker.temperature": 0.05}), 500)
        >>> found = dj.fit(dj.load_problem(path), traces, ["attacker.temperature"], starts=1)
        >>> round(found.estimates["attacker.temperature"], 2)
        0.05
    """
    _Options.parse({"starts": starts, "seed": seed})
    if not isinstance(problem, Problem):
        raise InputError(f"{problem!r} is not a Problem. Read a file with load_problem.")
    if not (keys := [*dict.fromkeys([free] if isinstance(free, str) else free)]):
        raise InputError("there is nothing to fit. Free a key, such as attacker.temperature.")
    seen, report = Observed.of(Traces.of(traces)), progress or (lambda *_: None)
    likelihood, reached = Likelihood.of(problem, seen, keys, defense)
    with located(seen.traces.source):
        refuse_impossible(problem, seen, reached, reached == Reached.FOUND)
    parameters = likelihood.game.free
    assert parameters is not None
    box, own = Box.of(parameters, float(problem.space.scale)), np.asarray(parameters.shown)
    z = np.random.default_rng(seed).normal(size=(starts, len(keys)))
    z = box.coordinates(own) + z * (np.arange(starts) > 0)[:, None]
    rough = likelihood._replace(game=with_tolerance(likelihood.game, _ROUGH))
    lanes = started(rough, box, z, effort := _effort(likelihood))
    if not (np.asarray(lanes.loss) < -NEVER / 2).any():
        possible = compiled(Likelihood.possible, Optimisation.NONE)
        found = possible(likelihood, np.asarray(lanes.values)[0], likelihood.guesses())
        with located(seen.traces.source):
            refuse_impossible(problem, seen, reached, np.asarray(found)[:, : reached.shape[1]])
    best = descend(rough, box, lanes, effort, lambda done: report("Fitting", done))
    report("Finding the standard errors", 0)
    survey = surveyor(likelihood, effort)
    point, converged = _top(survey, box, survey(*best), own)
    return _record(problem, seen, keys, box, point, converged)


def _effort(likelihood: Likelihood) -> Optimisation:
    size = sum(one.mdp.next_state.size for one in likelihood.game.followers)
    return Optimisation.NONE if size <= _MOST_UNOPTIMISED_TRANSITIONS else Optimisation.LIGHT


def _top(survey: Survey, box: Box, point: Point, own: np.ndarray) -> tuple[Point, bool]:
    point, converged = climb(survey, box, point)
    if box.jumps.any():
        end = survey(np.where(box.jumps, 1, point.values), point.guesses)
        if end.height > point.height + _SAME_HEIGHT:
            held = {key: np.where(box.jumps, 1, getattr(box, key)) for key in ("low", "high")}
            point, converged = climb(survey, box._replace(**held), end)
    # A key that makes no difference keeps the problem's value, wherever a start has put it.
    idle = Identification.of(box, point).unseen & (point.values != own)
    idle &= np.abs(point.slope * (point.values - own)) < _SAME_HEIGHT
    for keys in (idle, idle & (point.slope == 0)):
        if keys.any() and (point.values != own)[keys].any():
            back = survey(np.where(keys, own, point.values), point.guesses)
            point = back if back.sound and back.height >= point.height - _SAME_HEIGHT else point
    return point, converged


def _record(
    problem: Problem, seen: Observed, keys: Sequence[str], box: Box, point: Point, converged: bool
) -> Fit:
    def by_key(values: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(keys, values, strict=True))

    found = Identification.of(box, point)
    on_limit = box.on_limit(point.values) & ~(found.unseen & (point.slope == 0) & ~box.jumps)
    converged = converged and not found.saddle
    warnings = [*_warnings(keys, point, found, on_limit)] if point.sound else []
    warnings += [_DIFFERENT_STARTS] * _starts_differ(problem)
    for warning in warnings:
        log.warning(warning)
    return Fit(
        estimates=by_key(point.values.tolist()),
        standard_errors=by_key(found.standard_errors),
        log_likelihood=point.height,
        converged=converged,
        covariance=by_key(map(by_key, found.covariance.tolist())),
        at_limit=[key for key, there in by_key(on_limit).items() if there],
        warnings=warnings,
        episodes=len(seen.episode.names),
        steps=len(seen.traces),
    )


def _warnings(
    keys: Sequence[str], point: Point, found: Identification, on_limit: np.ndarray
) -> Iterator[str]:
    for group in found.trading:
        *others, last = (keys[int(number)] for number in group)
        yield (
            f"The traces cannot identify {' and '.join(filter(None, [', '.join(others), last]))}: "
            "they trade off, so other values explain the traces as well. Free one key fewer."
        )
    for number in np.flatnonzero(found.unseen & ~on_limit).tolist():
        yield (
            f"The traces cannot identify {keys[number]}: near {point.values[number]:.4g}, their "
            "likelihood hardly depends on it."
        )
    for number in np.flatnonzero(on_limit).tolist():
        yield (
            f"The estimate of {keys[number]} sits on the limit of its range, at "
            f"{round(point.values[number], 7):g}. The usual interval does not hold there."
        )


_DIFFERENT_STARTS = (
    "The attacker types start in different places, but the likelihood does not count where an "
    "episode starts. That can bias the estimates, and above all the weights."
)


def _starts_differ(problem: Problem) -> bool:
    return len({repr(kind.start) for kind in problem.spec.attacker_types()}) > 1
