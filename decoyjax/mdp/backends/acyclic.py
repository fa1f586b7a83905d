"""Graphs that are acyclic but for retries: one pass, from the endings back to the start.

When a state is reached its successors are final, which leaves one scalar equation: see `retries`.
"""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from scipy import sparse

from decoyjax.mdp.backends import layout
from decoyjax.mdp.backends.base import Backend, FixedPoint, Limits
from decoyjax.mdp.backends.groups import Groups, clipped, filled
from decoyjax.mdp.backends.retries import settle
from decoyjax.mdp.backends.schedule import Schedule, Window, levels
from decoyjax.mdp.dynamics import Dynamics, against
from decoyjax.mdp.masks import finite_part
from decoyjax.mdp.norms import norm
from decoyjax.mdp.precision import leak, rounding


class Acyclic(Backend):
    name: ClassVar[str] = "acyclic"
    schedule: Schedule
    groups: Groups
    """In the order of the pass, and padded by one window."""
    payout: Int[Array, " S"]
    """The only choice of each state that ends at once, or C."""

    @classmethod
    def plan(
        cls, moves: sparse.csr_array, state: np.ndarray, choice: np.ndarray, next_state: np.ndarray
    ) -> Self:
        size = len(moves.indptr) - 1
        structure = layout.Structure.of(size, state, choice, next_state)
        widths = structure.widths
        # Half the states of a real attack graph just pay out and end. They need no visit.
        simple = (widths <= 1) & (np.bincount(state[choice], minlength=size) == 0)
        payout = np.where(simple & (widths == 1), widths.cumsum() - 1, len(state))
        level, visited = levels(moves), np.flatnonzero(~simple)
        order = visited[np.argsort(level[visited], kind="stable")]
        height = layout.cheapest_height(widths[order])
        groups = layout.lay_out(structure, order, height)
        schedule = Schedule.plan(level[order], layout.counts(groups), height)
        padded = layout.padded(groups, schedule.sizes[-1])
        return cls(schedule, *jax.device_put((padded, payout.astype(np.int32))))

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> FixedPoint:
        def visit(chunk: Groups, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value, advantage = carry
            discount, paid = chunk.slot_discount(mdp), filled(reward, chunk.choices, -jnp.inf)
            b = jnp.where(paid == -jnp.inf, paid, paid + discount * chunk.expected(mdp, value))
            m = 1 - discount * filled(mdp.probabilities, chunk.retry, 0)
            inside = against(chunk.states < len(value), value)
            found, own = settle(chunk, b, m, inside, temperature)
            return _put(value, chunk.states, found), _put(advantage, chunk.choices, own)

        start = (
            finite_part(filled(reward, self.payout, 0)),
            jnp.where(reward == -jnp.inf, reward, 0),
        )
        value, advantage = self.schedule.run(self._read, visit, start)
        size = norm(value)
        noise, finite = rounding(size + (0 if temperature is None else temperature)), size < jnp.inf
        return FixedPoint(value, advantage, noise, jnp.int32(1), finite, finite)

    def linear(
        self, mdp: Dynamics, policy: Array, b: Array, limits: Limits, transposed: bool
    ) -> tuple[Array, Array]:
        def visit(chunk: Groups, x: Array) -> Array:
            share, discount = filled(policy, chunk.choices, 0), chunk.discount(mdp)
            staying = chunk.sum(share * filled(mdp.probabilities, chunk.retry, 0))
            own = clipped(x, chunk.states)
            if not transposed:
                own += discount * chunk.sum(share * chunk.expected(mdp, x))
            own /= jnp.maximum(1 - discount * staying, leak(x))
            x = _put(x, chunk.states, own)
            if not transposed:
                return x
            return chunk.send(mdp, share * chunk.spread(discount * own), x)

        x = self.schedule.run(self._read, visit, b, backward=transposed)
        return x, jnp.array(True)

    def _read(self, window: Window) -> Groups:
        return window.read(self.groups)


def _put(values: Array, indices: Array, new: Array) -> Array:
    return values.at[indices].set(new, mode="drop", wrap_negative_indices=False)
