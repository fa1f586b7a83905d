"""Graphs that are acyclic but for retries: one pass, from the endings back to the start.

When a state is reached its successors are final, which leaves one scalar equation: see `retries`.
"""

from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from decoyjax.mdp.backends import layout
from decoyjax.mdp.backends.base import Backend, FixedPoint, Goal, Limits, Linear
from decoyjax.mdp.backends.groups import Groups, filled, put
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.backends.retries import settle
from decoyjax.mdp.backends.schedule import Schedule, Window, levels
from decoyjax.mdp.backends.storage import Storage
from decoyjax.mdp.backends.substitution import Substitution
from decoyjax.mdp.dynamics import Dynamics, against
from decoyjax.mdp.masks import finite_part
from decoyjax.mdp.precision import rounding
from decoyjax.mdp.reductions import norm


class Acyclic(Backend):
    name: ClassVar[str] = "acyclic"
    schedule: Schedule
    groups: Groups
    """In the order of the pass, and padded by one window."""
    payout: Int[Array, " S"]
    """The only choice of each state that ends at once, or C."""
    substitution: Substitution

    @classmethod
    def plan(cls, pattern: Pattern) -> Self:
        structure, state = layout.Structure.of(pattern), pattern.state_of_choice
        widths = structure.widths
        # Half the states of a real attack graph just pay out and end. They need no visit.
        outcomes = np.bincount(state[pattern.choice_of_transition], minlength=len(widths))
        simple = (widths <= 1) & (outcomes == 0)
        payout = np.where(simple & (widths == 1), widths.cumsum() - 1, len(state))
        level, visited = levels(pattern.edges), np.flatnonzero(~simple)
        order = visited[np.argsort(level[visited], kind="stable")]
        height = layout.cheapest_height(widths[order])
        groups = layout.lay_out(structure, order, height)
        schedule = Schedule.plan(level[order], layout.counts(groups), height)
        padded = layout.padded(groups, schedule.sizes[-1])
        substitution = Substitution.plan(pattern, order, level[order])
        groups, payout = jax.device_put((padded, payout.astype(np.int32)))
        return cls(Storage(), schedule, groups, payout, substitution)

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> FixedPoint:
        def visit(chunk: Groups, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            value, advantage = carry
            discount, paid = chunk.discount(mdp), filled(reward, chunk.choices, -jnp.inf)
            chances = chunk.chances(mdp)
            b = chunk.stored(paid + discount * chunk.expected(chances, value))
            m = jnp.ones_like(b) if chances.retry is None else 1 - discount * chances.retry
            inside = against(chunk.states < len(value), value)
            found, own = settle(chunk, b, m, inside, temperature)
            return put(value, chunk.states, found), put(advantage, chunk.choices, own)

        start = (
            finite_part(filled(reward, self.payout, 0)),
            jnp.where(reward == -jnp.inf, reward, 0),
        )
        value, advantage = self.schedule.run(self._read, visit, start)
        size = norm(value)
        noise, finite = rounding(size + (0 if temperature is None else temperature)), size < jnp.inf
        return FixedPoint(value, advantage, noise, jnp.ones_like(limits.max_steps), finite, finite)

    def linear(
        self, mdp: Dynamics, stored: Dynamics, policy: Array, b: Array, goal: Goal, transposed: bool
    ) -> Linear:
        return Linear.direct(self.substitution.solve(mdp, policy, b, transposed))

    def _read(self, window: Window) -> Groups:
        groups, extra = self.groups, window.of(self.groups.extra, 2)
        return Groups(
            states=window.masked(groups.states, 0),
            owner=None if groups.owner is None else window.of(groups.owner, 1) - window.start[0],
            choices=window.of(groups.choices, 1),
            retry=window.of(groups.retry, 1),
            moves=window.of(groups.moves, 1),
            targets=window.of(groups.targets, 1),
            extra=None if extra is None else extra.at[1].add(-window.start[1]),
        )
