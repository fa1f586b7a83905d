"""Solve x = b + W x, for a substochastic W known only by its product.

Plain sweeps are unbeatable where values flow along paths, and slow where they mix or diffuse. So
each block of sweeps ends with one of two extrapolations, when it is sure to help:

- MacQueen's shift adds to every state what the bounds of MacQueen and Porteus guarantee. Where
  the chain mixes, that removes the error which all states share.
- A conjugate residual step lengthens the block's move, and adds some of the move before. Where
  values diffuse, that takes the square root of the number of sweeps.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from decoyjax.mdp.anchor import Anchor
from decoyjax.mdp.backends.base import SWEEPS_PER_STEP, Goal, Linear
from decoyjax.mdp.control import packed, repeat
from decoyjax.mdp.dynamics import Dynamics
from decoyjax.mdp.precision import epsilon, leak
from decoyjax.mdp.reductions import any_in_lane, reductions

LONG_BLOCK, SHORT_BLOCK = 8, 4
"""The sweeps between two extrapolations at first, where sweeps are cheap and where they are not."""
_STAGNANT = 0.97
"""A block that keeps this share of the squared residual makes the next longer. That breaks the
cycles in which short extrapolations undo one another."""
_TIGHT = 0.5
"""The shift is preferred once the lower bound is this share of the upper one."""
_MOVING = 0.9
"""For the average reward a sweep moves only this share, so that a periodic chain settles too."""

Vector = Float[Array, " S"]
Product = Callable[[Vector], Vector]


class _Control(NamedTuple):
    """The loop's scalars. The goal travels with them, which saves a kernel for each of its own.

    Each is a number for all lanes, or an array with one for each.
    """

    absolute: Any
    relative: Any
    steps: Any
    extrapolate: Any
    block: Any
    sweeps: Any = 0
    scale: Any = 1
    """1 over the last squared residual. Without it, products of squares would leave float32."""
    length: Any = 1
    momentum: Any = 0
    shift: Any = 0
    """The last extrapolation: factors on the block's move and on the one before, and the shift."""


class _State(NamedTuple):
    x: Vector
    residual: Vector
    move: Vector
    """The last change of x, without the shift."""
    effect: Vector
    """What that move added to the residual."""
    control: Array


def by_sweeps(
    product: Product, b: Vector, goal: Goal, block: int, plain_blocks: int = 0, *, shift: bool
) -> Linear:
    """`product` applies W. The `shift` is only for values, and not for a transposed W.

    The first `plain_blocks` make no extrapolation, which saves its time where they are enough.
    """
    zero = jnp.zeros_like(b)
    control = _Control(goal.absolute, goal.relative, goal.steps, goal.extrapolate, block)

    def extrapolated(start: _State, going: Array) -> _State:
        ending = jnp.maximum(1 - product(jnp.ones_like(b)), leak(b)) if shift else None
        if not goal.verify:
            return _iterate(product, start, ending, going)

        def verified(carry: tuple[_State, Array, Array]) -> tuple[_State, Array, Array]:
            # Extrapolations that suit large values can swell the small ones for a while, and with
            # them their rounding, which the tracked residual does not see.
            state, going, first = carry
            end = _iterate(product, state, ending, going)
            end = _State(end.x, b + product(end.x) - end.x, zero, zero, end.control)
            return end, first & going & _unfinished(end), jnp.array(False)

        return lax.while_loop(lambda c: jnp.any(c[1]), verified, (start, going, jnp.array(True)))[0]

    if plain_blocks:
        x, residual, sweeps, missed = _plain(product, b, goal, block, plain_blocks * block)
        going = missed & (sweeps < SWEEPS_PER_STEP * jnp.asarray(goal.steps, b.dtype))
        start = _State(x, residual, zero, zero, packed(control._replace(sweeps=sweeps), b))
        end = lax.cond(jnp.any(going), extrapolated, lambda state, _: state, start, going)
    else:
        start = _State(zero, b, zero, zero, packed(control, b))
        end = extrapolated(start, jnp.ones(b.shape[1:], bool))
    control = _Control(*end.control)
    steps = jnp.divide(control.sweeps, SWEEPS_PER_STEP)
    return Linear(end.x, steps < control.steps, steps, end.residual)


def by_plain_sweeps(product: Product, b: Vector, goal: Goal, block: int) -> Linear:
    """With no extrapolation at all, which compiles soonest."""
    most = SWEEPS_PER_STEP * jnp.asarray(goal.steps, b.dtype)
    x, residual, sweeps, missed = _plain(product, b, goal, block, most)
    return Linear(x, ~missed, sweeps / SWEEPS_PER_STEP, residual)


def on_chain(
    stored: Dynamics,
    policy: Array,
    product: Product,
    b: Vector,
    goal: Goal,
    *,
    transposed: bool,
    block: int,
) -> Linear:
    """`by_sweeps` for the chain of `policy`, whose W or its transpose is `product`.

    For the average reward the values are right up to a constant, and visits must add up to 0.
    """
    if not stored.average:
        return by_sweeps(product, b, goal, block, shift=not transposed)
    centred = (lambda x: x) if transposed else Anchor.of(stored, policy).relative

    def lazy(x: Vector) -> Vector:
        return _MOVING * centred(product(x)) + (1 - _MOVING) * x

    return by_sweeps(lazy, _MOVING * centred(b), goal, block, shift=False)


def _plain(
    product: Product, b: Vector, goal: Goal, block: int, most: ArrayLike
) -> tuple[Vector, Vector, Array, Array]:
    """An iterate, its residual, the sweeps made, and whether the goal is still missed."""

    def pair(_: Array, both: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        between = b + product(both[1])
        return between, b + product(between)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, further = lax.fori_loop(0, block // 2, pair, state[:2])
        missed = jnp.abs(further - x) > goal.absolute + goal.relative * jnp.abs(further)
        return x, further, state[2] + block, any_in_lane(missed)

    def unfinished(state: tuple[Array, ...]) -> Array:
        return state[3] & (state[2] < most)

    start = (b, b, jnp.zeros(b.shape[1:], b.dtype), jnp.ones(b.shape[1:], bool))
    x, further, sweeps, missed = repeat(unfinished, step, start)
    return x, further - x, sweeps, missed


def _iterate(product: Product, start: _State, ending: Vector | None, going: Array) -> _State:
    def step(carry: tuple[_State, Array]) -> tuple[_State, Array]:
        state = _block(product, carry[0], ending, carry[1])
        return state, (carry[1] if going.ndim else True) & _unfinished(state)

    return lax.while_loop(lambda carry: jnp.any(carry[1]), step, (start, going))[0]


def _unfinished(state: _State) -> Array:
    control = _Control(*state.control)
    missed = jnp.abs(state.residual) > control.absolute + control.relative * jnp.abs(state.x)
    return any_in_lane(missed & (control.sweeps < SWEEPS_PER_STEP * control.steps))


def _block(product: Product, state: _State, ending: Vector | None, going: Array) -> _State:
    move, further = _sweep(product, state.residual, state.control, going)
    effect = further - move - state.residual
    numbers = _extrapolation(state, effect, ending)
    if going.ndim:
        idle = _Control(*state.control)._replace(length=0, momentum=0, shift=0)
        numbers = jnp.where(going, numbers, packed(idle, move))
    control = _Control(*numbers)
    move = control.length * move + control.momentum * state.move
    effect = control.length * effect + control.momentum * state.effect
    if ending is None:
        return _State(state.x + move, state.residual + effect, move, effect, numbers)
    residual = state.residual + effect - control.shift * ending
    return _State(state.x + move + control.shift, residual, move, effect, numbers)


def _sweep(product: Product, b: Vector, numbers: Array, going: Array) -> tuple[Vector, Vector]:
    """The sums of a block's worth of the terms of b + W b + W W b + ..., and of one term more."""

    def longest() -> Array:
        block = jnp.asarray(_Control(*numbers).block)
        return jnp.max(jnp.where(going, block, 0)) if going.ndim else block

    def source(done: Array | float) -> Vector:
        """A lane with a shorter block than the others stays at 0 until it must begin."""
        if not going.ndim:
            return b
        return b * (done + _Control(*numbers).block >= longest()).astype(b.dtype)

    def pair(carry: tuple[Array, Vector, Vector]) -> tuple[Array, Vector, Vector]:
        # Two buffers take turns. With one, XLA would copy it after every sweep.
        done, _, total = carry
        between = source(done) + product(total)
        return done + 2, between, source(done + 2) + product(between)

    start = (jnp.zeros((), b.dtype), source(0), source(0))
    return lax.while_loop(lambda carry: carry[0] < longest(), pair, start)[1:]


def _extrapolation(state: _State, effect: Vector, ending: Vector | None) -> Array:
    """The next `_Control`, packed.

    Its factors leave the least residual. They are used only if they lengthen the move, since
    shortening it would stall a value on its way along a path.
    """
    control = _Control(*state.control)
    residual = state.residual
    last = state.effect
    pairs = [
        (residual, residual),
        (effect, effect),
        (effect, last),
        (last, last),
        (effect, residual),
        (last, residual),
    ]
    terms = [(lax.add, 0, x * y) for x, y in pairs]
    if ending is not None:
        bound = (residual + effect) / ending
        terms += [(lax.min, jnp.inf, bound), (lax.max, -jnp.inf, bound)]
    results = reductions(terms)
    before, new_new, new_last, last_last, new_fit, last_fit = (
        control.scale * x for x in results[: len(pairs)]
    )

    # The normal equations, by Cramer's rule. Parallel moves leave one unknown.
    determinant = new_new * last_last - new_last * new_last
    both = determinant > epsilon(effect) ** 0.5 * new_new * last_last
    length = jnp.where(both, last_fit * new_last - new_fit * last_last, -new_fit)
    momentum = jnp.where(both, new_fit * new_last - last_fit * new_new, 0)
    divisor = jnp.where(both, determinant, new_new)
    used = (control.extrapolate > 0) & (length > divisor) & (leak(effect) * length < divisor)
    shift = 0
    if ending is not None:
        low, high = results[len(pairs) :]
        guaranteed = jnp.clip(0, low, high)
        used &= jnp.abs(guaranteed) <= _TIGHT * jnp.maximum(high, -low)
        shift = jnp.where(used, 0, guaranteed)
    divisor = jnp.where(used, divisor, 1)
    fall = -jnp.where(used, length * new_fit + momentum * last_fit, 2 * new_fit + new_new)
    stagnant = (fall < (1 - _STAGNANT) * before * divisor) & (shift == 0)

    # One division for all, since XLA gives each a kernel of its own.
    numerators = control._replace(
        block=jnp.where(stagnant, control.block + 2, control.block),
        sweeps=control.sweeps + control.block,
        scale=1,
        length=jnp.where(used, length, 1),
        momentum=jnp.where(used, momentum, 0),
        shift=shift,
    )
    ones = _Control(*[1] * len(control))
    divisors = ones._replace(scale=results[0], length=divisor, momentum=divisor)
    return packed(numerators, effect) / packed(divisors, effect)
