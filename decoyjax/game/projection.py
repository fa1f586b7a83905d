"""Euclidean projection onto the feasible defenses: a box, cut by a budget for each group."""

import chex
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.game.precision import dot
from decoyjax.problem.space import DefenseSpace

Vector = Float[Array, " N"]

_MOST_ENTRIES_AT_ONCE = 64
"""Up to this size, trying every kink at once is quicker than a sort and a loop."""


def project(space: DefenseSpace, vector: Vector) -> Vector:
    """Binary entries range from 0 to 1. They go first, since a candidate's scales its bounds."""
    chex.assert_shape(vector, (space.size,))
    for span, _, budget, binary in space.groups:
        if binary:
            box = (space.lower[span], space.upper[span])
            vector = vector.at[span].set(onto_budget(vector[span], *box, space.price[span], budget))
    return project_amounts(space, vector)


def project_amounts(space: DefenseSpace, vector: Vector) -> Vector:
    """The same, with the binary entries held as they are."""
    return _by_group(space, vector, *_box(space, vector), space.budgets)


def tangent(space: DefenseSpace, vector: Vector, direction: Vector, slack: Array) -> Vector:
    """`direction` without the part that leaves the feasible set within `slack` of `vector`.

    Its binary entries are 0.
    """
    lower, upper = _box(space, vector)
    direction = jnp.where(jnp.arange(space.size) < space.continuous, direction, 0)
    size = jnp.max(jnp.abs(direction))
    spent = jnp.stack([dot(space.price[span], vector[span]) for span, *_ in space.groups])
    # No entry of a scaled direction can move as far as 2, so that bound never binds.
    least = jnp.where(vector <= lower + slack, 0, -2).astype(vector.dtype)
    most = jnp.where(vector >= upper - slack, 0, 2).astype(vector.dtype)
    budgets = jnp.where(spent >= space.budgets - slack, 0, jnp.inf).astype(vector.dtype)
    scaled = direction / jnp.where(size > 0, size, 1)
    return size * _by_group(space, scaled, least, most, budgets)


def onto_budget(z: Vector, lower: Vector, upper: Vector, price: Vector, budget: Array) -> Vector:
    """clip(z - m price), for the least m >= 0 at which its price is within the budget.

    Spending is piecewise linear in m. The piece is found without derivatives, and m is then a
    formula in the entries that are free on it.
    """
    inside = _multiplier_nearby(*lax.stop_gradient((z, lower, upper, price, budget)))
    trial = lax.stop_gradient(z) - inside * price
    free = (trial > lower) & (trial < upper)
    spent = dot(price, jnp.where(free, z, _clip(trial, lower, upper)))
    excess = spent - jnp.minimum(budget, dot(price, upper))
    slope = dot(price, jnp.where(free, price, 0))
    multiplier = jnp.where(slope > 0, excess / jnp.where(slope > 0, slope, 1), inside)
    binding = dot(price, _clip(z, lower, upper)) > budget
    return _clip(z - jnp.where(binding, multiplier, 0) * price, lower, upper)


def _multiplier_nearby(
    z: Vector, lower: Vector, upper: Vector, price: Vector, budget: Array
) -> Array:
    """The middle of the linear piece on which spending falls to the budget."""
    unit = jnp.where(price > 0, price, 1)
    kinks = jnp.concatenate([(z - upper) / unit, (z - lower) / unit])
    kinks = jnp.maximum(kinks, 0)

    def over(multiplier: Array) -> Array:
        return dot(jnp.clip(z - multiplier * price, lower, upper), price) > budget

    if len(z) <= _MOST_ENTRIES_AT_ONCE:
        before = jax.vmap(over)(kinks)
    else:
        ordered = jnp.sort(kinks)

        def halve(_: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (span[0] + span[1]) // 2
            later = over(ordered[middle])
            return jnp.where(later, middle + 1, span[0]), jnp.where(later, span[1], middle)

        span = (jnp.int32(0), jnp.int32(len(kinks) - 1))
        before = kinks < ordered[lax.fori_loop(0, len(kinks).bit_length(), halve, span)[1]]
    last, following = jnp.where(before, kinks, 0), jnp.where(before, jnp.max(kinks), kinks)
    return (jnp.max(last) + jnp.min(following)) / 2


def _clip(z: Vector, lower: Vector, upper: Vector) -> Vector:
    """On a bound, jnp.clip would halve the derivative."""
    return jnp.where(z < lower, lower, jnp.where(z > upper, upper, z))


def _box(space: DefenseSpace, vector: Vector) -> tuple[Vector, Vector]:
    if space.continuous == space.size:
        return space.lower, space.upper
    on = jnp.pad(vector, (0, 1), constant_values=1)[space.switch]
    return space.lower * on, space.upper * on


def _by_group(
    space: DefenseSpace, z: Vector, lower: Vector, upper: Vector, budgets: Array
) -> Vector:
    limited = {part.budget_key for part in space.parts if part.limited}
    pieces = []
    for (span, key, _, binary), budget in zip(space.groups, budgets, strict=True):
        box = (z[span], lower[span], upper[span])
        if binary:
            pieces.append(z[span])
        else:
            pieces.append(
                onto_budget(*box, space.price[span], budget) if key in limited else _clip(*box)
            )
    return jnp.concatenate(pieces) if pieces else z
