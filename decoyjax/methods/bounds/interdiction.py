"""The choice of measures as a mixed-integer program, whatever its rows for each attacker type."""

from collections.abc import Callable

import numpy as np

from decoyjax.game.evaluator import Evaluator
from decoyjax.game.levers import Lever
from decoyjax.methods.bounds.milp import Program
from decoyjax.methods.bounds.rows import Loss, Measures
from decoyjax.problem.limits import Limits
from decoyjax.problem.space import SLACK


class Interdiction:
    """`x`, `loss` and `price` are variables of `program`.

    The defender's loss counts from her best weight, in units of the value scale.
    """

    def __init__(
        self, evaluator: Evaluator, limits: Limits, loss_of: Callable[[int, Measures], Loss]
    ) -> None:
        problem, space, self.program = evaluator.problem, evaluator.space, Program()
        program, self.best, self.scale = (
            self.program,
            max(problem.ending_weights),
            problem.value_scale,
        )
        self.x = program.variables(
            space.lower, np.maximum(space.lower, limits.offered), binary=True
        )
        for span, budget in (pair for pair in limits.budgets if np.isfinite(pair[1])):
            program.add(program.rows([-budget * SLACK]), self.x[span], -space.price[span])
        most = (space.price * limits.offered)[space.measures].sum()
        self.loss, self.price = program.variables([0, 0], [2, most]).tolist()
        row = program.rows([0])
        program.add(row, self.price, 1)
        program.add(row, self.x[space.measures], -space.price[space.measures])
        self.caps = program.rows([-2, -most])
        """The rows that cap `loss` and `price`, at minus their floors."""
        program.add(self.caps, [self.loss, self.price], -1)
        x = {lever.key: self.x[space.span(lever.key)] for lever in in_use(evaluator, limits)}
        followers = evaluator.exact.followers
        losses = [loss_of(n, Measures(program, one, x)) for n, one in enumerate(followers)]
        for mix in evaluator.exact.mixture.bounding_weights():
            row = program.rows(
                [(self.best + mix @ [loss.constant for loss in losses]) / self.scale]
            )
            program.add(row, self.loss, 1)
            for loss, weight in zip(losses, mix, strict=True):
                program.add(row, loss.variables, -weight * loss.coefficients / self.scale)
        self.exact = all(loss.exact for loss in losses)
        self.whole = all(loss.variables.size for loss in losses)
        """Whether every type has rows."""

    def value(self, loss: float) -> float:
        return float(self.best - loss * self.scale)


def in_use(evaluator: Evaluator, limits: Limits) -> list[Lever]:
    """Those that have a member which is in place, or can be chosen."""
    used = evaluator.space.split(limits.offered | (evaluator.space.lower > 0))
    return [
        lever for lever in evaluator.problem.levers if used[lever.key].any() or not lever.binary
    ]


def rows_in(evaluator: Evaluator) -> int:
    """About how large the program would be."""
    return sum(follower.mdp.num_choices for follower in evaluator.exact.followers)
