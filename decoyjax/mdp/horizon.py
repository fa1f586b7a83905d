"""Finite horizons: one backup for each step, with time on the first axis.

An argument that does not vary with time has a first axis of length 1.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import chex
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from decoyjax.mdp import masks
from decoyjax.mdp.backup import greedy, log_policy
from decoyjax.mdp.control import when
from decoyjax.mdp.dynamics import arrivals, lookahead, per_choice, per_state
from decoyjax.mdp.lanes import lanewise
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import blurs_policy
from decoyjax.mdp.residuals import shaped_reward
from decoyjax.mdp.tangents import Tangents, log_policy_tangent

T = TypeVar("T")

_FEWEST_STORED_STEPS = 3
"""For fewer backups, rearranging the transitions takes longer than it saves."""


class Stages(NamedTuple):
    value: Float[Array, "H S"]
    policy: Float[Array, "H C"]
    log_policy: Float[Array, "H C"]
    q_values: Float[Array, "H C"]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def backward_induction(
    horizon: int, mdp: MDP, reward: Array, temperature: Array | None, terminal: Float[Array, " S"]
) -> Stages:
    """V_k = T_k V_(k+1), from V_H = `terminal`."""
    chex.assert_axis_dimension(reward, 1, mdp.num_choices)
    choices = over_time(reward[0], horizon)
    like = Stages(over_time(terminal, horizon), choices, choices, choices)
    return lanewise(partial(_induction, horizon), like, mdp, reward, temperature, terminal)


def _induction(
    horizon: int, mdp: MDP, reward: Array, temperature: Array | None, terminal: Array
) -> Stages:
    stored = mdp.backend.storage.load_unpadded(mdp) if horizon >= _FEWEST_STORED_STEPS else mdp

    def step(later: Array, reward: Array) -> tuple[Array, Stages]:
        q = masks.action_values(stored, reward, later)
        best = greedy(stored, q, temperature)
        value = masks.state_values(stored, best.value, q)
        return value, Stages(value, best.policy, log_policy(stored, best.advantage, temperature), q)

    found = _scan(step, terminal, horizon, reward, reverse=True)
    if temperature is None or horizon == 1 or reward.dtype == jnp.float64:
        return found

    def refine(found: Stages) -> Stages:
        """The same induction on rewards shaped by these values, as in `refinement`."""
        now = masks.finite_part(found.value)
        later = _later_values(found, terminal)

        def shaped_step(rest: Array, reward: Array, *rough: Array) -> tuple[Array, Stages]:
            now, later, q = rough
            shaped = shaped_reward(mdp, reward, later) + per_choice(mdp, later - now)
            return step(rest, jnp.where(q == -jnp.inf, q, shaped))

        rest = jnp.zeros_like(terminal)
        fine = _scan(shaped_step, rest, horizon, reward, now, later, found.q_values, reverse=True)
        return found._replace(policy=fine.policy, log_policy=fine.log_policy)

    size = jnp.abs(masks.finite_part(found.value)).max(axis=(0, 1))
    return when(blurs_policy(size, temperature), refine, found)


@partial(backward_induction.defjvp, symbolic_zeros=True)
def _induction_jvp(horizon: int, primals: Any, tangents: Any) -> tuple[Stages, Stages]:
    mdp, _, temperature, terminal = primals
    found = backward_induction(horizon, *primals)
    change = Tangents.of(tangents[0], reward=tangents[1], temperature=tangents[2], b=tangents[3])
    kernel = partial(_induction_tangent, horizon)
    return found, lanewise(kernel, found, mdp, found, temperature, terminal, change)


def _induction_tangent(
    horizon: int, mdp: MDP, found: Stages, temperature: Array | None, terminal: Array, d: Tangents
) -> Stages:
    model = mdp.backend.storage.differentiable(mdp)
    of_lookahead = d.of_lookahead(mdp)
    later_values = _later_values(found, terminal)

    def step(d_later: Array, now: Stages, later: Array, d_reward: Any) -> tuple[Array, Stages]:
        d_q = lookahead(model, d_later) + of_lookahead(later)
        d_q = d_q if d_reward is None else d_q + d_reward
        direct = d.less_entropy(d_q, now.log_policy)
        d_value = per_state(mdp, now.policy * direct)
        d_log_policy = log_policy_tangent(mdp, now.policy, now.log_policy, direct, temperature)
        d_q = jnp.where(now.q_values == -jnp.inf, 0, d_q)
        return d_value, Stages(d_value, now.policy * d_log_policy, d_log_policy, d_q)

    start = jnp.zeros_like(terminal) if d.b is None else jnp.where(terminal == -jnp.inf, 0, d.b)
    return _scan(step, start, horizon, found, later_values, d.reward, reverse=True)


def values(horizon: int, mdp: MDP, policy: Array, reward: Array, terminal: Array) -> Array:
    """V_k(s) = sum_a policy_k(s, a) (reward_k(s, a) + discount * E V_(k+1))."""
    model = mdp.backend.storage.differentiable(mdp)

    def step(later: Array, policy: Array, reward: Array) -> tuple[Array, Array]:
        q = masks.action_values(model, reward, later)
        value = per_state(mdp, policy * masks.finite_part(q))
        value = masks.state_values(mdp, value, q, policy)
        return value, value

    return _scan(step, terminal, horizon, policy, reward, reverse=True)


def occupancies(horizon: int, mdp: MDP, policy: Array, initial: Float[Array, " S"]) -> Array:
    """mu_k(s, a) = discount^k Pr(s_k = s, a_k = a)."""
    model = mdp.backend.storage.differentiable(mdp)

    def step(present: Array, policy: Array) -> tuple[Array, Array]:
        taken = per_choice(mdp, present) * policy
        return arrivals(model, taken), taken

    return _scan(step, initial, horizon, policy, reverse=False)


def reach(horizon: int, mdp: MDP, policy: Array, goal: Float[Array, " S"]) -> Array:
    """The chance that one of s_k to s_(H-1) is a goal. `mdp` must end the episode at goals."""
    model = mdp.backend.storage.differentiable(mdp)

    def step(later: Array, policy: Array) -> tuple[Array, Array]:
        chance = goal + per_state(mdp, policy * lookahead(model, later))
        return chance, chance

    return _scan(step, jnp.zeros_like(goal), horizon, policy, reverse=True)


def over_time(x: Array, horizon: int) -> Any:
    return jax.ShapeDtypeStruct((horizon, *x.shape), x.dtype)


def _later_values(found: Stages, terminal: Array) -> Float[Array, "H S"]:
    """V_(k+1) in row k, with 0 for -inf."""
    return masks.finite_part(jnp.concatenate([found.value[1:], terminal[None]]))


def _scan(
    step: Callable[..., tuple[Array, T]], start: Array, horizon: int, *inputs: Any, reverse: bool
) -> T:
    """The outputs of `step(carry, *inputs)`, which is given each input for its own time."""
    leaves, structure = jax.tree.flatten(inputs)
    timed = {i: x for i, x in enumerate(leaves) if len(x) == horizon}
    constant = {i: x[0] for i, x in enumerate(leaves) if i not in timed}

    def body(carry: Array, now: dict[int, Array]) -> tuple[Array, T]:
        given = constant | now
        return step(carry, *structure.unflatten(given[i] for i in range(len(leaves))))

    return lax.scan(body, start, timed, horizon, reverse=reverse)[1]
