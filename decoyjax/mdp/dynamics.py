"""Transitions, and the sums over them from which every solver is built.

Numbers may have a last axis of lanes, as they do inside `lanes.lanewise`.
"""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp.precision import leak, rounding
from decoyjax.mdp.reductions import gathered_sums, row_maxima, row_sums

MOST_DISCOUNT = 0.99998
"""Up to here float64 needs no refinement, and refinement in float32 always converges."""


def take(values: Array, indices: Array) -> Array:
    """`values[indices]` without the bounds checks, which would double the cost."""
    return values.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def against(x: Array, like: Array) -> Array:
    """`x`, which has no lanes, with the axes that let it broadcast against `like`."""
    return x.reshape(x.shape + (1,) * (like.ndim - x.ndim))


def add_by(values: Array, groups: Array, count: int, *, ordered: bool = True) -> Array:
    """The sum of `values` in each of `count` groups. Larger group numbers are dropped."""
    return jax.ops.segment_sum(values, groups, count, indices_are_sorted=ordered)


def add_into(totals: Array, indices: Array, values: Array) -> Array:
    """`totals`, with `values` added at `indices`. Those past the end are dropped."""
    if not indices.size:
        return totals
    return totals.at[indices].add(values, mode="drop", wrap_negative_indices=False)


def max_by(values: Array, groups: Array, count: int) -> Array:
    """The largest of `values` in each of `count` ascending groups, or 0 in an empty one."""
    best = jax.ops.segment_max(values, groups, count, indices_are_sorted=True)
    return jnp.where(best == -jnp.inf, 0, best)


def in_rows(x: Array, width: int) -> Array:
    """[N * width] as [N, width]."""
    return x.reshape(len(x) // width, width, *x.shape[1:])


def repeated(x: Array, times: int) -> Array:
    """[N] as [N * times], with each number repeated in place."""
    copies = jnp.broadcast_to(x[:, None], (len(x), times, *x.shape[1:]))
    return copies.reshape(len(x) * times, *x.shape[1:])


def matrix_product(matrix: Array, x: Array, *, transposed: bool = False) -> Array:
    """`matrix @ x` or `x @ matrix`, in full precision, which is not the default on a GPU."""
    axis = 0 if transposed else 1
    if matrix.ndim == 3 and matrix.shape[2] != 1:
        return jnp.sum(matrix * jnp.expand_dims(x, 1 - axis), axis)
    shared = matrix.reshape(matrix.shape[:2])
    return lax.dot_general(shared, x, (((axis,), (0,)), ((), ())), lax.Precision.HIGHEST)


class Dynamics(eqx.Module):
    """S states, C choices (state-action pairs) and T transitions, sorted by choice."""

    probabilities: Float[Array, " T"]
    discount: Float[Array, ""] | Float[Array, " S"]
    choice_of_transition: Int[Array, " T"]
    next_state: Int[Array, " T"]
    state_of_choice: Int[Array, " C"]
    num_states: int = eqx.field(static=True)
    is_matrix: bool = eqx.field(static=True, default=False, kw_only=True)
    """Whether `probabilities` is the whole [C, S] matrix, row by row."""
    actions: int | None = eqx.field(static=True, default=None, kw_only=True)
    outcomes: int | None = eqx.field(static=True, default=None, kw_only=True)
    """The choices of every state, and the transitions of every choice. Only `Storage.load` sets
    them, since the sums that they allow have no derivatives."""
    discounted: bool = eqx.field(static=True, default=False, kw_only=True)
    """A promise that no discount is above MOST_DISCOUNT, so that nothing is compiled for episodes
    that may never end."""
    contracting: bool = eqx.field(static=True, default=False, kw_only=True)
    """Beyond `discounted`, a promise that the discount is well below 1, that masks leave every
    state a choice, and that errors matter only beside the largest answer. Plain sweeps then do."""
    average: bool = eqx.field(static=True, default=False, kw_only=True)
    """Whether solves are for the average reward. The discount is then 1."""
    cycles_end: bool = eqx.field(static=True, default=False, kw_only=True)
    """A promise that a closed cycle worth 0 stays so as the rewards vary. Derivatives may then
    treat it as an ending."""

    @property
    def num_choices(self) -> int:
        return self.state_of_choice.shape[-1]

    def unchecked(self, **fields: Any) -> Self:
        # Not copy.copy: equinox would keep that copy alive for ever, as still being initialised.
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **fields)
        return changed

    def expected(self, value: Float[Array, " S"]) -> Float[Array, " C"]:
        """sum_s' P(s' | c) value(s')"""
        if self.is_matrix:
            return matrix_product(in_rows(self.probabilities, self.num_states), value)
        return over_outcomes(self, self.probabilities * take(value, self.next_state))

    def arriving(self, visits: Float[Array, " C"]) -> Float[Array, " S"]:
        """sum_c visits(c) P(s' | c), the transpose of `expected`."""
        if self.is_matrix:
            matrix = in_rows(self.probabilities, self.num_states)
            return matrix_product(matrix, visits, transposed=True)
        return into_states(self, per_transition(self, visits) * self.probabilities)

    def likeliest_product(self, policy: Float[Array, " C"]) -> Callable[[Array], Array]:
        """x -> W x for each state's likeliest choice alone. It needs `actions` and `outcomes`."""
        assert self.actions is not None and self.outcomes is not None
        by_state = in_rows(policy, self.actions)
        first = lax.broadcasted_iota(jnp.int32, by_state[:, 0].shape, 0) * self.actions
        row = self.row_of(first + lax.argmax(by_state, 1, jnp.int32))[:, None]
        chances = jnp.take_along_axis(
            in_rows(self.probabilities, self.outcomes), row, 0, mode="promise_in_bounds"
        )
        targets = against(in_rows(self.next_state, self.outcomes), chances)
        targets = jnp.take_along_axis(targets, row, 0, mode="promise_in_bounds")
        # A state without a choice has a policy of zeros, and no row.
        scale = self.discount * per_state(self, policy)
        # Without the barrier XLA would gather the rows again in every sweep.
        chances, targets = lax.optimization_barrier((chances * scale[:, None], targets))

        def product(x: Array) -> Array:
            return row_sums(
                chances * jnp.take_along_axis(x[:, None], targets, 0, mode="promise_in_bounds")
            )

        return product

    def row_of(self, choices: Array) -> Array:
        """Where the transitions of these choices stand, in rows of `outcomes`."""
        return choices


def per_state(mdp: Dynamics, x: Float[Array, " C"]) -> Float[Array, " S"]:
    """The sum of `x` over each state's choices."""
    if mdp.actions is None:
        return add_by(x, mdp.state_of_choice, mdp.num_states)
    return row_sums(in_rows(x, mdp.actions))


def best_per_state(mdp: Dynamics, x: Float[Array, " C"]) -> Float[Array, " S"]:
    """The largest `x` among each state's choices, but no less than the least finite number."""
    least = jnp.finfo(x.dtype).min
    if mdp.actions is not None:
        return row_maxima(in_rows(x, mdp.actions), least)
    start = jnp.full((mdp.num_states, *x.shape[1:]), least, x.dtype)
    return start.at[mdp.state_of_choice].max(
        x, indices_are_sorted=True, mode="drop", wrap_negative_indices=False
    )


def per_choice(mdp: Dynamics, x: Array) -> Array:
    """Each state's `x`, repeated for its choices. A scalar passes through."""
    if mdp.actions is None or x.ndim < mdp.probabilities.ndim:
        return at_states(mdp, x, mdp.state_of_choice)
    return repeated(x, mdp.actions)


def at_states(mdp: Dynamics, x: Array, states: Array) -> Array:
    """`x[states]`. A scalar passes through."""
    return x if x.ndim < mdp.probabilities.ndim else take(x, states)


def per_transition(mdp: Dynamics, x: Float[Array, " C"]) -> Float[Array, " T"]:
    """Each choice's `x`, repeated for its transitions."""
    width = mdp.num_states if mdp.is_matrix else mdp.outcomes
    return take(x, mdp.choice_of_transition) if width is None else repeated(x, width)


def over_outcomes(mdp: Dynamics, x: Float[Array, " T"]) -> Float[Array, " C"]:
    """The sum of `x` over each choice's transitions."""
    if mdp.is_matrix:
        return in_rows(x, mdp.num_states).sum(axis=1)
    if mdp.outcomes is None:
        return add_by(x, mdp.choice_of_transition, mdp.num_choices)
    return gathered_sums(in_rows(x, mdp.outcomes))


def into_states(mdp: Dynamics, x: Float[Array, " T"]) -> Float[Array, " S"]:
    """The sum of `x` over the transitions that lead to each state."""
    if mdp.is_matrix:
        return in_rows(x, mdp.num_states).sum(axis=0)
    return add_by(x, mdp.next_state, mdp.num_states, ordered=False)


def sources(mdp: Dynamics) -> Int[Array, " T"]:
    """The state that each transition leaves."""
    return per_transition(mdp, mdp.state_of_choice)


def lookahead(mdp: Dynamics, value: Float[Array, " S"]) -> Float[Array, " C"]:
    """discount * sum_s' P(s' | c) value(s')"""
    return per_choice(mdp, mdp.discount) * mdp.expected(value)


def arrivals(mdp: Dynamics, visits: Float[Array, " C"]) -> Float[Array, " S"]:
    """sum_c discount * visits(c) * P(s' | c), the transpose of `lookahead`."""
    return mdp.arriving(per_choice(mdp, mdp.discount) * visits)


def chain_product(mdp: Dynamics, policy: Array, x: Array, transposed: bool = False) -> Array:
    """W x or its transpose, where W = discount * P_policy."""
    if transposed:
        return arrivals(mdp, policy * per_choice(mdp, x))
    return per_state(mdp, policy * lookahead(mdp, x))


def flows(mdp: Dynamics, policy: Float[Array, " C"]) -> Float[Array, " T"]:
    """discount * policy(c) * P(s' | c) for each transition."""
    return per_transition(mdp, per_choice(mdp, mdp.discount) * policy) * mdp.probabilities


def staying(mdp: Dynamics) -> Float[Array, " C"]:
    """The chance that each choice leaves the state unchanged."""
    loops = against(sources(mdp) == mdp.next_state, mdp.probabilities)
    return over_outcomes(mdp, jnp.where(loops, mdp.probabilities, 0))


def shortfall_from_one(total: Array) -> Array:
    """What a sum of chances lacks of 1, or 0 if that is only rounding."""
    missing = 1 - total
    return jnp.where(jnp.abs(missing) <= rounding(jnp.ones((), total.dtype)), 0, missing)


def top_discount(mdp: Dynamics) -> Float[Array, ""]:
    return mdp.discount if mdp.discount.ndim < mdp.probabilities.ndim else mdp.discount.max(axis=0)


def undiscounted(mdp: Dynamics) -> Bool[Array, ""]:
    if mdp.discounted:
        return jnp.zeros(mdp.probabilities.shape[1:], bool)
    return top_discount(mdp) > 1 - leak(mdp.discount)
