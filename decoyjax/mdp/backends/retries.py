"""The value of a state whose successors are known, and whose choices may leave it unchanged.

It solves v = t log sum_a exp((b_a + (1 - m_a) v) / t), with 1 - m_a the discounted chance of a
retry, and b_a the reward and the discounted value of all other outcomes.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from decoyjax.mdp.backends.groups import Groups
from decoyjax.mdp.backup import logits, tied
from decoyjax.mdp.logarithm import log
from decoyjax.mdp.masks import finite_part
from decoyjax.mdp.precision import leak, longest_horizon, rounding

_MOST_STEPS = 100
"""Three are usual. Many more are needed only where a retry is all but certain."""
_MOST_BEND = 0.25
"""Halley's correction is trusted while it changes Newton's step by about this share."""


def settle(
    groups: Groups,
    b: Float[Array, "G N"],
    m: Float[Array, "G N"],
    inside: Bool[Array, " n"],
    temperature: Array | None,
) -> tuple[Float[Array, " n"], Float[Array, "G N"]]:
    """The values of the states that are `inside` the window, and the advantages of their slots."""
    # Repeating one choice until it works is worth b / m. The best of these is the hard value.
    endless, least = m < leak(b), jnp.finfo(b.dtype).min
    # A state whose every choice loses for ever must not pass for one without choices.
    forever = jnp.where(b == 0, 0, jnp.where((b < 0) & (b > -jnp.inf), least, b * jnp.inf))
    worth = groups.stored(jnp.where(endless, forever, b / m))
    best = groups.max(worth)
    trapped, best = best == least, jnp.where(best == -jnp.inf, 0, best)
    shortfall = jnp.where(endless, b, m * (worth - groups.spread(best)))
    if temperature is None:
        advantage = tied(shortfall, jnp.abs(groups.spread(best)) + jnp.abs(finite_part(b)))
        return jnp.where(trapped, -jnp.inf, best), advantage
    m = jnp.where(endless, 0, m)
    x = _root(groups, logits(shortfall, temperature), m, inside, trapped)
    value = jnp.where(trapped, 0, best) + temperature * x
    return value, shortfall - temperature * m * groups.spread(x)


def _root(groups: Groups, logit: Array, m: Array, inside: Array, trapped: Array) -> Array:
    """The x = (v - best) / t at which f(x) = log sum exp(logit - m x) is 0.

    The slope of f is minus the mean of m, and its curvature is the variance of m. Halley's method
    uses both, and so triples the correct digits with each step.
    """

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, moving, steps = state
        weight = jnp.exp(logit - m * groups.spread(x))
        total, first, second = map(groups.sum, (weight, m * weight, m * m * weight))
        excess = log(jnp.where((total == 0) & ~trapped, 1, total))
        mean = first / total
        newton = excess / mean
        bend = newton * (second / first - mean) / 2
        # Far from the root only Newton's step is safe: f is convex, so that never overshoots.
        near = jnp.abs(bend) < _MOST_BEND
        dx = jnp.where(near, newton / (1 - bend), newton)
        dx = jnp.where(moving & ~(jnp.abs(excess) <= noise), dx, 0)
        # m lies in [0, 1], which bounds the derivatives of f and with them the next residual.
        moving &= jnp.where(near, jnp.abs(dx), 1) * dx * dx > noise
        runaway = (x > 0) & (mean * longest_horizon(x) < 1) & endless
        return jnp.where(runaway, jnp.inf, x + dx), moving & ~runaway, steps + 1

    zero, endless = jnp.zeros_like(trapped, logit.dtype), jnp.any(m == 0, axis=(0, 1))
    noise = rounding(jnp.ones((), logit.dtype))
    start = (zero, jnp.broadcast_to(inside, zero.shape), jnp.int32(0))
    x, moving, _ = lax.while_loop(lambda s: jnp.any(s[1]) & (s[2] < _MOST_STEPS), step, start)
    return jnp.where(moving, jnp.nan, x)
