"""Graphs that are acyclic but for retries: one pass, from the endings back to the start.

When a state is reached its successors are final, which leaves one scalar equation,
v = t log sum_a exp((b_a + (1 - m_a) v) / t), with 1 - m_a the discounted chance of a retry.
"""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int
from scipy import sparse

from decoyjax.mdp.backends.base import Backend, Limits, LinearSolver, Optimum
from decoyjax.mdp.backends.schedule import Schedule, Window, levels, ranges
from decoyjax.mdp.backup import cooled, tied
from decoyjax.mdp.dynamics import Dynamics, add_by, max_by, per_choice, per_state, take
from decoyjax.mdp.precision import epsilon, largest, leak, longest_horizon, rounding

_MOST_NEWTON_STEPS = 100


class Acyclic(Backend):
    """States, choices and moves (transitions other than retries) are ranked in pass order.

    The arrays that windows slice are padded by one window.
    """

    name: ClassVar[str] = "acyclic"
    schedule: Schedule
    state_at: Int[Array, " S+"]
    rank_of_state: Int[Array, " S"]
    choice_at: Int[Array, " C+"]
    rank_of_choice: Int[Array, " C"]
    owner: Int[Array, " C+"]
    """The rank of each ranked choice's state."""
    retry: Int[Array, " C"]
    """Each choice's self-loop among the transitions, or T if it has none."""
    move_at: Int[Array, " M+"]
    move_choice: Int[Array, " M+"]
    move_target: Int[Array, " M+"]

    @classmethod
    def plan(
        cls, moves: sparse.csr_array, state: np.ndarray, choice: np.ndarray, next_state: np.ndarray
    ) -> Self:
        level = levels(moves)
        loops = state[choice] == next_state
        retry = np.full(len(state), len(choice))
        retry[choice[loops]] = np.flatnonzero(loops)
        moving = np.flatnonzero(~loops)
        state_at = np.argsort(level, kind="stable")
        choice_at, widths = _regroup(state, state_at)
        move_order, fans = _regroup(state[choice[moving]], state_at)
        move_at = moving[move_order]
        rank_of_state, rank_of_choice = _inverse(state_at), _inverse(choice_at)
        schedule = Schedule.plan(level[state_at], np.stack([np.ones_like(fans), widths, fans], 1))

        def padded(x: np.ndarray, axis: int, fill: int = 0) -> Array:
            padding = (0, schedule.sizes[-1][axis])
            return jnp.asarray(np.pad(x, padding, constant_values=fill), jnp.int32)

        return cls(
            schedule=schedule,
            state_at=padded(state_at, 0),
            rank_of_state=jnp.asarray(rank_of_state),
            choice_at=padded(choice_at, 1),
            rank_of_choice=jnp.asarray(rank_of_choice),
            owner=padded(rank_of_state[state[choice_at]], 1, len(level)),
            retry=jnp.asarray(retry, jnp.int32),
            move_at=padded(move_at, 2),
            move_choice=padded(rank_of_choice[choice[move_at]], 2, len(state)),
            move_target=padded(rank_of_state[next_state[move_at]], 2),
        )

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> Optimum:
        leaving = self._leaving(mdp)
        discount = jnp.broadcast_to(per_choice(mdp, mdp.discount), reward.shape)

        def visit(window: Window, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            value, log_policy, finite = carry
            choices = window.choices(self.choice_at)
            terms = self._chances(mdp, window) * take(value, window.moves(self.move_target))
            ahead = add_by(terms, window.moves(self.move_choice) - window.start[1], len(choices))
            b = take(reward, choices) + take(discount, choices) * ahead
            owner = window.choices(self.owner) - window.start[0]
            inside = window.inside(0)
            v, logits = _settle(b, take(leaving, choices), owner, inside, temperature)
            finite &= jnp.all(jnp.isfinite(v) | ~inside)
            return window.write(value, v, 0), window.write(log_policy, logits, 1), finite

        blank = [jnp.zeros(len(x), reward.dtype) for x in (self.state_at, self.choice_at)]
        value, log_policy, finite = self.schedule.run(visit, (*blank, jnp.array(True)))
        value = take(value, self.rank_of_state)
        noise = rounding(largest(value) + (0 if temperature is None else temperature))
        log_policy = take(log_policy, self.rank_of_choice)
        return Optimum(value, log_policy, noise, jnp.int32(1), finite, finite)

    def linear(self, mdp: Dynamics, policy: Array, limits: Limits) -> LinearSolver:
        leaving = 1 - per_state(mdp, policy * (1 - self._leaving(mdp)))
        visits = take(1 / jnp.maximum(leaving, leak(policy)), self.state_at)
        weight = take(per_choice(mdp, mdp.discount) * policy, self.choice_at)

        def moves(window: Window) -> tuple[Array, Array, Array]:
            choice = window.moves(self.move_choice)
            flow = jnp.where(window.inside(2), self._chances(mdp, window) * take(weight, choice), 0)
            return take(self.owner, choice), window.moves(self.move_target), flow

        def pull(window: Window, x: Array) -> Array:
            source, target, flow = moves(window)
            gathered = add_by(flow * take(x, target), source - window.start[0], window.size[0])
            own = window.states(x)
            part = jnp.where(window.inside(0), (own + gathered) * window.states(visits), own)
            return window.write(x, part, 0)

        def push(window: Window, x: Array) -> Array:
            source, target, flow = moves(window)
            sent = flow * take(x, source) * take(visits, source)
            return x.at[target].add(sent, mode="promise_in_bounds", wrap_negative_indices=False)

        def solve(b: Array, transposed: bool) -> tuple[Array, Array]:
            x = take(b, self.state_at)
            if transposed:
                x = visits * self.schedule.run(push, x, backward=True)
            else:
                x = self.schedule.run(pull, x)
            return take(x, self.rank_of_state), jnp.array(True)

        return solve

    def _chances(self, mdp: Dynamics, window: Window) -> Array:
        return take(mdp.probabilities, window.moves(self.move_at))

    def _leaving(self, mdp: Dynamics) -> Array:
        """m for each choice: 1 - discount * P(retry)."""
        retry = mdp.probabilities.at[self.retry].get(mode="fill", fill_value=0)
        return 1 - per_choice(mdp, mdp.discount) * retry


def _settle(
    b: Array, m: Array, owner: Array, inside: Array, temperature: Array | None
) -> tuple[Array, Array]:
    """Solve each state's scalar equation. Returns values, and log-probabilities of choices."""
    count = len(inside)

    def spread(x: Array) -> Array:
        return take(x, jnp.minimum(owner, count - 1))

    # Repeating one choice until it works is worth b / m. The best of these is the hard value.
    endless = m < leak(b)
    forever = jnp.where(b == 0, 0, b * jnp.inf)
    worth = jnp.where(endless, forever, b / m)
    # A state whose every choice loses for ever must not pass for one without choices.
    best = max_by(jnp.maximum(worth, jnp.finfo(b.dtype).min), owner, count)
    doomed = best == jnp.finfo(b.dtype).min
    shortfall = jnp.where(endless, b, m * (worth - spread(best)))
    if temperature is None:
        logits = tied(shortfall, jnp.abs(spread(best)) + jnp.abs(b))
        ties = add_by(jnp.where(logits == 0, 1, 0).astype(b.dtype), owner, count)
        return jnp.where(doomed, -jnp.inf, best), logits - spread(jnp.log(jnp.maximum(ties, 1)))

    # Newton on log sum exp(logits - m x) = 0 for x = (v - best) / t. It is convex, so x rises
    # from 0 to the root, and no exponent is ever positive.
    logits, m = cooled(shortfall, temperature), jnp.where(endless, 0, m)

    def newton(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, _, steps = state
        weight = jnp.exp(logits - m * spread(x))
        total, slope = add_by(jnp.stack([weight, m * weight], 1), owner, count).T
        excess = jnp.log(jnp.where((total == 0) & ~doomed, 1, total))
        dx = jnp.where(jnp.abs(excess) <= 8 * epsilon(b), 0, excess * total / slope)
        # The second derivative is a variance of m, at most 1/4, which bounds the next residual.
        moving = inside & (dx * dx > 8 * epsilon(b))
        runaway = (x > 0) & (slope * longest_horizon(b) < total)
        return jnp.where(runaway & retried, jnp.inf, x + dx), moving, steps + 1

    retried = jnp.any(endless)
    start = (jnp.zeros(count, b.dtype), inside, jnp.int32(0))
    x, moving, _ = lax.while_loop(
        lambda s: jnp.any(s[1]) & (s[2] < _MOST_NEWTON_STEPS), newton, start
    )
    value = jnp.where(doomed, 0, best) + temperature * x
    return jnp.where(moving, jnp.nan, value), logits - m * spread(x)


def _regroup(group: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reorder items, given by their ascending `group`, to follow the groups' new `order`."""
    counts = np.bincount(group, minlength=len(order))
    return ranges((np.cumsum(counts) - counts)[order], counts[order]), counts[order]


def _inverse(order: np.ndarray) -> np.ndarray:
    rank = np.empty(len(order), np.int32)
    rank[order] = np.arange(len(order))
    return rank
