"""The solves behind the certificate, and the bound that they give on one cell.

The attacker's value J is convex in his reward r, and the defender's value D is its slope along her
reward r1. So for every increment s > 0,  D <= (J(r + s r1) - J(r)) / s.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from decoyjax.game.follower import Follower
from decoyjax.game.game import Game
from decoyjax.game.responses import Indifferent
from decoyjax.mdp.policies import occupancy
from decoyjax.mdp.precision import rounding
from decoyjax.methods.bounds.error import horizon

_GAME_STEPS = 24
"""Of regret matching. More tighten a cell less than splitting it does."""
_SAFETY, _SLOPE_SAFETY = 3, 8
"""Factors on the errors of values and of slopes, for the rounding in computing them."""


class Prober(eqx.Module):
    game: Game
    increments: Float[Any, " R"]
    """Ascending, so that each solve starts near the one before."""
    reach: Float[Any, ""]
    """The most that a reward can differ between two corners."""
    discounted: bool = eqx.field(static=True)


class Probe(NamedTuple):
    """One entry per attacker type. Whatever rests on a failed solve is NaN."""

    raised: Float[Any, "types R"]
    """At least J(r + s r1), for each increment s."""
    value: Float[Any, " types"]
    """With `slope`, a plane that lies below J at every defense."""
    slope: Float[Any, "types N"]
    defender_value: Float[Any, " types"]


def probe(prober: Prober, vector: Array) -> Probe:
    each = [_probe_one(prober, follower, vector) for follower in prober.game.followers]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *each)


def _probe_one(prober: Prober, follower: Follower, vector: Array) -> Probe:
    space = prober.game.space
    view = follower.view(space.split(vector))
    mdp, respond = view.mdp, Indifferent() if follower.rational else follower.model

    def solve(guess: Array, increment: Array) -> tuple[Array, tuple[Array, ...]]:
        found = respond(
            replace(view, reward=view.reward + increment * view.defender_reward), guess, 0
        )
        value = jnp.where(found.converged, mdp.initial @ found.value, jnp.nan)
        steps = horizon(mdp, found.policy, discounted=prober.discounted)
        return found.value, (value, found.residual, steps, found.policy)

    increments = jnp.concatenate([jnp.zeros(1), jnp.asarray(prober.increments)])
    values, residuals, horizons, policies = lax.scan(solve, jnp.zeros(mdp.num_states), increments)[
        1
    ]
    errors = _SAFETY * residuals * horizons
    visits = occupancy(mdp, policies[0], tol=0)
    pullback = jax.vjp(lambda x: follower.view(space.split(x)).reward, vector)[1]
    slope = pullback(visits)[0][: space.continuous]
    tilt = _SLOPE_SAFETY * rounding(visits.sum()) * horizons[0] * prober.reach
    lowest = values[0] - errors[0] - tilt
    return Probe((values + errors)[1:], lowest, slope, visits @ view.defender_reward)


def cell_bound(
    corners: np.ndarray, probes: Probe, mix: np.ndarray, increments: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For [cells, K] corners, a bound on the `mix` of types' D, and the [cells, K, K] planes.

    Inside a cell J(r + s r1) lies below the interpolation of its corners, and J(r) above any blend
    of their tangent planes. The difference of the two is largest at a corner.
    """
    raised, value, slope = (np.tensordot(mix, np.moveaxis(x, 2, 0), 1) for x in probes[:3])
    offsets = corners - corners[:, :1]
    intercepts = value - np.sum(slope * offsets, axis=-1)
    planes = intercepts[:, :, None] + slope @ offsets.transpose(0, 2, 1)
    # A corner whose solve failed borrows another corner's plane.
    usable = np.isfinite(planes).all(axis=2)
    spare = planes[np.arange(len(planes)), usable.argmax(axis=1)]
    planes = np.where(usable[:, :, None], planes, spare[:, None])
    gaps = _least_gap(raised.transpose(0, 2, 1), planes)
    return np.fmin.reduce(gaps / increments, axis=1), planes


def _least_gap(raised: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """min over blends w of max over corners of (raised - w @ planes), from above.

    It is a matrix game, played by regret matching. Every blend gives a valid bound.
    """
    blend = corner = np.full(raised.shape, 1 / raised.shape[-1])
    blend_regret, corner_regret, mean_gap = (np.zeros(raised.shape) for _ in range(3))
    best = np.full(raised.shape[:2], np.nan)
    for step in range(1, _GAME_STEPS + 1):
        gap = raised - blend @ planes
        mean_gap += (gap - mean_gap) * 2 / (step + 1)
        best = np.fmin(best, np.minimum(gap.max(axis=-1), mean_gap.max(axis=-1)))
        corner, corner_regret = _match(corner, corner_regret, gap)
        blend, blend_regret = _match(blend, blend_regret, corner @ planes.transpose(0, 2, 1))
    return best


def _match(play: np.ndarray, regret: np.ndarray, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    latest = gain - np.sum(play * gain, axis=-1, keepdims=True)
    regret = np.maximum(regret + latest, 0)
    wish = np.maximum(regret + latest, 0) + 1e-300
    return wish / wish.sum(axis=-1, keepdims=True), regret
