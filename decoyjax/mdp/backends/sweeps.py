"""Solve x = b + W x, for a substochastic W known only by its product.

Plain sweeps are unbeatable where values flow along paths, and hopeless where they diffuse.
BiCGSTAB is the reverse. The two take turns of doubling length, and BiCGSTAB keeps its turn for as
long as it outpaces the sweeps.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp.precision import longest_horizon

SWEEPS_PER_STEP = 32
_BLOCK = 16
_KRYLOV_COST = 4
"""The time of one BiCGSTAB iteration, in sweeps."""

Vector = Float[Array, " S"]


class System(NamedTuple):
    product: Callable[[Vector], Vector]
    b: Vector
    norm: Callable[[Vector], Array]
    wanted: Callable[[Vector], Array]
    """The residual at which an iterate is good enough."""


class Iterate(NamedTuple):
    x: Vector
    residual: Float[Array, ""]
    converged: Bool[Array, ""]
    sweeps: Int[Array, ""]


def iterate(system: System, max_sweeps: Array, accelerate: Array) -> Iterate:
    def turn(state: tuple[Iterate, Array]) -> tuple[Iterate, Array]:
        before, length = state
        after = _sweep(system, before, jnp.minimum(before.sweeps + length, max_sweeps))
        pace = (after.residual / before.residual) ** (_KRYLOV_COST / length.astype(after.x.dtype))
        until = jnp.where(accelerate, max_sweeps, 0)
        return _bicgstab(system, after, pace, 2 + length // 16, until), 2 * length

    size = system.norm(system.b)
    start = Iterate(system.b, size, size == 0, jnp.int32(0))
    first = jnp.int32(SWEEPS_PER_STEP)
    return lax.while_loop(lambda s: _unfinished(s[0], max_sweeps), turn, (start, first))[0]


def _unfinished(state: Iterate, until: Array) -> Array:
    return ~state.converged & (state.sweeps < until) & jnp.isfinite(state.residual)


def _sweep(system: System, start: Iterate, until: Array) -> Iterate:
    def block(state: Iterate) -> Iterate:
        x = lax.fori_loop(1, _BLOCK, lambda _, x: system.b + system.product(x), state.x)
        last = system.b + system.product(x)
        residual = system.norm(last - x)
        return Iterate(last, residual, residual <= system.wanted(last), state.sweeps + _BLOCK)

    return lax.while_loop(lambda state: _unfinished(state, until), block, start)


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

    shadow = system.b - apply(start.x)
    goal = system.wanted(start.x) / 2
    # On a singular system the iterates can grow without bound while the residual shrinks.
    ceiling = system.norm(system.b) * longest_horizon(system.b) * 100

    def step(state: _Krylov) -> _Krylov:
        v = apply(state.p)
        alpha = state.rho / (shadow @ v)
        s = state.r - alpha * v
        t = apply(s)
        omega = (t @ s) / jnp.maximum(t @ t, jnp.finfo(t.dtype).tiny)
        x, r = state.x + alpha * state.p + omega * s, s - omega * t
        rho = shadow @ r
        p = r + (rho / state.rho) * (alpha / omega) * (state.p - omega * v)
        residual, waited, best = system.norm(r), state.since_best + 1, state.best
        better = residual < best.residual * jnp.minimum(pace ** waited.astype(x.dtype), 0.9)
        better &= system.norm(x) < ceiling
        best = Iterate(
            jnp.where(better, x, best.x),
            jnp.where(better, residual, best.residual),
            best.converged,
            best.sweeps + _KRYLOV_COST,
        )
        return _Krylov(x, r, p, rho, best, jnp.where(better, 0, waited))

    def promising(state: _Krylov) -> Array:
        going = (state.since_best < patience) & jnp.isfinite(state.rho)
        return going & (state.best.residual > goal) & _unfinished(state.best, until - _BLOCK)

    first = _Krylov(start.x, shadow, shadow, shadow @ shadow, start, jnp.int32(0))
    return lax.while_loop(promising, step, first).best
