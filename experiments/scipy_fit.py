"""A fit as a researcher would write it in SciPy. It shares no solver with the library.

It serves one soft attacker with relative entropy, on a grid or in a directory.
"""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from baselines import Attack
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import decoyjax as dj

_TOL = 1e-11
"""On the values. Finite differences need them this close."""


@dataclass
class Likelihood:
    """Each probability is a product of two factors, and all else is affine in the keys.

    Each map is a matrix that takes the keys followed by a 1.
    """

    attack: Attack
    factors: tuple[Any, Any]
    payoff: Any
    discount: Any
    temperature: Any
    counts: np.ndarray
    """Of each transition in the traces."""
    newton: bool = True
    """Or else value iteration. Both start from the last solution."""
    value: Any = None

    def __post_init__(self) -> None:
        attack = self.attack
        self.row = np.repeat(np.arange(len(attack.owner)), np.diff(attack.P.indptr))
        self.chosen = np.bincount(self.row, self.counts, len(attack.owner))
        self.log_width = np.log(np.bincount(attack.owner))[attack.owner]
        self.identity, self.seen = sparse.eye_array(len(attack.first)), self.counts > 0

    def loss(self, keys: np.ndarray, gradient: bool = False) -> Any:
        attack, keys = self.attack, np.append(keys, 1)
        P, owner, discount, t = (
            attack.P,
            attack.owner,
            self.discount @ keys,
            self.temperature @ keys,
        )
        first, second = (factor @ keys for factor in self.factors)
        P.data[:], reward = first * second, self.payoff @ keys - t * self.log_width
        while True:
            q = reward + discount * (ahead := P @ self.value)
            improved, policy = attack.backup(q, t)
            if np.abs(improved - self.value).max() < _TOL:
                break
            step = improved - self.value
            self.value += self._factorised(policy, discount).solve(step) if self.newton else step
        log_policy, seen = (q - improved[owner]) / t, self.seen
        loss = -self.chosen @ log_policy - self.counts[seen] @ np.log(P.data[seen])
        if not gradient:
            return loss
        direct = (self.chosen - policy * np.add.reduceat(self.chosen, attack.first)[owner]) / t
        back = self._adjoint(policy, discount, discount * (P.T @ direct))[owner] * policy
        in_q = direct + back
        in_p = discount * in_q[self.row] * self.value[P.indices]
        in_p[seen] += self.counts[seen] / P.data[seen]
        in_t = -(in_q @ log_policy) - in_q @ self.log_width
        slope = (in_p * second) @ self.factors[0] + (in_p * first) @ self.factors[1]
        slope += in_q @ self.payoff + (in_q @ ahead) * self.discount + in_t * self.temperature
        return loss, -slope[:-1]

    def _factorised(self, policy: np.ndarray, discount: float) -> Any:
        return splu(sparse.csc_array(self.identity - discount * self.attack.chain(policy)))

    def _adjoint(self, policy: np.ndarray, discount: float, b: np.ndarray) -> np.ndarray:
        if self.newton:
            return self._factorised(policy, discount).solve(b, "T")
        back, x, term = sparse.csr_array(discount * self.attack.chain(policy).T), b, b
        while np.abs(term := back @ term).max() > 1e-9 * np.abs(b).max():
            x = x + term
        return x

    def fit(self, start: np.ndarray, bounds: Any, enough: float, gradient: bool) -> float:
        """L-BFGS-B, stopped the moment that the log-likelihood is `enough`, which it returns."""

        def stop(intermediate_result: Any) -> None:
            if -intermediate_result.fun >= enough:
                raise StopIteration

        self.value, options = np.zeros(len(self.attack.first)), {"ftol": 1e-15, "maxcor": 20}
        return -optimize.minimize(
            self.loss, start, (gradient,), "L-BFGS-B", gradient or None, bounds=bounds,
            callback=stop, options=options,
        ).fun  # fmt: skip


def likelihood_of(path: Path, start: dict[str, float], traces: dj.Traces) -> Likelihood:
    """The maps are read off problems that differ in one key. Like any set-up, this is not timed."""
    base = dj.best_response(dj.load_problem(path, start))
    attack, source = Attack.of(base)
    steps = attack.P.tocoo()
    detected = np.array([base.name_of(n) == "detected" for n in range(len(base.states))])
    detected, retry = detected[steps.col], attack.owner[steps.row] == steps.col

    def numbers(keys: dict[str, float]) -> list[np.ndarray]:
        response = dj.best_response(dj.load_problem(path, keys))
        chance = keys.get("model.detection")
        second = np.select([detected, retry], [chance, 1 - chance], 1) if chance else 1 + 0 * retry
        first, payoff = (
            Attack.of(response)[0].P.data / second,
            np.append(response.payoff, 0)[source],
        )
        return [first, second, payoff, np.array(response.discount), np.array(response.temperature)]

    moved, maps = [numbers(start | {key: x - 1 / 64}) for key, x in start.items()], []
    for own, *others in zip(numbers(start), *moved, strict=True):
        slopes = np.stack([64 * (own - other) for other in others], axis=-1).round(12)
        maps.append(np.concatenate([slopes, (own - slopes @ [*start.values()])[..., None]], -1))
    seen, action = Counter(step[1:] for step in traces), base.action_of_choice[source[steps.row]]
    names = zip(attack.owner[steps.row], action, steps.col, strict=True)
    counts = [
        seen[base.name_of(s), base.graph.actions[int(a)], base.name_of(n)] for s, a, n in names
    ]
    first, second, payoff = map(sparse.csr_array, maps[:3])
    return Likelihood(attack, (first, second), payoff, maps[3], maps[4], np.array(counts, float))
