"""From a problem to a defense, its figures and its bound."""

import time
from dataclasses import fields, replace
from typing import Any, Literal

import numpy as np
import optax

from decoyjax.game.evaluation import assess
from decoyjax.game.game import game_of, in_float64
from decoyjax.game.problem import Problem
from decoyjax.game.records import Outcome, Result
from decoyjax.methods.certificate import Certificate
from decoyjax.methods.finish import Finisher, finisher_for
from decoyjax.methods.gradient import search_gradient
from decoyjax.methods.irl import search_irl
from decoyjax.methods.jobs import Job, run
from decoyjax.methods.options import Options, Progress
from decoyjax.methods.placement import all_placements, search_placements
from decoyjax.methods.search import Search

TIME_LIMIT = 60.0


@in_float64
def design(
    problem: Problem,
    *,
    method: Literal["gradient", "irl"] = "gradient",
    starts: int | None = None,
    seed: int = 0,
    steps: int | None = None,
    learning_rate: float | None = None,
    certify: float | None = None,
    time_limit: float | None = None,
    barrier: float | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    optimizer: optax.GradientTransformation | None = None,
    progress: Progress | None = None,
) -> Result:
    """The best defense found, with a proven bound on any other.

    Args:
        method: "gradient" climbs the defender's value. "irl" is the paper's method.
        starts: How many starts. By default it follows the levers and the size of the model.
        steps: Optimizer steps for each stage of a climb, or for each IRL projection.
        learning_rate: The first step, as a share of the largest target reward.
        certify: Tighten `upper_bound` until it is within this gap of the defender's value.
        time_limit: Seconds after which the certificate settles for the gap it has.
        barrier: The paper's t, which divides the log barrier. This and the next three are for irl.
        rounds: The most rounds of projection and improvement.
        tolerance: A start stops once a round changes its value by no more than this.
        optimizer: Replaces Adam in the projection.
        progress: Called with the name of a stage and the share of it that is done.
    """
    arguments: dict[str, Any] = locals()
    options = Options.parse({key: arguments[key] for key in Options.model_fields})
    return run(design_job(problem, options, progress))


def design_job(problem: Problem, options: Options, progress: Progress | None = None) -> Job[Result]:
    """`design` as a job, which must be driven in float64."""
    options.check(problem)
    game = game_of(problem)
    levers, search = game.levers, Search(game, options, progress)
    search.report("Solving the undefended attack", 0)
    baseline = assess(game, levers.plan(None))
    placements = all_placements(search)

    if options.method == "irl":
        best = Finisher(search, (yield from search_irl(search)))
    elif levers.choosing:
        best = yield from finisher_for(search, (yield from search_placements(search, placements)))
    else:
        best = yield from finisher_for(
            search, (yield from search_gradient(search, levers.placing()))
        )

    bound = search.bound
    if placements is not None and (options.certify or _worth_branching(search, placements)):
        bound = min(bound, (yield from _certify(search, best, placements)))
    plan, margin = best.finish()
    search.report("Scoring the defense", 0)
    result = assess(game, plan)
    gap = bound - result.defender_value
    if options.certify and gap > options.certify:
        reason = _why_not_certified(options, placements)
        search.notes.append(f"The proved gap is {gap:.3g}, not {options.certify:g}: {reason}.")
    return replace(
        result,
        converged=result.converged and baseline.converged,
        method=options.method,
        upper_bound=bound,
        margin=margin,
        baseline=Outcome(
            **{field.name: getattr(baseline, field.name) for field in fields(Outcome)}
        ),
        placement=("greedy" if placements is None else "enumeration") if levers.choosing else None,
        certified=gap <= options.certify if options.certify else None,
        history=search.history,
        notes=search.notes,
    )


def _worth_branching(search: Search, placements: np.ndarray) -> bool:
    """Whether to run a little branch and bound unasked."""
    game = search.game
    only_one_defense = len(placements) == 1 and np.array_equal(*game.levers.bounds(placements))
    # A nearly rational attacker leaves plateaus that no climb can cross.
    cold = min(float(view.temperature) for view in game.views) < 3e-3 * game.levers.scale
    return search.cost < 2e-3 and (only_one_defense or (cold and search.options.method != "irl"))


def _certify(search: Search, best: Finisher, placements: np.ndarray) -> Job[float]:
    """Branch and bound, which also hands `best` any better defense that it comes across."""
    gap, limit = search.options.certify, search.options.time_limit or TIME_LIMIT
    deadline = time.monotonic() + limit if gap else np.inf
    certificate = Certificate(search, placements, gap or 1e-6 * search.game.stakes)
    corners = 200
    while True:
        unfinished = certificate.refine(best.value, corners, deadline)
        yield from best.learn(certificate)
        # Unasked, it only hunts for a better defense, within a count so that runs repeat.
        if not unfinished or time.monotonic() > deadline or (not gap and corners >= 800):
            return certificate.bound
        corners *= 2


def _why_not_certified(options: Options, placements: np.ndarray | None) -> str:
    if placements is None:
        return "there are too many placements to bound one by one"
    if options.method == "irl":
        return "method gradient may find a better defense"
    return "the certificate ran out of time or of precision"
