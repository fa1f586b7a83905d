"""The solves behind the certificate, and the bound that they give on one cell.

The attacker's value J is convex in his reward r, and the defender's value D is its slope along her
reward r1. So for every loan s > 0,  D <= (J(r + s r1) - J(r)) / s.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from decoyjax.game.levers import Plan
from decoyjax.game.view import View
from decoyjax.mdp.policies import occupancy
from decoyjax.mdp.precision import longest_horizon, rounding
from decoyjax.mdp.solve import Solution, solve_hard, solve_soft

_GAME_STEPS = 24


class Prober(eqx.Module):
    views: tuple[View, ...]
    loans: Float[Any, " R"]
    """Ascending, so that each solve starts near the one before."""
    reach: Float[Any, ""]
    """The most that a reward can differ between two corners."""
    discounted: bool = eqx.field(static=True)


class Probe(NamedTuple):
    """One entry per attacker type. Whatever rests on a failed solve is NaN."""

    lent: Float[Any, "types R"]
    """At least J(r + s r1), for each loan s."""
    value: Float[Any, " types"]
    """With `slope`, a plane that lies below J at every defense."""
    slope: Float[Any, "types N"]
    defender_value: Float[Any, " types"]


def probe(prober: Prober, plan: Plan) -> Probe:
    each = [_probe_one(prober, view, plan) for view in prober.views]
    return jax.tree.map(lambda *parts: jnp.stack(parts), *each)


def _probe_one(prober: Prober, view: View, plan: Plan) -> Probe:
    mdp, reward, score, _ = view.perceive(plan)

    def horizon(solution: Solution) -> Array:
        """What turns a residual into an error."""
        if prober.discounted:
            return 1 / (1 - jnp.max(mdp.discount))
        steps = occupancy(mdp, solution.policy).sum()
        return jnp.where(jnp.isfinite(steps), 2 * steps, longest_horizon(steps))

    def solve(guess: Array, loan: Array) -> tuple[Array, tuple[Array, ...]]:
        if view.rational:
            solution = solve_hard(mdp, reward + loan * score, 0, guess=guess)
        else:
            solution = solve_soft(mdp, reward + loan * score, view.temperature, 0, guess=guess)
        value = jnp.where(solution.converged, mdp.initial @ solution.value, jnp.nan)
        return solution.value, (value, solution.residual, horizon(solution), solution.policy)

    loans = jnp.concatenate([jnp.zeros(1), jnp.asarray(prober.loans)])
    values, residuals, horizons, policies = lax.scan(solve, jnp.zeros(mdp.num_states), loans)[1]
    errors = 3 * residuals * horizons
    visits = occupancy(mdp, policies[0], tol=0)
    slope = jax.grad(lambda x: visits @ view.perceive(Plan(x, plan.placed)).reward)(plan.amounts)
    tilt = 8 * rounding(visits.sum()) * horizons[0] * prober.reach
    return Probe((values + errors)[1:], values[0] - errors[0] - tilt, slope, visits @ score)


def cell_bound(
    corners: np.ndarray, probes: Probe, mix: np.ndarray, loans: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For [cells, K] corners, a bound on the `mix` of types' D, and the [cells, K, K] planes.

    Inside a cell J(r + s r1) lies below the interpolation of its corners, and J(r) above any blend
    of their tangent planes. The difference of the two is largest at a corner.
    """
    lent, value, slope = (np.tensordot(mix, np.moveaxis(x, 2, 0), 1) for x in probes[:3])
    offsets = corners - corners[:, :1]
    intercepts = value - np.sum(slope * offsets, axis=-1)
    planes = intercepts[:, :, None] + slope @ offsets.transpose(0, 2, 1)
    # A corner whose solve failed borrows another corner's plane.
    usable = np.isfinite(planes).all(axis=2)
    spare = planes[np.arange(len(planes)), usable.argmax(axis=1)]
    planes = np.where(usable[:, :, None], planes, spare[:, None])
    gaps = _least_gap(lent.transpose(0, 2, 1), planes)
    return np.fmin.reduce(gaps / loans, axis=1), planes


def _least_gap(lent: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """min over blends w of max over corners of (lent - w @ planes), from above.

    It is a matrix game, played by regret matching. Every blend gives a valid bound.
    """
    blend = corner = np.full(lent.shape, 1 / lent.shape[-1])
    blend_regret, corner_regret, mean_gap = (np.zeros(lent.shape) for _ in range(3))
    best = np.full(lent.shape[:2], np.nan)
    for step in range(1, _GAME_STEPS + 1):
        gap = lent - blend @ planes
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
