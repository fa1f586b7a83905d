"""The defenses under which rational attackers keep one response: a polytope, found by cuts.

A policy's advantage A(s, a) = r + discount * P V - V(s) is affine in the amounts, and the policy
is a best response while A <= 0 in the states that it reaches. What the attacker would do after
deviating matters too, so cuts are added at each probe where some advantage is positive.
"""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.optimize import linprog

from decoyjax.game.batches import once
from decoyjax.game.evaluation import response_to, view_of
from decoyjax.game.evaluator import Evaluator
from decoyjax.game.follower import Follower
from decoyjax.game.responses import TIE
from decoyjax.game.visits import Chain, rows_of
from decoyjax.mdp.dynamics import lookahead, per_choice
from decoyjax.mdp.policies import policy_value
from decoyjax.problem.endings import Ending
from decoyjax.problem.space import DefenseSpace
from decoyjax.problem.subgraph import chain_of, distance

_MOST_ROUNDS = 60
_CUTS_PER_PROBE = 40
"""The most violated ones. More make the linear program slow, and seldom save a round."""
_UNBOUNDED = 1e3
"""A margin of this many times the rewards and the budget counts as infinite."""
_ZERO = 1e-12
"""Margins and slopes under this, in units of the reward scale, are rounding error."""
_MOST_SLACK = 0.05
"""Slack on a tie beyond this share of the reward scale is not worth any spending."""
_WEIGHTS = (1.0, 1e-4, 1e-7)
"""Far enough apart to put the margin first, then the slack on other ties, and then spending."""
_LP_OPTIONS = {"primal_feasibility_tolerance": TIE, "dual_feasibility_tolerance": TIE}


class PurePolicy(NamedTuple):
    policy: np.ndarray
    """[C] 1 on the chosen choices."""
    reached: np.ndarray
    """[C] mask of all the choices that exist in the states that he expects to reach."""

    @classmethod
    def of(cls, chain: Chain, policy: np.ndarray) -> Self:
        """Of the choices that `policy` mixes, keep one that heads for an ending."""
        owner, rows = chain.state_of_choice, rows_of(chain.view, chain.view.believed)
        going = chain.ending[owner] == Ending.NONE
        used = (policy > 0) & going
        final = rows @ np.ones(len(chain.ending)) < 1 - TIE
        onward = np.bincount(owner, used & ~final, len(chain.ending)) > 0
        exits = ~onward | (np.bincount(owner, used & final, len(onward)) > 0)
        steps = distance(chain_of(rows, owner, used).T, exits)
        nearest, entries = np.where(final, -1, np.inf), rows.tocoo()
        np.minimum.at(nearest, entries.row, np.where(entries.data > 0, steps[entries.col], np.inf))
        order = np.lexsort((nearest, policy == 0, owner))
        chosen = np.zeros(len(owner))
        chosen[order[np.diff(owner, prepend=-1) > 0]] = 1
        visited = distance(chain_of(rows, owner, chosen * going), chain.initial > 0)
        return cls(chosen, np.isfinite(visited)[owner] & going & np.isfinite(chain.view.reward))

    @property
    def key(self) -> bytes:
        return np.packbits(self.reached & (self.policy > 0)).tobytes()


class Centre(NamedTuple):
    vector: np.ndarray
    margin: float
    """Infinite if no move of a decoy's reward changes the response."""


class Region:
    """Its coordinates are the amounts that may move, given the binary entries of `base`."""

    def __init__(self, evaluator: Evaluator, base: np.ndarray, policies: list[PurePolicy]) -> None:
        self.space, self.followers = evaluator.space, evaluator.exact.followers
        self.base, self.policies = base, policies
        self.entries = np.flatnonzero(
            np.append(base, 1)[self.space.switch][: self.space.continuous]
        )
        self.decoys = np.flatnonzero(self.entries < self.space.lures.stop)
        budget = self.space.budgets[0] if self.decoys.size else 0
        self.widest = _UNBOUNDED * (1 + budget / self.space.scale)
        # Rows (g, g_margin, g_slack, constant), in units of the reward scale, each at most 0.
        self.cuts = np.zeros((0, len(self.entries) + 3))

    @classmethod
    def at(
        cls, evaluator: Evaluator, vector: np.ndarray, optimism: float = 0
    ) -> tuple[float, Self]:
        """The region of the response to `vector`, and its value to the defender.

        With `optimism`, the attacker also wants that share of what the defender wants.
        """
        space, values, policies = evaluator.space, [], []
        unit = space.scale / evaluator.problem.value_scale
        for follower in evaluator.exact.followers:
            view = view_of(follower, space.split(vector))
            bonus = optimism * unit * np.asarray(view.defender_reward)
            changed = replace(view, reward=jax.device_put(np.asarray(view.reward) + bonus))
            chain, policy = Chain(view), np.asarray(response_to(follower.model, changed).policy)
            values.append(chain.defender_value(policy)[0])
            policies.append(PurePolicy.of(chain, policy))
        return float(evaluator.exact.mixture.combine(np.array(values))), cls(
            evaluator, vector, policies
        )

    @property
    def key(self) -> bytes:
        binary = self.base[self.space.continuous :] > 0
        return binary.tobytes() + b"".join(policy.key for policy in self.policies)

    def centre(self, lower: np.ndarray, upper: np.ndarray) -> Centre | None:
        """The point within the bounds that has the largest margin, or None if there is none."""
        scale = self.space.scale
        for _ in range(_MOST_ROUNDS):
            point = self._solve(lower[self.entries] / scale, upper[self.entries] / scale)
            if point is None:
                return None
            if not self._add_cuts(point):
                margin = (
                    np.inf
                    if np.isclose(point[-2], self.widest)
                    else point[-2] * (point[-2] > _ZERO)
                )
                return Centre(
                    self.space.feasible(self._vector(point[:-2])), float(margin * scale) + 0.0
                )
        return None

    def _vector(self, amounts: np.ndarray) -> np.ndarray:
        vector = self.base * (np.arange(self.space.size) >= self.space.continuous)
        vector[self.entries] = amounts * self.space.scale
        return vector

    def _solve(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        rows, limits = [self.cuts[:, :-1]], [-self.cuts[:, -1]]
        for span, _, budget, binary in self.space.groups:
            if np.isfinite(budget) and not binary:
                inside = (self.entries >= span.start) & (self.entries < span.stop)
                rows.append(np.append(inside, [0, 0])[None])
                limits.append(np.array([budget / self.space.scale]))
        margin, slack, spending = _WEIGHTS
        found = linprog(
            np.append(np.full(len(lower), spending), [-margin, -slack]),
            np.concatenate(rows),
            np.concatenate(limits),
            bounds=[*zip(lower, upper, strict=True), (0, self.widest), (0, _MOST_SLACK)],
            options=_LP_OPTIONS,
        )
        return found.x if found.success else None

    def _add_cuts(self, point: np.ndarray) -> bool:
        """Probe the ends of the margin. Returns whether `point` broke any new cut."""
        moves = np.eye(len(point) - 2)[self.decoys] * point[-2]
        probes = point[:-2] + np.concatenate([moves, -moves]) if moves.any() else point[None, :-2]
        before = len(self.cuts)
        for probe in probes:
            for follower, own in zip(self.followers, self.policies, strict=True):
                broken = self._broken(follower, own, probe, point)
                self.cuts = np.unique(np.concatenate([self.cuts, broken]), axis=0)
        return len(self.cuts) > before

    def _broken(
        self, follower: Follower, own: PurePolicy, probe: np.ndarray, point: np.ndarray
    ) -> np.ndarray:
        vector = self._vector(probe)
        best = response_to(follower.model, view_of(follower, self.space.split(vector))).policy
        policy = np.where(own.reached, own.policy, best)
        found = once(_advantage, follower.mdp, follower, self.space, vector, self.entries, policy)
        slope, advantage = (np.asarray(x)[own.reached] for x in found)
        slope = np.where(np.abs(slope) > _ZERO, slope, 0)
        constant = advantage / self.space.scale - slope @ probe
        by_decoy, by_any = (np.abs(x).max(1, initial=0) for x in (slope[:, self.decoys], slope))
        cuts = np.column_stack([slope, by_decoy, np.where(by_decoy > 0, 0, by_any), constant])
        excess = cuts @ np.append(point, 1)
        broken = excess > TIE / 10 * np.abs(probe).max(initial=1)
        # A cut that no lever moves makes the region empty, whatever its size.
        size = np.where(by_any > 0, by_any, np.abs(constant))[broken]
        worst = np.argsort(-excess[broken] / size, kind="stable")[:_CUTS_PER_PROBE]
        return (cuts[broken] / size[:, None])[worst]


def margin_at(evaluator: Evaluator, vector: np.ndarray) -> float | None:
    """How far any one decoy's reward can move without changing the response. None if any way."""
    centre = Region.at(evaluator, vector)[1].centre(vector, vector)
    margin = centre.margin if centre else 0.0
    return margin if np.isfinite(margin) else None


def _advantage(
    follower: Follower, space: DefenseSpace, vector: Any, entries: Any, policy: Any
) -> tuple[Array, Array]:
    """The slope of the [C] advantage in `entries`, and its value at `vector`."""

    def advantage(amounts: Array) -> tuple[Array, Array]:
        view = follower.view(space.split(vector.at[entries].set(amounts)))
        mdp, reward = view.mdp, jnp.where(view.reward > -jnp.inf, view.reward, 0)
        value = policy_value(mdp, policy, reward, tol=0)
        gain = reward + lookahead(mdp, value) - per_choice(mdp, value)
        return gain, gain

    return jax.jacfwd(advantage, has_aux=True)(vector[entries])
