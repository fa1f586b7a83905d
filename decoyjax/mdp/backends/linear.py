"""Solve x = b + W x, for a substochastic W known only by its product.

Plain sweeps are unbeatable where values flow along paths, and hopeless where they diffuse.
BiCGSTAB is the reverse. The two take turns of doubling length, and BiCGSTAB keeps its turn for as
long as it outpaces the sweeps.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp.control import repeat, when
from decoyjax.mdp.norms import norm, norms
from decoyjax.mdp.precision import longest_horizon

SWEEPS_PER_STEP = 32
"""The sweeps that count as one of `max_steps`."""
_KRYLOV_COST = 4
"""The time of one BiCGSTAB iteration, in sweeps."""
_SWEEPS_PER_SETBACK = 16
"""BiCGSTAB's residual is erratic. A longer turn forgives more iterations without progress."""
_PROGRESS = 0.9
"""However slow the sweeps are, BiCGSTAB must shrink the residual to this share."""
_OVERSHOOT = 100
"""How far beyond the longest horizon an iterate may grow before it is distrusted."""

Vector = Float[Array, " S"]


class System(NamedTuple):
    product: Callable[[Vector], Vector]
    b: Vector
    transposed: bool
    wanted: Callable[[Array], Array]
    """The residual at which an iterate of a given norm is good enough."""
    block: int
    """The even number of sweeps between two tests of convergence."""

    def norm(self, x: Vector) -> Array:
        return norm(x, self.transposed)


class Iterate(NamedTuple):
    x: Vector
    residual: Float[Array, ""]
    converged: Bool[Array, ""]
    sweeps: Int[Array, ""]


def by_sweeps(system: System, max_sweeps: Array) -> Iterate:
    return _sweep(system, _start(system, jnp.ones(system.b.shape[1:], system.b.dtype)), max_sweeps)


def by_turns(system: System, max_sweeps: Array, accelerate: Array) -> Iterate:
    def turn(state: tuple[Iterate, Array]) -> tuple[Iterate, Array]:
        before, length = state
        after = _sweep(system, before, jnp.minimum(before.sweeps + length, max_sweeps))
        pace = (after.residual / before.residual) ** (_KRYLOV_COST / length.astype(after.x.dtype))
        until, patience = jnp.where(accelerate, max_sweeps, 0), 2 + length // _SWEEPS_PER_SETBACK
        krylov = partial(_bicgstab, system, pace=pace, patience=patience, until=until)
        return when(_unfinished(after, until), krylov, after), 2 * length

    start = (_start(system, system.norm(system.b)), jnp.int32(SWEEPS_PER_STEP))
    return lax.while_loop(lambda s: jnp.any(_unfinished(s[0], max_sweeps)), turn, start)[0]


def _start(system: System, residual: Array) -> Iterate:
    return Iterate(system.b, residual, residual == 0, jnp.zeros_like(residual, jnp.int32))


def _unfinished(state: Iterate, until: Array) -> Array:
    return ~state.converged & (state.sweeps < until) & jnp.isfinite(state.residual)


def _sweep(system: System, start: Iterate, until: Array) -> Iterate:
    def pair(_: Array, both: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        # Two buffers take turns. With one, XLA would copy it after every sweep.
        between = system.b + system.product(both[1])
        return between, system.b + system.product(between)

    def block(state: Iterate) -> Iterate:
        previous, x = lax.fori_loop(0, system.block // 2, pair, (state.x, state.x))
        residual, size = norms(x - previous, x, transposed=system.transposed)
        return Iterate(x, residual, residual <= system.wanted(size), state.sweeps + system.block)

    return repeat(lambda state: _unfinished(state, until), block, start)


class _Krylov(NamedTuple):
    x: Vector
    r: Vector
    p: Vector
    rho: Array
    best: Iterate
    since_best: Array


def _bicgstab(
    system: System, start: Iterate, pace: Array, patience: Array, until: Array
) -> Iterate:
    """The best iterate that beat `pace` per iteration. Only a sweep may declare convergence."""

    def apply(x: Vector) -> Vector:
        return x - system.product(x)

    def step(state: _Krylov) -> _Krylov:
        v = apply(state.p)
        alpha = state.rho / _dot(shadow, v)
        s = state.r - alpha * v
        t = apply(s)
        omega = _dot(t, s) / jnp.maximum(_dot(t, t), jnp.finfo(t.dtype).tiny)
        x, r = state.x + alpha * state.p + omega * s, s - omega * t
        rho = _dot(shadow, r)
        p = r + (rho / state.rho) * (alpha / omega) * (state.p - omega * v)
        residual, size = norms(r, x, transposed=system.transposed)
        waited, best = state.since_best + 1, state.best
        better = residual < best.residual * jnp.minimum(pace ** waited.astype(x.dtype), _PROGRESS)
        better &= size < ceiling
        best = Iterate(
            jnp.where(better, x, best.x),
            jnp.where(better, residual, best.residual),
            best.converged,
            best.sweeps + _KRYLOV_COST,
        )
        return _Krylov(x, r, p, rho, best, jnp.where(better, 0, waited))

    def promising(state: _Krylov) -> Array:
        going = (state.since_best < patience) & jnp.isfinite(state.rho)
        return going & (state.best.residual > goal) & _unfinished(state.best, until - system.block)

    shadow = system.b - apply(start.x)
    goal = system.wanted(system.norm(start.x)) / 2
    # On a singular system the iterates can grow without bound while the residual shrinks.
    ceiling = system.norm(system.b) * longest_horizon(system.b) * _OVERSHOOT
    first = _Krylov(start.x, shadow, shadow, _dot(shadow, shadow), start, 0 * start.sweeps)
    return repeat(promising, step, first).best


def _dot(x: Vector, y: Vector) -> Array:
    return x @ y if x.ndim == 1 else jnp.sum(x * y, axis=0)
