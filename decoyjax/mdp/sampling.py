"""Trajectories drawn from a policy."""

from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray

from decoyjax.errors import InputError
from decoyjax.mdp.arguments import by_choice, promoted
from decoyjax.mdp.model import MDP
from decoyjax.mdp.sharding import auto_sharded, varying_like


class Trajectories(eqx.Module):
    """The episodes that `sample_trajectories` draws. Every field holds -1 once an episode is over.

    As an index, -1 means the last entry. So mask what you look up with `valid`, or use `visits`.

    Attributes:
        states: [count, length] The state at each step.
        actions: [count, length] The action's number within its state.
        choices: [count, length] The action's index into a flattened reward or policy.
        valid: [count, length] Whether an action was taken. It is False once an episode is over,
            and in a last state that has no action to take.
    """

    states: Int[Array, "count length"]
    actions: Int[Array, "count length"]
    choices: Int[Array, "count length"]

    @property
    def valid(self) -> Bool[Array, "count length"]:
        """Whether an action was taken at each step."""
        return self.choices >= 0

    def visits(self, mdp: MDP) -> Array:
        """Count the discounted visits of the mean episode, which estimate `occupancy`.

        The function is pure. An IRL loss is `-(visits * solution.log_policy).sum()`.

        Args:
            mdp: The MDP of the episodes. A step counts for the product of the discounts of the
                states before it.

        Returns:
            [S, A] or [C] The visits, shaped like a policy. Steps beyond `length` are missing.
            They are NaN if a choice is not one of this MDP's.

        Raises:
            InputError: If the episodes are not [count, length].
        """
        if self.choices.ndim != 2:
            raise InputError(
                f"the episodes have shape {self.choices.shape}, but visits needs [count, length]. "
                "Map over a batch with jax.vmap."
            )
        return _visits(self, mdp)


@jax.jit
@auto_sharded
def _visits(runs: Trajectories, mdp: MDP) -> Array:
    discounts = jnp.broadcast_to(mdp.discount, (mdp.num_states,))[runs.states]
    earlier = jnp.pad(discounts, ((0, 0), (1, 0)), constant_values=1)[:, :-1]
    weights = jnp.where(runs.valid, jnp.cumprod(earlier, axis=1), 0)
    totals = jnp.zeros(mdp.num_choices, weights.dtype).at[runs.choices].add(weights)
    # A scatter would drop the choices of another, larger, MDP in silence.
    fits = jnp.all(runs.choices < mdp.num_choices)
    return jnp.where(fits, totals / len(weights), jnp.nan).reshape(mdp.choice_shape)


@partial(jax.jit, static_argnames=("count", "length"))
@auto_sharded
def sample_trajectories(
    mdp: MDP, policy: ArrayLike, key: PRNGKeyArray, *, count: int, length: int
) -> Trajectories:
    """Draw episodes from a policy, starting from `mdp.initial`.

    Args:
        mdp: The MDP. Its discount counts only where it is 0, which ends the episode.
        policy: [S, A] or [C]. One that varies with time has a first axis of size `length`.
        key: A JAX random key.
        count: How many episodes. It must be static.
        length: The number of steps to which each episode is cut or padded. It must be static.

    Returns:
        The states and actions, each [count, length].

    Raises:
        InputError: If `policy` has the wrong shape.
    """
    mdp, timed = promoted(mdp, policy), jnp.asarray(policy).ndim > len(mdp.choice_shape)
    policy = by_choice(mdp, lax.stop_gradient(policy), "policy", length if timed else None)
    starts = _Categoricals.of(mdp.initial, jnp.zeros(mdp.num_states, jnp.int32), 1)
    actions_of = partial(_Categoricals.of, group=mdp.state_of_choice, groups=mdp.num_states)
    stationary = None if timed else actions_of(policy)
    outcomes = _Categoricals.of(mdp.probabilities, mdp.choice_of_transition, mdp.num_choices)
    going = jnp.broadcast_to(mdp.discount > 0, (mdp.num_states,))

    def step(state: Array, now: tuple[PRNGKeyArray, Any]) -> tuple[Array, Trajectories]:
        first, second = jax.random.split(now[0])
        actions = actions_of(now[1]) if stationary is None else stationary
        choice = actions.draw(state, first)
        transition = outcomes.draw(choice, second)
        action = jnp.where(choice < 0, -1, choice - actions.offsets[state])
        following = jnp.where((transition >= 0) & going[state], mdp.next_state[transition], -1)
        return following, Trajectories(state, action, choice)

    first, rest = jax.random.split(key)
    state = starts.draw(jnp.zeros(count, jnp.int32), first)
    steps = (jax.random.split(rest, length), policy if timed else None)
    return jax.tree.map(jnp.transpose, lax.scan(step, varying_like(state, (mdp, policy)), steps)[1])


class _Categoricals(eqx.Module):
    """Many distributions of uneven length, laid end to end."""

    cumulative: Float[Array, " N"]
    offsets: Int[Array, " groups+1"]

    @classmethod
    def of(cls, weights: Array, group: Array, groups: int) -> "_Categoricals":
        # One running sum over all groups would lose the small weights of the later ones.
        def double(bit: Array, total: Array) -> Array:
            earlier = jnp.arange(len(group)) - 2**bit
            return total + jnp.where((earlier >= 0) & (group[earlier] == group), total[earlier], 0)

        cumulative = lax.fori_loop(
            0, (len(group) - 1).bit_length(), double, varying_like(weights, group)
        )
        offsets = jnp.searchsorted(group, jnp.arange(groups + 1, dtype=group.dtype))
        return cls(cumulative, offsets.astype(jnp.int32))

    def draw(self, group: Int[Array, " n"], key: PRNGKeyArray) -> Int[Array, " n"]:
        """An item of each group by binary search, or -1 if the group is -1 or has no weight."""
        low, high = self.offsets[group], self.offsets[group + 1] - 1
        total = jnp.where((group >= 0) & (high >= low), self.cumulative[high], 0)
        quantile = total * jax.random.uniform(key, group.shape, total.dtype)

        def halve(_: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (span[0] + span[1]) // 2
            later = (self.cumulative[middle] <= quantile) & (middle < span[1])
            return jnp.where(later, middle + 1, span[0]), jnp.where(later, span[1], middle)

        span = varying_like((low, high), quantile)
        item, _ = lax.fori_loop(0, len(self.cumulative).bit_length(), halve, span)
        return jnp.where(total > 0, item, -1)
