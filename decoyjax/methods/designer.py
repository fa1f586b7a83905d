"""From a problem to a defense, its figures and its bound."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from decoyjax.errors import InputError, located
from decoyjax.game.evaluation import with_coverage
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.game import AttackerModels, Game, Objective
from decoyjax.game.precision import in_float64
from decoyjax.methods.base import Method, name_of, refines
from decoyjax.methods.bounds import control
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.bounds.price import least_price
from decoyjax.methods.bounds.tightening import TIME_LIMIT, tighten
from decoyjax.methods.common import Progress
from decoyjax.methods.flows.unclosed import unclosed_paths
from decoyjax.methods.options import Options
from decoyjax.methods.search import Search
from decoyjax.methods.tuning import Tuning, expected_solves
from decoyjax.problem.limits import Limits
from decoyjax.problem.problem import Problem
from decoyjax.problem.records import GOAL_MISSED, Outcome, Result
from decoyjax.problem.space import SLACK

_SLACK = 1e-5
"""A method's answer may be infeasible by this share of the reward scale, for float32's sake."""


def design(
    problem: Problem,
    *,
    method: str | Method = "gradient",
    objective: Objective | None = None,
    attacker_model: AttackerModels | None = None,
    seed: int = 0,
    certify: float | None = None,
    time_limit: float | None = None,
    batch_size: int | None = None,
    precision: Literal["float32", "float64"] = "float64",
    progress: Progress | None = None,
    starts: int | None = None,
    steps: int | None = None,
    learning_rate: float | None = None,
    optimizer: Any = None,
    barrier: float | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    **settings: Any,
) -> Result:
    """Search for the best defense, and bound how much better any other could be.

    It runs on the host, and calls compiled programs. A setting that is None keeps its default.

    Args:
        problem: The problem.
        method: "gradient" climbs the objective, and "irl" is the paper's method. A `Method` of your
            own may be given too.
        objective: A function `objective(game, x)`, to maximise in place of the defender's value.
        attacker_model: A function `attacker_model(view)` that replaces the best response.
        seed: Seeds all random choices. The same seed gives the same answer.
        certify: Tighten `upper_bound` until it is within this gap of the defender's value.
        time_limit: Seconds after which `certify` settles for the gap it has, by default 60.
        batch_size: How many solves share one vmap. By default it follows the device.
        precision: The float type of the search. The result is always scored in float64.
        progress: Called with the name of a stage and the share of it that is done.
        starts: How many defenses the search starts from.
        steps: Optimizer steps at each temperature, or for "irl" in each projection.
        learning_rate: The first step, as a share of the largest target reward.
        optimizer: An optax optimizer, or the name of one.
        barrier: For "irl", the paper's t, which divides the log barrier on the budget.
        rounds: For "irl", the most rounds of each start.
        tolerance: For "irl", a start stops once a round changes its value by at most this share of
            the largest objective weight.
        **settings: Any other setting of the method, such as `effort` or `initial_defenses`.

    Returns:
        The best defense found, its figures, and an `upper_bound` where one is known. Check
        `converged`, and read `notes`.

    Raises:
        InputError: If there is nothing to design, a budget is missing, a setting is wrong, or the
            method cannot serve the problem.

    Examples:
        >>> import decoyjax as dj
        >>> result = dj.design(dj.load_problem("configs/paper/attack_graph.toml"))
        >>> print(f"{result.defender_value:.3f} {result.upper_bound:.3f}")
        0.655 0.655
    """
    common = {"starts": starts, "steps": steps, "learning_rate": learning_rate}
    common |= {"optimizer": optimizer, "barrier": barrier, "rounds": rounds, "tolerance": tolerance}
    shared = {"seed": seed, "certify": certify, "time_limit": time_limit}
    shared |= {"batch_size": batch_size, "precision": precision}
    own = {"objective": objective, "attacker_model": attacker_model}
    options = Options.parse({"method": method, **shared, **own, **common, **settings})
    return run_design(problem, options, progress)


@in_float64
def run_design(
    problem: Problem,
    options: Options,
    progress: Progress | None = None,
    *,
    swept: bool = False,
    tuning: Tuning | None = None,
) -> Result:
    """The programs of a design that is `swept` serve many, which repays compiling them well."""
    options.check(problem)
    shared, space, goal = options.shared, problem.space, problem.spec.objective.max_breach
    work = expected_solves(
        space.continuous, space.size - space.continuous, certify=bool(shared.certify)
    )
    batching = {"precision": shared.precision, "batch_size": shared.batch_size}
    work = np.inf if swept else work

    def evaluator_of(problem: Problem) -> Evaluator:
        game = Game.from_problem(
            problem, objective=shared.objective, attacker_model=shared.attacker_model
        )
        return Evaluator(problem, game, expected_solves=work, progress=progress, **batching)

    # A goal is about the breach, whatever the objective weighs.
    evaluator, aim = (
        evaluator_of(problem),
        problem if goal is None else problem.with_breach_objective(),
    )
    search = Search(evaluator if aim is problem else evaluator_of(aim), shared.seed, tuning)
    search.report("Solving the undefended attack", 0)
    with located(problem.source):
        baseline, vector = _undefended(evaluator), _checked(search, options.method)
        result = (_bounded if goal is None else _priced)(search, evaluator, options, vector)
        margin = _margin(evaluator, space.encode(result.defense))
    return replace(
        with_coverage(problem, result, paths=not swept),
        converged=result.converged and baseline.converged,
        method=name_of(options.method),
        margin=margin,
        baseline=baseline,
        placement=search.placement,
        history=search.history,
        starts=search.starts,
        explored=search.explored,
        notes=search.notes,
    )


def _bounded(search: Search, evaluator: Evaluator, options: Options, vector: np.ndarray) -> Result:
    """The result, with a bound on the value of any other defense."""
    method, wanted = options.method, options.shared.certify
    incumbent = Incumbent(
        evaluator, vector, partial(_refined, search, method) if refines(method) else None
    )
    bound, why = 0.0, None
    if not _without_breach(evaluator, vector):
        bound, why = tighten(incumbent, search.bound, options.shared, search.tuning.proof)
    search.report("Scoring the defense", 0)
    result = evaluator.result(incumbent.vector)
    gap = bound - result.defender_value
    if wanted and gap > wanted:
        proved = (
            f"The proved gap is {gap:.3g}, not {wanted:g}" if gap < np.inf else "No gap is proved"
        )
        if why is None and not refines(method):
            why = f"method gradient may find a better defense than {name_of(method)}"
        search.note(f"{proved}: {why or 'the certificate ran out of time or of precision'}.")
    certified = bool(gap <= wanted) if wanted else None
    return replace(result, upper_bound=bound if bound < np.inf else None, certified=certified)


def _without_breach(evaluator: Evaluator, vector: np.ndarray) -> bool:
    """Then 0 bounds the value, and nothing need be solved to prove it."""
    plain = evaluator.problem.counts_only_breaches and not control.why_unusable(evaluator)
    return plain and evaluator.value(vector) == 0


def _priced(search: Search, evaluator: Evaluator, options: Options, vector: np.ndarray) -> Result:
    """The result, with a bound on the price of any defense that meets the goal."""
    result, shared, tuning = evaluator.result(vector), options.shared, search.tuning.proof
    price = (result.price or 0.0) if result.goal_met else np.inf
    seconds = shared.certify and (shared.time_limit or TIME_LIMIT)
    least = least_price(search.evaluator, price, tuning, seconds)
    unasked = shared.model_copy(update={"certify": None})
    own = Incumbent(evaluator, vector)
    bound = tighten(own, control.bound(evaluator), unasked, replace(tuning, cut_rows=0))[0]
    if not result.goal_met:
        lowest = bound
        if search.evaluator is not evaluator:
            lowest = tighten(Incumbent(search.evaluator, vector), search.bound, unasked, tuning)[0]
        note = _missed(search.problem, least, -lowest / search.problem.value_scale)
        unused = result.converged and not any(
            one.target_probability for one in (result, *result.attackers.values())
        )
        search.note(
            note
            + " No attacker takes the paths that are left, but a goal of 0 counts them." * unused
        )
    certified = bool(price - least <= shared.certify) if shared.certify else None
    return replace(result, upper_bound=bound, least_price=least, certified=certified)


def _missed(problem: Problem, least: float, lowest_breach: float) -> str:
    goal = problem.spec.objective.max_breach or 0.0
    if least == np.inf:
        why = "It is proved to be out of reach of these measures, at any price"
    elif least > Limits.of(problem.space).most_price * SLACK:
        why = f"It is proved to be out of reach within these limits, and to cost at least {least:g}"
    elif lowest_breach > goal:
        why = "It is proved to be out of reach within these limits"
    else:
        why = "It is not proved to be out of reach, so a longer search may meet it"
    text = f"{GOAL_MISSED}, and this plan has the lowest breach found. {why}."
    return f"{text} {unclosed_paths(problem)}".strip()


def _refined(
    search: Search, method: Method, vector: np.ndarray, suggestions: Sequence[np.ndarray]
) -> np.ndarray:
    space = search.problem.space
    x = method.refine(search, space.split(vector), [*map(space.split, suggestions)])
    return space.feasible(space.join(x))


def _undefended(evaluator: Evaluator) -> Outcome:
    """With no floor under the decoys, which `Search.evaluate` would add."""
    result = evaluator.result(evaluator.space.encode(None))
    return Outcome(**{field.name: getattr(result, field.name) for field in fields(Outcome)})


def _checked(search: Search, method: Method) -> np.ndarray:
    """The method's answer. One that is not feasible is an error, and not quietly made so."""
    if not (space := search.problem.space).size:  # A directory with nothing left to change.
        return np.zeros(0)
    x = method.search(search)
    with located(f"method {name_of(method)}"):
        vector = space.join(x)
        if vector.ndim > 1 or not np.isfinite(vector).all():
            raise InputError("search must return one x of finite numbers.")
        feasible, amounts = space.feasible(vector), slice(space.continuous)
        dropped = (vector == 1) & (feasible == 0) & (np.arange(space.size) >= space.continuous)
        in_use = space.bounds(feasible)[1][amounts] > 0
        moved = np.abs((feasible - vector)[amounts] * in_use).max(initial=0)
        if dropped.any() or moved > _SLACK * max(space.scale, vector.max()):
            raise InputError("search returned an x that is not feasible. Apply game.project to it.")
    return feasible


def _margin(evaluator: Evaluator, vector: np.ndarray) -> float | None:
    if not (all(one.rational for one in evaluator.exact.followers) and evaluator.space.lures.stop):
        return None
    # Loaded here because it needs scipy.optimize, which is slow to import.
    from decoyjax.methods.region import margin_at

    return margin_at(evaluator, vector)
