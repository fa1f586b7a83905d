"""The defenses under which rational attackers keep one response: a polytope, found by cuts.

A policy's advantage A(s, a) = r + discount * P V - V(s) is affine in the defense, and the policy
is a best response while A <= 0 in the states that it reaches. What the attacker would do after
deviating matters too, so cuts are added at each probe where some advantage is positive.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array
from scipy.optimize import linprog

from decoyjax.game.arena import Arena, distance
from decoyjax.game.game import Game
from decoyjax.game.levers import Plan
from decoyjax.game.ties import TIE, respond_rationally
from decoyjax.game.view import View, perceive
from decoyjax.mdp.dynamics import lookahead, per_choice
from decoyjax.mdp.policies import policy_value

_MOST_ROUNDS = 60
_CUTS_PER_PROBE = 40
_UNBOUNDED = 1e3
"""A margin of this many times the rewards and the budget counts as infinite."""


class Course(NamedTuple):
    """A deterministic policy."""

    policy: np.ndarray
    """[C] 1 on the chosen choices."""
    reached: np.ndarray
    """[C] mask of all the choices of the states that it reaches."""

    @classmethod
    def of(cls, arena: Arena, view: View, plan: Plan, policy: np.ndarray) -> "Course":
        """Of the choices that `policy` mixes, keep one that heads for an ending."""
        owner, rows = arena.state_of_choice, arena.transitions
        seen = perceive(view, plan)
        going = np.asarray(seen.ending)[owner] == 0
        used = (policy > 0) & going
        steps = distance(arena.moves(used).T, arena.exits | (np.asarray(seen.ending) > 0))
        nearest = np.full(len(owner), np.inf)
        np.minimum.at(
            nearest, np.asarray(seen.mdp.choice_of_transition)[: rows.nnz], steps[rows.indices]
        )
        order = np.lexsort((nearest, policy == 0, owner))
        chosen = np.zeros(len(owner))
        chosen[order[np.diff(owner, prepend=-1) > 0]] = 1
        visited = distance(arena.moves(chosen * going), np.asarray(seen.mdp.initial) > 0)
        return cls(chosen, np.isfinite(visited)[owner] & going)

    @property
    def key(self) -> bytes:
        return np.packbits(self.reached & (self.policy > 0)).tobytes()


class Centre(NamedTuple):
    plan: Plan
    margin: float
    """Infinite if no move of a decoy's reward changes the response."""


class Region:
    def __init__(self, game: Game, placed: np.ndarray, courses: list[Course]) -> None:
        self.game, self.placed, self.courses = game, placed, courses
        levers = game.levers
        self.lures = np.flatnonzero(placed)
        self.widest = _UNBOUNDED * (
            1 + (levers.decoys.budget if placed.any() else 0) / levers.scale
        )
        # Rows (g, g_margin, g_slack, constant), in units of the reward scale, each at most 0.
        self.cuts = np.zeros((0, levers.size + 3))

    def centre(self, lower: np.ndarray, upper: np.ndarray) -> Centre | None:
        """The point within the bounds that has the largest margin, or None if there is none."""
        scale = self.game.levers.scale
        for _ in range(_MOST_ROUNDS):
            point = self._solve(lower / scale, upper / scale)
            if point is None:
                return None
            if not self._add_cuts(point):
                margin = np.inf if point[-2] > self.widest * 0.999 else point[-2] * scale
                plan = self.game.levers.feasible(Plan(point[:-2] * scale, self.placed))
                return Centre(plan, float(margin) if margin > 1e-12 * scale else 0.0)
        return None

    def _solve(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """Maximise the margin; then the slack on ties that no decoy can move; then thrift."""
        levers = self.game.levers
        rows, limits = [self.cuts[:, :-1]], [-self.cuts[:, -1]]
        for group in levers.groups:
            if np.isfinite(group.budget):
                rows.append(np.zeros((1, levers.size + 2)))
                rows[-1][0, group.span] = 1
                limits.append(np.array([group.budget / levers.scale]))
        found = linprog(
            np.concatenate([np.full(levers.size, 1e-7), [-1, -1e-4]]),
            np.concatenate(rows),
            np.concatenate(limits),
            bounds=[*zip(lower, upper, strict=True), (0, self.widest), (0, 0.05)],
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        return found.x if found.success else None

    def _add_cuts(self, point: np.ndarray) -> bool:
        """Probe the ends of the margin. Returns whether `point` broke any new cut."""
        moves = np.eye(len(point) - 2)[self.lures] * point[-2]
        probes = point[:-2] + np.concatenate([moves, -moves]) if moves.any() else point[None, :-2]
        before = len(self.cuts)
        for probe in probes:
            plan = Plan(probe * self.game.levers.scale, self.placed)
            for view, course in zip(self.game.views, self.courses, strict=True):
                broken = self._broken(view, course, plan, point)
                self.cuts = np.unique(np.concatenate([self.cuts, broken]), axis=0)
        return len(self.cuts) > before

    def _broken(self, view: View, course: Course, plan: Plan, point: np.ndarray) -> np.ndarray:
        scale = self.game.levers.scale
        best = np.asarray(view.compiled(respond_rationally)(perceive(view, plan))[1].policy)[0]
        policy = np.where(course.reached, course.policy, best)
        slope, advantage = (
            np.asarray(x)[course.reached] for x in view.compiled(_advantage)(view, plan, policy)
        )
        slope = np.where(np.abs(slope) > 1e-13, slope, 0)
        constant = (advantage - slope @ plan.amounts) / scale
        by_lure, by_any = np.abs(slope[:, self.lures]).max(1, initial=0), np.abs(slope).max(1)
        cuts = np.column_stack([slope, by_lure, np.where(by_lure > 0, 0, by_any), constant])
        excess = cuts @ np.append(point, 1)
        broken = excess > TIE / 10 * max(1, np.abs(plan.amounts).max() / scale)
        # A cut that no lever moves makes the region empty, whatever its size.
        size = np.where(by_any > 0, by_any, np.abs(constant))[broken]
        worst = np.argsort(-excess[broken] / size, kind="stable")[:_CUTS_PER_PROBE]
        return (cuts[broken] / size[:, None])[worst]


def _advantage(view: View, plan: Plan, policy: Any) -> tuple[Array, Array]:
    """The [C, N] slope of the advantage in the levers, and its [C] value at `plan`."""

    def advantage(amounts: Array) -> tuple[Array, Array]:
        mdp, reward, _, _ = view.perceive(Plan(amounts, plan.placed))
        value = policy_value(mdp, policy, reward, tol=0)
        gain = reward + lookahead(mdp, value) - per_choice(mdp, value)
        return gain, gain

    return jax.jacfwd(advantage, has_aux=True)(plan.amounts)
