"""Models with cycles: Newton's method with inexact sparse linear steps.

Under a fixed policy all of a state's choices merge into one short row, so a linear sweep costs a
small fraction of a Bellman backup. Most of the work is done in such sweeps. Where they are slow, a
small model turns to an LU factorisation, and a large one to BiCGSTAB.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int
from scipy import sparse

from decoyjax.mdp.backends import dense
from decoyjax.mdp.backends.base import Backend, FixedPoint, Limits
from decoyjax.mdp.backends.linear import SWEEPS_PER_STEP, Iterate, System, by_sweeps, by_turns
from decoyjax.mdp.backends.merging import Merging
from decoyjax.mdp.backends.newton import Correction, newton
from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.backends.presolver import Presolver
from decoyjax.mdp.backends.rows import Rows
from decoyjax.mdp.control import when
from decoyjax.mdp.dynamics import Dynamics, add_into, at_states, take, undiscounted
from decoyjax.mdp.precision import leak, rounding

_STEPS_BEFORE_FACTORISING = 8
"""On a small model, this many steps of sweeps cost about as much as one factorisation."""
_MANY_EXITS = 16
"""Exits are set apart if some state receives more than this, which would overflow its row."""
_BLOCK, _SHORT_BLOCK = 8, 4
"""The sweeps between two tests of convergence, each of which costs about one more sweep. Shallow
graphs need only a dozen in all."""


class Iterative(Backend):
    """An exit is a move to a state that has no moves, such as an alarm. It needs no sweeps."""

    name: ClassVar[str] = "iterative"
    outgoing: Rows
    incoming: Rows
    exits: Int[Array, "2 X"]
    """The source and the target of each exit."""
    merging: Merging
    """Into `outgoing`'s slots, then the exits, then one slot that stays 0."""
    slot_of_incoming: Int[Array, " E"]
    presolver: Presolver | None
    small: bool = eqx.field(static=True)

    @classmethod
    def plan(cls, pattern: Pattern, *, small: bool) -> Self:
        edges = pattern.edges
        leaving = (np.diff(edges.indptr) == 0)[edges.indices]
        leaving &= np.bincount(edges.indices[leaving], minlength=1).max() > _MANY_EXITS
        at = np.flatnonzero(leaving)
        exits = np.array([np.searchsorted(edges.indptr, at, "right") - 1, edges.indices[at]], "i4")
        inner = pattern.labelled(~leaving).copy()
        inner.eliminate_zeros()
        outgoing, inner.data = Rows.of(inner)
        unused, slot = outgoing.slots + len(at), np.empty(edges.nnz, np.int32)
        slot[~leaving], slot[at] = inner.data, np.arange(outgoing.slots, unused)
        inner = sparse.csr_array(inner.T)
        incoming, place = Rows.of(inner)
        slot_of_incoming = np.full(incoming.slots, unused, np.int32)
        slot_of_incoming[place] = inner.data
        return cls(
            outgoing=outgoing,
            incoming=incoming,
            exits=jax.device_put(exits),
            merging=Merging.plan(pattern, slot, unused + 1),
            slot_of_incoming=jax.device_put(slot_of_incoming),
            presolver=Presolver.plan(pattern) if not small and Presolver.suits(pattern) else None,
            small=small,
        )

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> FixedPoint:
        # An undiscounted hard solve must rise from below, since a loop keeps any overshoot.
        accelerate = ~undiscounted(mdp) | (temperature is not None)

        def correct(policy: Array, gain: Array, wanted: Array, effort: Array) -> Correction:
            def enough(size: Array) -> Array:
                return jnp.maximum(wanted, rounding(size))

            end = self._iterate(mdp, policy, gain, False, enough, effort, accelerate)
            found = Correction(end.x, end.residual, end.sweeps // SWEEPS_PER_STEP)
            if mdp.contracting or not self.small:
                return found

            def factorise(found: Correction) -> Correction:
                # The next step will be no easier, so keep the effort high.
                change = dense.newton_step(mdp, policy, gain)
                return found._replace(change=change, left=found.left + jnp.inf)

            return when(~end.converged & (effort >= _STEPS_BEFORE_FACTORISING), factorise, found)

        if self.presolver is None:
            return newton(mdp, reward, temperature, guess, limits, correct)
        guess, sweeps = self.presolver.improve(mdp, reward, temperature, guess, limits)
        rest = limits._replace(max_steps=limits.max_steps - sweeps)
        found = newton(mdp, reward, temperature, guess, rest, correct)
        return found._replace(steps=found.steps + sweeps)

    def linear(
        self, mdp: Dynamics, policy: Array, b: Array, limits: Limits, transposed: bool
    ) -> tuple[Array, Array]:
        wanted = partial(jnp.multiply, limits.relative_residual(mdp))
        end = self._iterate(mdp, policy, b, transposed, wanted, limits.max_steps, jnp.array(True))
        if mdp.contracting or not self.small:
            return end.x, end.converged
        return when(
            ~end.converged,
            lambda _: dense.Dense().linear(mdp, policy, b, limits, transposed),
            (end.x, end.converged),
        )

    def _iterate(
        self,
        mdp: Dynamics,
        policy: Array,
        b: Array,
        transposed: bool,
        wanted: Callable[[Array], Array],
        steps: Array,
        accelerate: Array,
    ) -> Iterate:
        weights, staying = self.merging.merge(mdp, policy)
        # Each state's self-loops are summed in closed form, as the expected length of a stay.
        stay = 1 / jnp.maximum(1 - mdp.discount * staying, leak(b))
        discount, (source, target) = partial(at_states, mdp, mdp.discount), self.exits
        exiting = weights[self.outgoing.slots : self.merging.slots - 1] * discount(source)
        b = stay * b
        if transposed:
            product = self.incoming.product(take(weights, self.slot_of_incoming), stay, discount)
        else:
            product = self.outgoing.product(weights, stay * mdp.discount)
            b = add_into(b, source, take(stay, source) * exiting * take(b, target))
        block = _BLOCK if self.presolver is None else _SHORT_BLOCK
        system = System(product, b, transposed, wanted, block)
        if mdp.contracting:
            end = by_sweeps(system, steps * SWEEPS_PER_STEP)
        elif self.small:
            end = by_sweeps(system, jnp.minimum(steps, _STEPS_BEFORE_FACTORISING) * SWEEPS_PER_STEP)
        else:
            end = by_turns(system, steps * SWEEPS_PER_STEP, accelerate)
        if not transposed:
            return end
        return end._replace(
            x=add_into(end.x, target, take(stay, target) * exiting * take(end.x, source))
        )
