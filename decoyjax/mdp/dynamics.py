"""Sparse transitions, and the sums over them from which every solver is built.

Numbers may have a last axis of lanes, as they do inside `lanes.lanewise`.
"""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from decoyjax.mdp.precision import leak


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


class Dynamics(eqx.Module):
    """S states, C choices (state-action pairs) and T transitions, sorted by choice."""

    probabilities: Float[Array, " T"]
    discount: Float[Array, ""] | Float[Array, " S"]
    choice_of_transition: Int[Array, " T"]
    next_state: Int[Array, " T"]
    state_of_choice: Int[Array, " C"]
    num_states: int = eqx.field(static=True)
    contracting: bool = eqx.field(static=True, default=False, kw_only=True)
    """A promise that the discount is well below 1, and that masks leave every state a choice.
    Plain sweeps then always converge, so the fallbacks, half of a program, need no compiling."""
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


def per_state(mdp: Dynamics, x: Float[Array, " C"]) -> Float[Array, " S"]:
    """The sum of `x` over each state's choices."""
    return add_by(x, mdp.state_of_choice, mdp.num_states)


def per_choice(mdp: Dynamics, x: Array) -> Array:
    """Each state's `x`, repeated for its choices. A scalar passes through."""
    return at_states(mdp, x, mdp.state_of_choice)


def at_states(mdp: Dynamics, x: Array, states: Array) -> Array:
    """`x[states]`. A scalar passes through."""
    return x if x.ndim < mdp.probabilities.ndim else take(x, states)


def sources(mdp: Dynamics) -> Int[Array, " T"]:
    """The state that each transition leaves."""
    return take(mdp.state_of_choice, mdp.choice_of_transition)


def expected(mdp: Dynamics, value: Float[Array, " S"]) -> Float[Array, " C"]:
    """sum_s' P(s' | c) value(s')"""
    terms = mdp.probabilities * take(value, mdp.next_state)
    return add_by(terms, mdp.choice_of_transition, mdp.num_choices)


def lookahead(mdp: Dynamics, value: Float[Array, " S"]) -> Float[Array, " C"]:
    """discount * sum_s' P(s' | c) value(s')"""
    return per_choice(mdp, mdp.discount) * expected(mdp, value)


def arrivals(mdp: Dynamics, visits: Float[Array, " C"]) -> Float[Array, " S"]:
    """sum_c discount * visits(c) * P(s' | c), the transpose of `lookahead`."""
    return add_by(flows(mdp, visits), mdp.next_state, mdp.num_states, ordered=False)


def flows(mdp: Dynamics, policy: Float[Array, " C"]) -> Float[Array, " T"]:
    """discount * policy(c) * P(s' | c) for each transition."""
    weight = per_choice(mdp, mdp.discount) * policy
    return take(weight, mdp.choice_of_transition) * mdp.probabilities


def staying(mdp: Dynamics) -> Float[Array, " C"]:
    """The chance that each choice leaves the state unchanged."""
    loops = against(sources(mdp) == mdp.next_state, mdp.probabilities)
    terms = jnp.where(loops, mdp.probabilities, 0)
    return add_by(terms, mdp.choice_of_transition, mdp.num_choices)


def top_discount(mdp: Dynamics) -> Float[Array, ""]:
    return mdp.discount if mdp.discount.ndim < mdp.probabilities.ndim else mdp.discount.max(axis=0)


def undiscounted(mdp: Dynamics) -> Bool[Array, ""]:
    return top_discount(mdp) > 1 - leak(mdp.discount)
