"""Seeds from the linear relaxation against an attacker who takes his likeliest path.

A real one need not, so this program bounds nothing.
"""

from functools import partial

import numpy as np

from decoyjax.game.evaluation import view_of
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.visits import Chain
from decoyjax.methods.bounds.interdiction import Interdiction, rows_in
from decoyjax.methods.bounds.rows import HEADROOM, Loss, Measures, Values, best_values
from decoyjax.methods.tuning import SeedTuning
from decoyjax.problem.allocation import Selection
from decoyjax.problem.endings import Ending
from decoyjax.problem.limits import Limits

_USED = 1e-6


def rounded(
    evaluator: Evaluator, limits: Limits, tuning: SeedTuning, *, integer: bool
) -> list[Selection]:
    """The relaxation's largest entries within the limits, and all that are above one half.

    With `integer`, the entries that it uses are also a short list for the integer program.
    """
    if rows_in(evaluator) > tuning.relaxed_rows or not limits.offered.any():
        return []
    model = Interdiction(evaluator, limits, partial(_loss, evaluator))
    if (point := model.program.relax(model.loss).point) is None:
        return []
    x = point[model.x] * limits.offered
    support = np.argsort(-x, kind="stable")[: np.count_nonzero(x > _USED)]
    found = [limits.first_of(support), tuple(np.flatnonzero(x > 0.5).tolist())]
    split = np.count_nonzero(x[support] < 1 - _USED)
    if integer and 1 < split <= tuning.short_list and rows_in(evaluator) <= tuning.integer_rows:
        model.program.fix(model.x[limits.offered & (x <= _USED)], 0)
        point = model.program.minimise(model.loss, 1e-3, node_limit=tuning.nodes).point
        if point is not None:
            found.append(limits.first_of(np.flatnonzero(point[model.x] * limits.offered > 0.5)))
    return found


def _loss(evaluator: Evaluator, number: int, measures: Measures) -> Loss:
    problem, space = evaluator.problem, evaluator.space
    chain = Chain(view_of(measures.follower, space.split(np.zeros(space.size))))
    reward = 1.0 * (chain.ending == Ending.TARGET)[chain.state_of_choice]
    high = best_values(chain, reward, problem.spec.defender_discount, 0) * (1 + 1e-3) + HEADROOM
    # The limits only shape the rows. As bounds, values that had not settled would be infeasible.
    variables = measures.program.variables(np.zeros(len(high)), 1)
    values = Values(measures, chain, problem.spec.defender_discount, variables, 0, high)
    values.best_responses(reward)
    return Loss(variables, problem.value_scale * chain.initial, -max(problem.ending_weights), False)
