"""Large models with cycles: Newton's method with inexact sparse linear steps.

Under a fixed policy all of a state's choices merge into one short row, so a linear sweep costs a
small fraction of a Bellman backup. Most of the work is done in such sweeps.
"""

from collections.abc import Callable
from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy import sparse

from decoyjax.mdp.backends.base import Backend, Limits, LinearSolver, Optimum, norm
from decoyjax.mdp.backends.newton import Correction, newton
from decoyjax.mdp.backends.sweeps import SWEEPS_PER_STEP, System, iterate
from decoyjax.mdp.dynamics import Dynamics, add_by, flows, take, undiscounted
from decoyjax.mdp.precision import largest, leak

_WIDEST = 16


class _Rows(eqx.Module):
    """A sparse pattern: the first few entries of every row in full columns, then the overflow.

    Full columns need no scatter, and the overflow keeps memory in step with the entries.
    """

    columns: tuple[Int[Array, " S"], ...]
    extra_row: Int[Array, " X"]
    extra_column: Int[Array, " X"]

    @classmethod
    def of(cls, pattern: sparse.csr_array) -> tuple[Self, np.ndarray]:
        """The layout, and the slot in it of each of the pattern's entries."""
        size, counts = len(pattern.indptr) - 1, np.diff(pattern.indptr)
        # A scattered entry costs about as much as five in a column.
        width = int(min(np.quantile(counts, 0.8, method="lower"), _WIDEST))
        row = np.repeat(np.arange(size, dtype=np.int32), counts)
        rank = np.arange(len(row), dtype=np.int32) - pattern.indptr[:-1][row].astype(np.int32)
        extra = rank >= width
        slot = np.minimum(rank, width) * np.int32(size) + row
        slot[extra] = width * size + np.arange(extra.sum())
        columns = np.tile(np.arange(size, dtype=np.int32), width)
        columns[slot[~extra]] = pattern.indices[~extra]
        return cls(
            tuple(map(jnp.asarray, columns.reshape(width, size))),
            jnp.asarray(row[extra]),
            jnp.asarray(pattern.indices[extra], jnp.int32),
        ), slot

    @property
    def slots(self) -> int:
        return sum(len(column) for column in self.columns) + len(self.extra_row)

    def product(self, weights: Array, scale: Array) -> Callable[[Array], Array]:
        """x -> scale * (W x), for the matrix W with `weights` in this layout's slots."""
        size, width = len(scale), len(self.columns)
        full = tuple(scale * weights[k * size : (k + 1) * size] for k in range(width))
        extra = take(scale, self.extra_row) * weights[width * size : self.slots]
        # Without the barrier XLA would redo this scaling in every sweep.
        full, extra = lax.optimization_barrier((full, extra))

        def apply(x: Array) -> Array:
            terms = [w * take(x, column) for w, column in zip(full, self.columns, strict=True)]
            if extra.size:
                terms.append(add_by(extra * take(x, self.extra_column), self.extra_row, size))
            return sum(terms, jnp.zeros_like(x))

        return apply


class Iterative(Backend):
    name: ClassVar[str] = "iterative"
    outgoing: _Rows
    incoming: _Rows
    slot_of_transition: Int[Array, " T"]
    """Into `outgoing`'s slots, then one per state for self-loops, then one that stays 0."""
    slot_of_incoming: Int[Array, " E"]

    @classmethod
    def plan(cls, moves: sparse.csr_array, source: np.ndarray, next_state: np.ndarray) -> Self:
        """`moves` is the [S, S] pattern without self-loops; the others are per transition."""
        outgoing, out_slot = _Rows.of(moves)
        slots = sparse.csr_array((out_slot + 1, moves.indices, moves.indptr), moves.shape)
        slot_of_transition = np.asarray(slots[source, next_state]) - 1
        loops = source == next_state
        slot_of_transition[loops] = outgoing.slots + source[loops]
        reverse = sparse.csr_array(slots.T)
        incoming, in_slot = _Rows.of(reverse)
        slot_of_incoming = np.full(incoming.slots, outgoing.slots + len(moves.indptr) - 1, np.int32)
        slot_of_incoming[in_slot] = reverse.data - 1
        return cls(
            outgoing, incoming, jnp.asarray(slot_of_transition), jnp.asarray(slot_of_incoming)
        )

    def optimize(
        self, mdp: Dynamics, reward: Array, temperature: Array | None, guess: Array, limits: Limits
    ) -> Optimum:
        # An undiscounted hard solve must rise from below, since a loop keeps any overshoot.
        accelerate = ~undiscounted(mdp) | (temperature is not None)

        def correct(policy: Array, gain: Array, wanted: Array, effort: Array) -> Correction:
            weights, visits = self._merge(mdp, policy)
            enough = jnp.maximum(wanted, 1e-3 * largest(gain))
            product = self.outgoing.product(weights, visits)
            system = System(product, visits * gain, largest, lambda _: enough)
            end = iterate(system, effort * SWEEPS_PER_STEP, accelerate)
            return Correction(end.x, end.residual, end.sweeps // SWEEPS_PER_STEP)

        return newton(mdp, reward, temperature, guess, limits, correct)

    def linear(self, mdp: Dynamics, policy: Array, limits: Limits) -> LinearSolver:
        weights, visits = self._merge(mdp, policy)
        share = limits.relative_residual(mdp)

        def solve(b: Array, transposed: bool) -> tuple[Array, Array]:
            if transposed:
                product = self.incoming.product(take(weights, self.slot_of_incoming), visits)
            else:
                product = self.outgoing.product(weights, visits)
            size = partial(norm, transposed=transposed)
            system = System(product, visits * b, size, lambda x: share * size(x))
            end = iterate(system, limits.max_steps * SWEEPS_PER_STEP, jnp.array(True))
            return end.x, end.converged

        return solve

    def _merge(self, mdp: Dynamics, policy: Array) -> tuple[Array, Float[Array, " S"]]:
        """The chain's weights by slot, and the expected length of a stay in each state."""
        count = self.outgoing.slots + mdp.num_states + 1
        weights = add_by(flows(mdp, policy), self.slot_of_transition, count, ordered=False)
        return weights, 1 / jnp.maximum(1 - weights[self.outgoing.slots : -1], leak(weights))
