"""Value iteration with MacQueen's shift, as a start for Newton's method.

Where the chain mixes within a few steps, these backups reach the answer before a linear solve
would pay. Newton's method still judges the result, and finishes it if need be, so nothing here
decides how accurate a solve is.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp.anchor import Anchor
from decoyjax.mdp.backends.base import Limits
from decoyjax.mdp.control import packed
from decoyjax.mdp.dynamics import (
    Dynamics,
    best_per_state,
    lookahead,
    per_choice,
    per_state,
    top_discount,
    undiscounted,
)
from decoyjax.mdp.precision import rounding
from decoyjax.mdp.reductions import anywhere, reductions

_GRACE = 8
"""Backups may fall behind by this factor, since the first few often make little progress."""
_LARGE = 20_000
"""With fewer transitions, a test of the changes takes as long as a backup, so it follows every
second one. With more, it pays to leave out the product of a start of zeros."""


class _Control(NamedTuple):
    """The loop's scalars. Each is a number for all lanes, or an array with one for each."""

    going: Any
    steps: Any = 0
    allowance: Any = jnp.inf
    """The spread of the changes up to which the backups are on schedule."""
    spread: Any = 0
    """The largest change less the least."""


def quick_start(
    mdp: Dynamics,
    reward: Float[Array, " C"],
    temperature: Array | None,
    guess: Float[Array, " S"],
    limits: Limits,
    anchor: Anchor | None,
    contraction: float,
) -> tuple[Float[Array, " S"], Float[Array, ""]]:
    """A better `guess` and the backups made, for as long as each leaves at most `contraction`.

    They use at most half of the steps allowed. At discount 1 the start matters, and is left alone.
    """
    most = (limits.max_steps // 2).astype(guess.dtype)
    wanted = limits.tol if anchor else limits.residual(mdp)
    discount = top_discount(mdp)

    backups = 1 if len(mdp.probabilities) >= _LARGE else 2
    schedule = contraction**backups
    warm = anywhere(guess != 0)

    def backup(value: Array, steps: Array) -> Array:
        if backups > 1 or not mdp.is_matrix:
            return _backup(mdp, reward + lookahead(mdp, value), temperature)
        needed = jnp.any(steps > 0) | warm
        onward = lax.cond(needed, lambda: lookahead(mdp, value), lambda: jnp.zeros_like(reward))
        return _backup(mdp, reward + onward, temperature)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, numbers = state
        before = _Control(*numbers)
        value = first if backups == 1 else backup(first, before.steps)
        backed_up = backup(value, before.steps)
        change = anchor.relative(backed_up - value) if anchor else backed_up - value
        low, high, size = reductions(
            [(lax.min, jnp.inf, change), (lax.max, -jnp.inf, change), (lax.max, 0, jnp.abs(value))]
        )
        spread = high - low
        if anchor:
            moved = anchor.relative(backed_up)
            # The next backup, which is Newton's first, will shrink the spread as this one did.
            done = spread * spread <= wanted * before.spread if backups == 1 else spread <= wanted
        else:
            # Until the end, the bound nearest to 0, so that a huge value cannot drown the others.
            done = spread <= 2 * wanted
            bound = jnp.where(done, (low + high) / 2, jnp.clip(0, low, high))
            moved = backed_up + bound * (discount / (1 - discount))
        # The bounds hold only if no row ends the episode. If one does, the changes soon grow.
        going = jnp.maximum(high, -low) <= before.allowance
        going &= (spread <= schedule * before.allowance) & (before.steps + 2 * backups <= most)
        after = _Control(
            going=going & ~done & (spread > rounding(size)),
            steps=before.steps + backups,
            spread=spread,
            allowance=jnp.where(before.steps == 0, _GRACE * spread, schedule * before.allowance),
        )
        if value.ndim == 1:
            return moved, packed(after, value)
        active = before.going > 0
        return jnp.where(active, moved, first), jnp.where(active, packed(after, value), numbers)

    start = (guess, packed(_Control(going=~undiscounted(mdp) & (most >= backups)), guess))
    value, numbers = lax.while_loop(lambda s: jnp.any(_Control(*s[1]).going > 0), step, start)
    return value, _Control(*numbers).steps


def _backup(mdp: Dynamics, q: Float[Array, " C"], temperature: Array | None) -> Float[Array, " S"]:
    """The value of `backup.greedy` alone, which takes half as many kernels."""
    best = best_per_state(mdp, q)
    value = best
    if temperature is not None:
        weight = jnp.exp((q - per_choice(mdp, best)) * (1 / temperature))
        value += temperature * jnp.log(per_state(mdp, weight))
    return jnp.where(best == jnp.finfo(q.dtype).min, 0, value)
