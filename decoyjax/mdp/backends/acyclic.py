"""Graphs that are acyclic but for retries: one pass, from the endings back to the start.

When a state is reached its successors are final, which leaves one scalar equation,
v = t log sum_a exp((b_a + (1 - m_a) v) / t), with 1 - m_a the discounted chance of a retry.
"""

from functools import partial
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int
from scipy import sparse

from decoyjax.mdp.backends.base import Backend, Limits, LinearSolver, Optimum
from decoyjax.mdp.backends.schedule import Schedule, Window, levels, ranges
from decoyjax.mdp.backup import cooled, tied
from decoyjax.mdp.dynamics import Dynamics, add_by, max_by, take
from decoyjax.mdp.precision import epsilon, largest, leak, longest_horizon, rounding

_MOST_NEWTON_STEPS = 100


class Acyclic(Backend):
    """States, choices and moves (transitions other than retries), listed in pass order.

    Each list is padded by one window. Indices past an array's end mark what scatters drop.
    """

    name: ClassVar[str] = "acyclic"
    schedule: Schedule
    payout: Int[Array, " S"]
    """The only choice of each state that ends at once, or -1."""
    state_at: Int[Array, " S+"]
    choice_at: Int[Array, " C+"]
    owner: Int[Array, " C+"]
    """The place in `state_at` of each listed choice's state."""
    retry: Int[Array, " C+"]
    """Each listed choice's self-loop among the transitions, or -1."""
    move_at: Int[Array, " M+"]
    move_choice: Int[Array, " M+"]
    """The place in `choice_at` of each listed move's choice."""
    move_owner: Int[Array, " M+"]
    move_target: Int[Array, " M+"]

    @classmethod
    def plan(
        cls, moves: sparse.csr_array, state: np.ndarray, choice: np.ndarray, next_state: np.ndarray
    ) -> Self:
        size, loops = len(moves.indptr) - 1, state[choice] == next_state
        retry = np.full(len(state), -1)
        retry[choice[loops]] = np.flatnonzero(loops)
        widths = np.bincount(state, minlength=size)
        first_choice = np.cumsum(widths) - widths
        # Half the states of a real attack graph just pay out and end. They need no visit.
        simple = (widths <= 1) & (np.bincount(state[choice], minlength=size) == 0)
        level, visited = levels(moves), np.flatnonzero(~simple)
        state_at = visited[np.argsort(level[visited], kind="stable")]
        moving = np.flatnonzero(~loops)
        choice_at, widths = _regroup(state, state_at, size)
        move_order, fans = _regroup(state[choice[moving]], state_at, size)
        move_at, places = moving[move_order], np.arange(len(state_at))
        place_of_choice = np.zeros(len(state), np.int32)
        place_of_choice[choice_at] = np.arange(len(choice_at))
        schedule = Schedule.plan(level[state_at], np.stack([np.ones_like(fans), widths, fans], 1))
        payout = np.where(simple & (np.bincount(state, minlength=size) == 1), first_choice, -1)

        def padded(x: np.ndarray, axis: int, fill: int = 0) -> Array:
            padding = (0, schedule.sizes[-1][axis])
            return jax.device_put(np.pad(x.astype(np.int32), padding, constant_values=fill))

        return cls(
            schedule=schedule,
            payout=jax.device_put(payout.astype(np.int32)),
            state_at=padded(state_at, 0),
            choice_at=padded(choice_at, 1, len(state)),
            owner=padded(np.repeat(places, widths), 1, size),
            retry=padded(retry[choice_at], 1),
            move_at=padded(move_at, 2),
            move_choice=padded(place_of_choice[choice[move_at]], 2, len(state)),
            move_owner=padded(np.repeat(places, fans), 2, size),
            move_target=padded(next_state[move_at], 2),
        )

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> Optimum:
        def visit(chunk: _Chunk, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value, log_policy = carry
            discount = chunk.discount(mdp)
            b = _clipped(reward, chunk.choices) + discount * chunk.expected(mdp, value)
            m = 1 - discount * _retrying(mdp, chunk.retry)
            v, logits = _settle(b, m, chunk.owner, chunk.states < len(value), temperature)
            return _put(value, chunk.states, v), _put(log_policy, chunk.choices, logits)

        blank = (
            jnp.where(self.payout >= 0, _clipped(reward, self.payout), 0),
            jnp.zeros_like(reward),
        )
        value, log_policy = self.schedule.run(partial(self._read, mdp), visit, blank)
        noise = rounding(largest(value) + (0 if temperature is None else temperature))
        finite = jnp.all(jnp.isfinite(value))
        return Optimum(value, log_policy, noise, jnp.int32(1), finite, finite)

    def linear(self, mdp: Dynamics, policy: Array, limits: Limits) -> LinearSolver:
        # These two leave out the discount, so that XLA shares them between a gradient's solves.
        share = _clipped(policy, self.choice_at)
        flow = _clipped(share, self.move_choice) * take(mdp.probabilities, self.move_at)
        staying = add_by(share * _retrying(mdp, self.retry), self.owner, len(self.state_at))

        def read(window: Window) -> tuple[Array, ...]:
            chunk = self._read(mdp, window)
            source = window.moves(self.move_owner) - window.start[0]
            return chunk.states, window.states(staying), source, chunk.targets, window.moves(flow)

        def visit(chunk: tuple[Array, ...], x: Array, transposed: bool) -> Array:
            states, staying, source, targets, flow = chunk
            discount = _clipped(mdp.discount, states) if mdp.discount.ndim else mdp.discount
            own = _clipped(x, states)
            if not transposed:
                own += discount * add_by(flow * _clipped(x, targets), source, len(states))
            own /= jnp.maximum(1 - discount * staying, leak(x))
            x = _put(x, states, own)
            if not transposed:
                return x
            sent = flow * _clipped(discount * own, source)
            return x.at[targets].add(sent, mode="drop", wrap_negative_indices=False)

        def solve(b: Array, transposed: bool) -> tuple[Array, Array]:
            step = partial(visit, transposed=transposed)
            return self.schedule.run(read, step, b, backward=transposed), jnp.array(True)

        return solve

    def _read(self, mdp: Dynamics, window: Window) -> "_Chunk":
        return _Chunk(
            states=jnp.where(window.inside(0), window.states(self.state_at), mdp.num_states),
            choices=window.choices(self.choice_at),
            owner=window.choices(self.owner) - window.start[0],
            retry=window.choices(self.retry),
            moves=window.moves(self.move_at),
            move_choice=window.moves(self.move_choice) - window.start[1],
            targets=jnp.where(window.inside(2), window.moves(self.move_target), mdp.num_states),
        )


class _Chunk(NamedTuple):
    """One window of the lists. `owner` and `move_choice` count from its start."""

    states: Array
    choices: Array
    owner: Array
    retry: Array
    moves: Array
    move_choice: Array
    targets: Array

    def discount(self, mdp: Dynamics) -> Array:
        if not mdp.discount.ndim:
            return mdp.discount
        return _clipped(_clipped(mdp.discount, self.states), self.owner)

    def expected(self, mdp: Dynamics, value: Array) -> Array:
        """Each choice's expected next `value`, retries left out."""
        terms = take(mdp.probabilities, self.moves) * _clipped(value, self.targets)
        return add_by(terms, self.move_choice, len(self.choices))


def _retrying(mdp: Dynamics, retry: Array) -> Array:
    return jnp.where(retry >= 0, _clipped(mdp.probabilities, retry), 0)


def _clipped(values: Array, indices: Array) -> Array:
    return values.at[indices].get(mode="clip", wrap_negative_indices=False)


def _put(values: Array, indices: Array, new: Array) -> Array:
    return values.at[indices].set(new, mode="drop", wrap_negative_indices=False)


def _settle(
    b: Array, m: Array, owner: Array, inside: Array, temperature: Array | None
) -> tuple[Array, Array]:
    """Solve each state's scalar equation. Returns values, and log-probabilities of choices."""
    count = len(inside)

    def spread(x: Array) -> Array:
        return _clipped(x, owner)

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
        return jnp.where(doomed, -jnp.inf, best), logits - spread(_log(jnp.maximum(ties, 1)))

    # Newton on log sum exp(logits - m x) = 0 for x = (v - best) / t. It is convex, so x rises
    # from 0 to the root, and no exponent is ever positive.
    logits, m = cooled(shortfall, temperature), jnp.where(endless, 0, m)

    def newton(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, _, steps = state
        weight = jnp.exp(logits - m * spread(x))
        total, slope = add_by(weight, owner, count), add_by(m * weight, owner, count)
        excess = _log(jnp.where((total == 0) & ~doomed, 1, total))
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


def _log(x: Array) -> Array:
    """XLA vectorises only the float32 log on a CPU. Correcting that is twice as fast."""
    rough = jnp.log(x.astype(jnp.float32)).astype(x.dtype)
    rest = x * jnp.exp(-rough) - 1
    return rough + rest * (1 - rest / 2)


def _regroup(group: np.ndarray, order: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The items, given by their ascending `group`, of each group in `order`, and their counts."""
    counts = np.bincount(group, minlength=groups)
    return ranges((np.cumsum(counts) - counts)[order], counts[order]), counts[order]
