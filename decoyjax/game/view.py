"""The game under one defense: what an attacker believes, and what really happens."""

from dataclasses import replace

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from decoyjax.mdp.dynamics import per_choice, take
from decoyjax.mdp.model import MDP
from decoyjax.mdp.policies import policy_value
from decoyjax.problem.endings import Ending


class View(eqx.Module):
    """The attacker plans on `mdp` and `reward`. His policy then runs on `true_mdp`, where it
    earns the defender `defender_reward`.
    """

    reward: Float[Array, " C"]
    """With his entropy convention folded in, for `solve_soft`. -inf for a removed action."""
    temperature: Float[Array, ""]
    defender_reward: Float[Array, " C"]
    undefended: MDP
    believed: Float[Array, " T"] | None
    actual: Float[Array, " T"] | None
    caught: Float[Array, " C"] | None
    placed: Float[Array, " S"] | None
    ending: Int[Array, " S"]
    defender_discount: Float[Array, ""]
    contracting: bool = eqx.field(static=True)
    """Of `true_mdp`."""

    @property
    def mdp(self) -> MDP:
        return self._changed(self.believed, self.undefended.discount)

    @property
    def true_mdp(self) -> MDP:
        """With the defender's discount."""
        return self._changed(self.actual, self.defender_discount).unchecked(
            contracting=self.contracting
        )

    def _changed(self, probabilities: Array | None, discount: Array) -> MDP:
        if self.placed is not None:
            discount = discount * (1 - self.placed)
        mdp = self.undefended.unchecked(discount=discount)
        return mdp if probabilities is None else mdp.unchecked(probabilities=probabilities)


def ending_reward(view: View, weights: Float[Array, " endings"]) -> Float[Array, " C"]:
    """The reward whose value is the expected discounted weight of the Ending that is reached."""
    mdp = view.undefended
    reward = per_choice(mdp, take(weights, view.ending.astype(jnp.int32)))
    if view.caught is not None:
        # Like any ending, a tripwire pays on the step after arrival.
        reward += view.defender_discount * weights[Ending.TRIPWIRE] * view.caught
    if view.placed is not None:
        reward += per_choice(mdp, view.placed) * (weights[Ending.DECOY] - reward)
    return reward


def value_to_defender(view: View, policy: Float[Array, " C"], tol: ArrayLike) -> Float[Array, ""]:
    """V1(start) = E sum_k discount^k R1(s_k, a_k), on the true transitions."""
    chex.assert_equal_shape([policy, view.defender_reward])
    mdp = view.true_mdp
    return mdp.initial @ policy_value(mdp, policy, view.defender_reward, tol=tol)


def on_true_mdp(view: View, reward: ArrayLike, temperature: float) -> View:
    """For the host: the view of one who plans on the true MDP, for this reward."""
    return replace(
        view,
        reward=jax.device_put(reward),
        temperature=jax.device_put(np.float64(temperature)),
        believed=view.actual,
        undefended=view.undefended.unchecked(
            discount=view.defender_discount, contracting=view.contracting
        ),
    )
