"""Mixed-integer programs that bound the defender's loss from below, over tripwires and fixes.

Each holds the true values of every defense as a feasible point, so its optimum is a bound. It is
exact for an attacker whose plan no measure changes, and for a rational one who sees everything
and wins what the defender loses. docs/certificate.md has the derivations.
"""

import time
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decoyjax.game.attacker import Attacker
from decoyjax.game.compiling import compiled, for_a_few_solves
from decoyjax.game.endings import Ending
from decoyjax.game.evaluation import response_to, view_of
from decoyjax.game.follower import Follower
from decoyjax.game.levers import Fixes, Tripwires
from decoyjax.game.responses import Custom, Indifferent, best_choices
from decoyjax.game.view import View
from decoyjax.game.visits import Chain
from decoyjax.methods.bounds.incumbent import Incumbent
from decoyjax.methods.bounds.milp import Program
from decoyjax.methods.search import Search

_ALLOWANCE = 5e-7
"""For HiGHS's tolerances, as a share of the stakes."""
_HEADROOM = 1e-8
"""Added to computed values that serve as upper limits, for their own error."""
_LEAST_SECONDS = 1e-3


class _Loss(NamedTuple):
    """constant + coefficients @ variables"""

    variables: np.ndarray
    coefficients: np.ndarray
    constant: float
    exact: bool


def obstacle(search: Search) -> str | None:
    if any(lever.key not in (Fixes.key, Tripwires.key) for lever in search.problem.levers):
        return "the programs serve tripwires and fixes alone"
    if not any(_Builder.kind(search, number) for number in range(len(search.problem.attackers))):
        return _INEXACT
    return None


_INEXACT = (
    "the proof is exact only for tripwires against attackers who do not see them, and for a "
    "rational aware attacker who wins what the defender loses"
)


def prove(incumbent: Incumbent, gap: float, deadline: float) -> tuple[float, str | None]:
    search, space, program = incumbent.search, incumbent.search.problem.space, Program()
    search.report("Certifying", 0)
    x = program.variables(space.lower, space.upper, binary=True)
    for group in space.groups:
        program.add(program.rows([-group.budget]), x[group.span], -space.price[group.span])
    losses = [
        _Builder(search, number, program, x).loss() for number in range(len(search.game.attackers))
    ]
    # The total counts from her best weight, so that it is never negative.
    best, stakes = max(search.problem.spec.ending_weights), search._stakes
    (total,) = program.variables([0], np.inf)
    weights = np.asarray(search._exact._weights)
    for mix in np.eye(len(losses)) if search._exact._worst_case else [weights]:
        row = program.rows([(best + mix @ [loss.constant for loss in losses]) / stakes])
        program.add(row, total, 1)
        for loss, weight in zip(losses, mix, strict=True):
            program.add(row, loss.variables, -weight * loss.coefficients / stakes)
    relative_gap = gap / 2 / max(best - incumbent.value, gap)
    solved = program.minimise(total, relative_gap, max(deadline - time.monotonic(), _LEAST_SECONDS))
    if solved.point is not None:
        incumbent.offer([space.rounded(solved.point[x])])
    exact = all(loss.exact for loss in losses)
    return best - (solved.lower_bound - _ALLOWANCE) * stakes, None if exact else _INEXACT


@dataclass(frozen=True)
class _Builder:
    """The rows for one attacker type."""

    search: Search
    number: int
    program: Program
    x: np.ndarray

    @staticmethod
    def kind(search: Search, number: int) -> str | None:
        problem, attacker = search.problem, search.problem.attackers[number]
        open_levers = [lever for lever in problem.levers if _can_vary(search, lever.key)]
        if not any(lever.share_seen(attacker) for lever in open_levers):
            # His own model could use what really happens, and a seen tripwire is not zeroed below.
            custom = isinstance(search._exact._followers[number].model, Custom)
            return (
                None if custom or (attacker.aware and problem.spec.defense.tripwires) else "fixed"
            )
        sees_all = all(lever.share_seen(attacker) for lever in problem.levers)
        return "opposed" if sees_all and _opposed(search, number) else None

    @property
    def follower(self) -> Follower:
        return self.search._exact._followers[self.number]

    def loss(self) -> _Loss:
        match self.kind(self.search, self.number):
            case "fixed":
                return self._against_a_fixed_plan()
            case "opposed":
                return self._against_an_opponent()
        return _Loss(
            np.zeros(0, int), np.zeros(0), -max(self.search.problem.spec.ending_weights), False
        )

    def _against_a_fixed_plan(self) -> _Loss:
        """B(s) = what being caught at once would gain her = reward + discount * P surviving B."""
        space, spec, program = self.search.problem.space, self.search.problem.spec, self.program
        vector = space.encode(None)
        vector[space.span(Tripwires.key)] = 0
        view = view_of(self.follower, space.split(vector))
        chain, weights, discount = Chain(view), spec.ending_weights, spec.defender_discount
        caught, size = weights[Ending.TRIPWIRE], len(chain.initial)
        mixing, owner = self._plans(view, chain)
        going = mixing @ (chain.transitions @ np.ones(size))
        earned = mixing @ np.asarray(view.defender_reward)
        reward = np.asarray(caught * (1 - discount * going) - earned)
        low, high = min(caught - max(weights), 0), np.full(size, caught - min(weights))
        choosing = np.bincount(owner, minlength=size)[owner] > 1
        if low == 0 and not choosing.any():
            high = np.fmin(high, caught - chain.defender_values(mixing.sum(axis=0)) + _HEADROOM)
        idle = np.bincount(owner, minlength=size) == 0
        value = program.variables(np.where(idle, caught, low), np.where(idle, caught, high))
        rows = self._backups(chain, mixing, owner, reward, discount, value, low, high)
        if choosing.any():
            # A tie goes to the defender, so only the row of the choice that she picks must hold.
            waived = program.variables(np.zeros(choosing.sum()), 1, binary=True)
            program.add(rows[choosing], waived, 2 * (high.max() - low) + np.abs(reward).max())
            states, counts = np.unique(owner[choosing], return_counts=True)
            program.add(
                program.rows(1 - counts)[np.searchsorted(states, owner[choosing])], waived, -1
            )
        return _Loss(value, chain.initial, -caught, True)

    def _plans(self, view: View, chain: Chain) -> tuple[sparse.csr_array, np.ndarray]:
        """[plans, C] his policy in each state, or each of his tied choices. And their states."""
        owner = chain.state_of_choice
        if self.follower.rational:
            solution = response_to(Indifferent(), view)
            tied = compiled(best_choices, for_a_few_solves(view._undefended))(view, solution)[0]
            chosen = np.flatnonzero(tied)
            return sparse.eye_array(len(owner), format="csr")[chosen], owner[chosen]  # pyright: ignore[reportIndexIssue]
        policy = np.asarray(response_to(self.follower.model, view).policy)
        states, plan = np.unique(owner, return_inverse=True)
        return sparse.csr_array((policy, (plan, np.arange(len(owner))))), states

    def _against_an_opponent(self) -> _Loss:
        """V(s) >= Q(s, a) for each action that is not fixed. His value is at most his prize."""
        problem, program = self.search.problem, self.program
        attacker, spec = problem.attackers[self.number], problem.spec
        view = view_of(self.follower, problem.space.split(np.zeros(problem.space.size)))
        chain, prize, discount = Chain(view), max(attacker.targets.values()), spec.discount
        owner, reward = chain.state_of_choice, np.asarray(view.reward) / prize
        low, high = _least_value(attacker, discount) / prize, np.ones(len(chain.initial))
        if low == 0:
            payoff = np.maximum(np.asarray(self.follower.payoff), 0)
            free = response_to(Indifferent(), replace(view, reward=payoff))
            high = np.asarray(free.value) / prize + _HEADROOM if free.converged else high
        idle = np.bincount(owner, minlength=len(high)) == 0
        value = program.variables(np.where(idle, 0, low), high)
        each = sparse.eye_array(len(owner), format="csr")
        rows = self._backups(chain, each, owner, reward, discount, value, low, high)  # pyright: ignore[reportArgumentType]
        if (fixes := self._links(Fixes.key)) is not None:
            members, entries, effect = fixes
            staying = _staying(chain)
            most = reward + discount * (chain.transitions @ high - staying * high[owner])
            slack = np.maximum(most / np.maximum(1 - discount * staying, _HEADROOM) - low, 0)
            for layer in members:
                covered = np.flatnonzero(layer < len(entries))
                program.add(rows[covered], entries[layer[covered]], slack[covered])
            if effect < 1:
                passing = (1 - effect) ** (members < len(entries)).sum(axis=0)
                self._backups(chain, each, owner, reward, discount, value, low, high, passing)  # pyright: ignore[reportArgumentType]
        stake = -spec.objective.target
        return _Loss(value, stake * chain.initial, 0.0, _zero_sum(self.search, attacker))

    def _backups(
        self,
        chain: Chain,
        mixing: sparse.csr_array,
        owner: np.ndarray,
        reward: np.ndarray,
        discount: float,
        value: np.ndarray,
        low: float,
        high: np.ndarray,
        passing: np.ndarray | float = 1.0,
    ) -> np.ndarray:
        """A row value >= reward + discount * E(value on arrival) for each row of `mixing`.

        Retries are solved for, which makes the rows far tighter.
        """
        steps = chain.transitions.tocoo()
        moving = chain.state_of_choice[steps.row] != steps.col
        arrival = self._arrivals(steps.col, value, low, high)
        moves = sparse.csr_array(
            (steps.data * moving, (steps.row, arrival)),
            (len(chain.state_of_choice), self.program.size),
        )
        moves = sparse.coo_array(mixing @ moves)
        leaving = 1 - discount * (1 - passing * (1 - mixing @ _staying(chain)))
        unit = np.where(leaving > _HEADROOM, leaving, 1)
        rows = self.program.rows(reward / unit)
        self.program.add(rows, value[owner], leaving / unit)
        self.program.add(
            rows[moves.row], moves.col, -moves.data * (discount * passing / unit)[moves.row]
        )
        return rows

    def _arrivals(
        self, next_state: np.ndarray, value: np.ndarray, low: float, high: np.ndarray
    ) -> np.ndarray:
        """[T] a variable u >= (1 - catch x) v for each tripwire in turn, as two linear rows."""
        arrival, program = value[next_state], self.program
        if (tripwires := self._links(Tripwires.key)) is None:
            return arrival
        members, entries, catch = tripwires
        for layer in members[:, : len(arrival)]:
            at = np.flatnonzero(layer < len(entries))
            pairs, first, which = np.unique([arrival[at], layer[at]], True, True, axis=1)
            before, x, most = (
                pairs[0],
                entries[pairs[1]],
                np.maximum(high[next_state[at[first]]], 0),
            )
            after = program.variables(low, most)
            for floor, on_value, on_x in [
                (0, 1, catch * most),
                (catch * low, 1 - catch, catch * low),
            ]:
                rows = program.rows(np.full(len(after), floor))
                for variables, coefficients in [(after, 1), (before, -on_value), (x, on_x)]:
                    program.add(rows, variables, coefficients)
            arrival[at] = after[which.ravel()]
        return arrival

    def _links(self, key: str) -> tuple[np.ndarray, np.ndarray, float] | None:
        """A lever's members on each transition or choice, their variables, and their chance."""
        for link in self.follower.links:
            if link.lever.key == key:
                links = getattr(link.arrays, "choices", link.arrays)
                return (
                    np.asarray(links.members),
                    self.x[self.search.problem.space.span(key)],
                    float(links.chance),
                )
        return None


def _staying(chain: Chain) -> np.ndarray:
    steps = chain.transitions.tocoo()
    loops = chain.state_of_choice[steps.row] == steps.col
    return np.bincount(steps.row, steps.data * loops, len(chain.state_of_choice))


def _can_vary(search: Search, key: str) -> bool:
    space = search.problem.space
    span = space.span(key)
    budget = next(
        group.budget for group in space.groups if group.span.start <= span.start < group.span.stop
    )
    return bool(((space.lower[span] == 0) & (space.price[span] <= budget)).any())


def _least_value(attacker: Attacker, discount: float) -> float:
    """Under any defense."""
    cost = attacker.graph.cost.max(initial=0)
    if not cost or (attacker.can_quit and not attacker.temperature):
        return 0.0
    return -cost / (1 - discount) if discount < 1 else -np.inf


def _opposed(search: Search, number: int) -> bool:
    """Whether the defender loses at least in proportion to the attacker's value."""
    spec, attacker = search.problem.spec, search.problem.attackers[number]
    least, fixes = _least_value(attacker, spec.discount), spec.defense.fixes
    return bool(
        not isinstance(search._exact._followers[number].model, Custom)
        and not (attacker.shannon and attacker.temperature)
        and max(spec.ending_weights) == 0 > spec.objective.target
        and spec.defender_discount >= spec.discount
        and max(attacker.targets.values()) > 0 <= attacker.graph.cost.min(initial=0)
        and (least == 0 or (least > -np.inf and (fixes is None or fixes.effect == 1)))
    )


def _zero_sum(search: Search, attacker: Attacker) -> bool:
    spec = search.problem.spec
    return (
        not attacker.temperature
        and not attacker.graph.cost.any()
        and len({*attacker.targets.values()}) == 1
        and np.count_nonzero(spec.ending_weights) == 1
        and spec.defender_discount == spec.discount
    )
