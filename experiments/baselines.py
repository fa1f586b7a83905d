"""What a researcher would write in SciPy: a search for amounts, and choices of measures.

They share no solver with the library, and serve as its baselines.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import decoyjax as dj

_TOL = 1e-8


class Attack(NamedTuple):
    """One attacker's MDP, with a row of `P` for each choice."""

    P: Any
    owner: np.ndarray
    first: np.ndarray
    """Each state's first choice. Every state has one."""
    initial: np.ndarray

    @classmethod
    def of(cls, response: dj.Response) -> tuple["Attack", np.ndarray]:
        """And where each of its choices was in `response`, or -1 for one added to a dead end."""
        idle = np.setdiff1d(np.arange(len(response.states)), response.state_of_choice)
        owner = np.append(response.state_of_choice, idle)
        order = np.argsort(owner, kind="stable")
        P = sparse.vstack(
            [response.transitions, sparse.csr_array((len(idle), len(response.states)))]
        )
        first = np.searchsorted(owner[order], np.arange(len(response.states)))
        source = np.where(order < len(response.policy), order, -1)
        return cls(sparse.csr_array(P)[order], owner[order], first, response.initial), source

    def backup(self, q: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
        best = np.maximum.reduceat(q, self.first)
        weight = np.exp((q - best[self.owner]) / t)
        total = np.add.reduceat(weight, self.first)
        return best + t * np.log(total), weight / total[self.owner]

    def chain(self, policy: np.ndarray) -> Any:
        offsets = np.append(self.first, len(policy))
        return sparse.csr_array((policy, np.arange(len(policy)), offsets)) @ self.P


def slsqp_design(problem: dj.Problem, starts: int = 12, seed: int = 0) -> dj.Defense:
    """SLSQP from several starts, cooled through 10t, 3t and t, on a sparse LU with the gradient in
    closed form. It serves decoys and hardening against one soft attacker with relative entropy.
    """
    spec, base, rng = problem.spec, dj.best_response(problem), np.random.default_rng(seed)
    attack, source = Attack.of(base)
    budget, most = spec.defense.budget or 0, spec.defense.max_cost or 1
    levers = [("decoys", name, budget) for name in spec.defense.decoys]
    levers += [("costs", entry.name, most) for entry in spec.defense.hardening]
    effects = _effects(problem, tuple(levers))[:, source] * (source >= 0)
    payoff, score = (
        np.append(x, 0)[source] for x in (base.payoff, base.decoys[base.state_of_choice])
    )
    log_width, identity = (
        np.log(np.bincount(attack.owner))[attack.owner],
        sparse.eye_array(len(attack.first)),
    )
    value, discount = np.zeros(len(attack.first)), spec.discount

    def loss(x: np.ndarray, t: float) -> tuple[float, np.ndarray]:
        reward = payoff + x @ effects - t * log_width
        while True:  # Newton's method, from the last solution.
            improved, policy = attack.backup(reward + discount * (attack.P @ value), t)
            lu = splu(sparse.csc_array(identity - discount * attack.chain(policy)))
            if np.abs(improved - value).max() < _TOL * t:
                break
            value[:] += lu.solve(improved - value)
        hers, visits = (
            lu.solve(np.add.reduceat(policy * score, attack.first)),
            lu.solve(attack.initial, "T"),
        )
        advantage = score + discount * (attack.P @ hers) - hers[attack.owner]
        direct = visits[attack.owner] * policy * advantage / t
        through_values = lu.solve(discount * (attack.P.T @ direct), "T")
        return -attack.initial @ hers, -effects @ (direct + through_values[attack.owner] * policy)

    decoys = np.array([kind == "decoys" for kind, _, _ in levers], float)
    spend = {"type": "ineq", "fun": lambda x: budget - decoys @ x, "jac": lambda _: -decoys}
    bounds, reached = [(0, cap) for _, _, cap in levers], []
    for number in range(starts):
        x, count = most * rng.random(len(levers)), int(decoys.sum())
        x[:count] = budget * (
            np.eye(count)[number] if number < count else rng.dirichlet(np.ones(count))
        )
        for t in np.array([10, 3, 1]) * base.temperature:
            x = optimize.minimize(loss, x, (t,), "SLSQP", True, bounds=bounds, constraints=spend).x
        x = np.clip(x, 0, [cap for _, _, cap in levers])
        x[:count] *= min(1, budget / max(x[:count].sum(), _TOL))
        reached.append((loss(x, base.temperature)[0], x))
    amounts = dict(zip(levers, min(reached, key=lambda pair: pair[0])[1].tolist(), strict=True))
    rewards, costs = (
        {n: y for (k, n, _), y in amounts.items() if k == key} for key in ("decoys", "costs")
    )
    return dj.Defense(rewards, costs)


_EFFECTS: dict[Any, np.ndarray] = {}


def _effects(problem: dj.Problem, levers: tuple[tuple[str, str, float], ...]) -> np.ndarray:
    """[levers, C] the change in each reward. Like building a model, it is not timed."""
    if problem not in _EFFECTS:
        base = dj.best_response(problem).payoff
        each = [dj.best_response(problem, {kind: {name: cap}}).payoff for kind, name, cap in levers]
        _EFFECTS[problem] = (np.array(each) - base) / np.array([[cap] for _, _, cap in levers])
    return _EFFECTS[problem]


class Choice(NamedTuple):
    tripwires: tuple[int, ...] = ()
    fixes: tuple[int, ...] = ()


@dataclass
class Chooser:
    """Tripwires on any state and full fixes of any removable action, to lower the breach.

    The attacker types must differ only in `aware`, and none may quit.
    """

    problem: dj.Problem

    def __post_init__(self) -> None:
        spec, base = self.problem.spec, dj.best_response(self.problem)
        self.base, (self.attack, source) = base, Attack.of(base)
        self.payoff, self.actions = (
            np.append(base.payoff, 0)[source],
            np.append(base.action_of_choice, -1)[source],
        )
        self.tables = (spec.defense.tripwires, spec.defense.fixes)
        self.counts = [(table and table.count) or 0 for table in self.tables]
        self.catch = spec.defense.tripwires.catch if spec.defense.tripwires else 0
        self.steps = self.attack.P.tocoo()
        self.moving = self.attack.owner[self.steps.row] != self.steps.col
        fixes = set(dj.Game.from_problem(self.problem).names.get("fixes", ()))
        removable = np.array([self._fix_name(c) in fixes for c in range(len(self.actions))])
        self.offered = (base.ending == 0, (self.actions >= 0) & removable)
        self.guesses = [np.zeros(len(base.states)) for _ in self.problem.attackers]

    def defense(self, choice: Choice) -> dj.Defense:
        tripwires = [*map(self.base.name_of, choice.tripwires)]
        return dj.Defense(tripwires=tripwires, fixes=[*map(self._fix_name, choice.fixes)])

    def random(self, rng: np.random.Generator) -> Choice:
        pairs = zip(self.offered, self.counts, strict=True)
        return Choice(*(tuple(rng.choice(np.flatnonzero(mask), n, False)) for mask, n in pairs))

    def busiest(self) -> Choice:
        """The places and edges with the most undefended traffic that ends in a breach."""
        pairs = zip(self._traffic(Choice()), self.counts, strict=True)
        return Choice(*(tuple(np.argsort(-traffic)[:count]) for traffic, count in pairs))

    def greedy(self, shortlist: int = 12) -> Choice:
        """Add the best of the busiest of each kind, and look again after each."""
        choice = Choice()
        for _ in range(sum(self.counts)):
            trials = [
                choice._replace(**{kind: (*taken, item)})
                for kind, taken, count, traffic in zip(
                    Choice._fields, choice, self.counts, self._traffic(choice), strict=True
                )
                for item in np.argsort(-traffic)[: shortlist * (len(taken) < count)]
            ]
            choice = min(trials, key=self._breach)
        return choice

    def _fix_name(self, choice: int) -> str:
        state, action = self.attack.owner[choice], self.actions[choice]
        return f"{self.base.name_of(state)}:{self.base.graph.actions[action]}"

    def _breach(self, choice: Choice) -> float:
        plays = self._plays(choice)
        return float(sum(weight * self.attack.initial @ risk for weight, _, _, _, risk in plays))

    def _traffic(self, choice: Choice) -> tuple[np.ndarray, np.ndarray]:
        places, edges = np.zeros(len(self.attack.first)), np.zeros(len(self.payoff))
        for weight, actual, policy, chain, risk in self._plays(choice):
            visits = _sweeps(sparse.csr_array(chain.T), self.attack.initial)
            flow = (weight * visits[self.attack.owner] * policy)[self.steps.row] * actual.P.data
            flow *= risk[self.steps.col] * self.moving
            places += np.bincount(self.steps.col, flow, len(places))
            edges += np.bincount(self.steps.row, flow, len(edges))
        places[[*choice.tripwires]], edges[[*choice.fixes]] = -1, -1
        return np.where(self.offered[0], places, -1), np.where(self.offered[1], edges, -1)

    def _plays(self, choice: Choice) -> list[tuple[float, Attack, np.ndarray, Any, np.ndarray]]:
        attack, t, discount = self.attack, self.base.temperature, self.base.discount
        kept, safe = np.ones(len(self.payoff)), np.ones(len(attack.first))
        kept[[*choice.fixes]], safe[[*choice.tripwires]] = 0, 1 - self.catch
        width = np.add.reduceat(kept, attack.first)[attack.owner]
        reward = np.where(kept, self.payoff, -1e9 * (width > 0)) - t * np.log(np.maximum(width, 1))
        reward -= t * np.log(np.bincount(attack.owner))[attack.owner] * (width == 0)
        believed = attack.P.data * kept[self.steps.row]
        data = (believed, believed * np.where(self.moving, safe[self.steps.col], 1))
        models = [
            attack._replace(
                P=sparse.csr_array((x, attack.P.indices, attack.P.indptr), attack.P.shape)
            )
            for x in data
        ]
        plays = []
        for attacker, value in zip(self.problem.attackers, self.guesses, strict=True):
            while True:  # Value iteration, from the last solution.
                improved, policy = attack.backup(
                    reward + discount * (models[attacker.aware].P @ value), t
                )
                change, value[:] = np.abs(improved - value).max(), improved
                if change < _TOL:
                    break
            chain = models[1].chain(policy)
            plays.append(
                (attacker.weight, models[1], policy, chain, _sweeps(chain, self.base.targets * 1.0))
            )
        return plays


def _sweeps(chain: Any, b: np.ndarray) -> np.ndarray:
    """x = b + chain x. On a directory's short paths this is quicker than an LU."""
    x = b
    while np.abs((new := b + chain @ x) - x).max() > _TOL:
        x = new
    return new
