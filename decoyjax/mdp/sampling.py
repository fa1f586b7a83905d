"""Trajectories drawn from a policy."""

from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from decoyjax.mdp.model import MDP, by_choice


class Trajectories(eqx.Module):
    """Every field holds -1 once the episode is over."""

    states: Int[Array, "count length"]
    actions: Int[Array, "count length"]
    """The action's number within its state."""
    choices: Int[Array, "count length"]
    """The index into a flattened reward or policy."""


@partial(jax.jit, static_argnames=("count", "length"))
def sample_trajectories(
    mdp: MDP, policy: ArrayLike, key: PRNGKeyArray, *, count: int, length: int
) -> Trajectories:
    """`count` undiscounted episodes from `mdp.initial`, each cut or padded to `length` steps."""
    mdp, policy = by_choice(mdp, lax.stop_gradient(policy), "policy")
    starts = _Lottery.of(mdp.initial, jnp.zeros(mdp.num_states, jnp.int32), 1)
    actions = _Lottery.of(policy, mdp.state_of_choice, mdp.num_states)
    outcomes = _Lottery.of(mdp.probabilities, mdp.choice_of_transition, mdp.num_choices)
    going = jnp.broadcast_to(mdp.discount > 0, (mdp.num_states,))

    def step(state: Array, key: PRNGKeyArray) -> tuple[Array, Trajectories]:
        first, second = jax.random.split(key)
        choice = actions.draw(state, first)
        transition = outcomes.draw(choice, second)
        action = jnp.where(choice < 0, -1, choice - actions.offsets[state])
        following = jnp.where((transition >= 0) & going[state], mdp.next_state[transition], -1)
        return following, Trajectories(state, action, choice)

    first, rest = jax.random.split(key)
    state = starts.draw(jnp.zeros(count, jnp.int32), first)
    return jax.tree.map(jnp.transpose, lax.scan(step, state, jax.random.split(rest, length))[1])


class _Lottery(eqx.Module):
    """Many distributions of uneven length, laid end to end."""

    cumulative: Float[Array, " N"]
    offsets: Int[Array, " groups+1"]

    @classmethod
    def of(cls, weights: Array, group: Array, groups: int) -> "_Lottery":
        # One running sum over all groups would lose the small weights of the later ones.
        def double(bit: Array, total: Array) -> Array:
            earlier = jnp.arange(len(group)) - 2**bit
            return total + jnp.where((earlier >= 0) & (group[earlier] == group), total[earlier], 0)

        cumulative = lax.fori_loop(0, (len(group) - 1).bit_length(), double, weights)
        return cls(cumulative, jnp.searchsorted(group, jnp.arange(groups + 1)).astype(jnp.int32))

    def draw(self, group: Int[Array, " n"], key: PRNGKeyArray) -> Int[Array, " n"]:
        """An item of each group by binary search, or -1 if the group is -1 or has no weight."""
        low, high = self.offsets[group], self.offsets[group + 1] - 1
        total = jnp.where((group >= 0) & (high >= low), self.cumulative[high], 0)
        ticket = total * jax.random.uniform(key, group.shape, total.dtype)

        def halve(_: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (span[0] + span[1]) // 2
            later = (self.cumulative[middle] <= ticket) & (middle < span[1])
            return jnp.where(later, middle + 1, span[0]), jnp.where(later, span[1], middle)

        item, _ = lax.fori_loop(0, len(self.cumulative).bit_length(), halve, (low, high))
        return jnp.where(total > 0, item, -1)
