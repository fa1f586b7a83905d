"""The game under one defense: what an attacker believes, and what really happens."""

from dataclasses import replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from decoyjax.game.names import Names
from decoyjax.mdp.dynamics import per_choice, take
from decoyjax.mdp.model import MDP
from decoyjax.problem.endings import Ending


class Defender(eqx.Module):
    """How she discounts."""

    discount: Float[Array, ""]
    impatience: Float[Array, ""]
    """1 - discount, with the digits that float32 would lose in that subtraction."""
    mark: Int[Array, ""]
    discounted: bool = eqx.field(static=True, default=False)
    contracting: bool = eqx.field(static=True, default=False)
    """These three are as for an MDP."""
    patient: bool = eqx.field(static=True, default=True)
    """Unless this is False, her value allows for an attack that lasts all but for ever."""

    def discounting(self, mdp: MDP) -> MDP:
        """`mdp` with her discount."""
        hers = mdp.with_discount(self.discount, self.mark)
        return hers.unchecked(discounted=self.discounted, contracting=self.contracting)


class View(eqx.Module):
    """The game under one defense: what an attacker believes, and what really happens.

    `Game.view` makes it, and an attacker model receives it. The attacker plans on `mdp` and
    `reward`. His policy then runs on `true_mdp`, where it earns the defender `defender_reward`.
    Both MDPs have the S states that an attack can reach, and their C choices.

    Attributes:
        mdp: The MDP that he believes in, with his discount.
        reward: [C] `payoff + temperature * log(prior)`, ready for `solve_soft`. It is -inf for an
            action that a fix has removed.
        temperature: His temperature, as a scalar.
        payoff: [C] The rewards that he perceives less his costs, whatever the temperature.
        prior: [C] His entropy convention, as a `reference` for `solve_soft`.
        true_mdp: What really happens, with the defender's discount.
        defender_reward: [C] What each choice earns the defender.
        state_names: [S] The name of each state.
        choice_names: [C] Each choice's action, "(quit)", or "(end)" for the choice of an ending.
    """

    reward: Float[Array, " C"]
    temperature: Float[Array, ""]
    payoff: Float[Array, " C"]
    prior: Float[Array, " C"]
    defender_reward: Float[Array, " C"]
    undefended: MDP
    believed: Float[Array, " T"] | None
    actual: Float[Array, " T"] | None
    caught: Float[Array, " C"] | None
    placed: Float[Array, " S"] | None
    ending: Int[Array, " S"]
    defender: Defender
    names: Names | None = eqx.field(static=True)

    @property
    def state_names(self) -> tuple[str, ...]:
        """[S]"""
        assert self.names is not None
        return self.names.states

    @property
    def choice_names(self) -> tuple[str, ...]:
        """[C] each choice's action, "(quit)", or "(end)" for the choice of an ending."""
        assert self.names is not None
        return self.names.choices

    @property
    def mdp(self) -> MDP:
        return self._changed(self.undefended, self.believed)

    @property
    def true_mdp(self) -> MDP:
        """With the defender's discount."""
        return self._changed(self.defender.discounting(self.undefended), self.actual)

    def _changed(self, mdp: MDP, probabilities: Array | None) -> MDP:
        if self.placed is not None:
            mdp = mdp.unchecked(discount=mdp.discount * (1 - self.placed))
        return mdp if probabilities is None else mdp.unchecked(probabilities=probabilities)


def ending_reward(view: View, weights: Float[Array, " endings"]) -> Float[Array, " C"]:
    """The reward whose value is the expected discounted weight of the Ending that is reached."""
    mdp = view.undefended
    reward = per_choice(mdp, take(weights, view.ending.astype(jnp.int32)))
    if view.caught is not None:
        # Like any ending, a tripwire pays on the step after arrival.
        reward += view.defender.discount * weights[Ending.TRIPWIRE] * view.caught
    if view.placed is not None:
        reward += per_choice(mdp, view.placed) * (weights[Ending.DECOY] - reward)
    return reward


def on_true_mdp(view: View, reward: ArrayLike, temperature: float) -> View:
    """For the host: the view of one who plans on the true MDP, for this reward."""
    return replace(
        view,
        reward=jax.device_put(reward),
        temperature=jax.device_put(np.float64(temperature)),
        believed=view.actual,
        undefended=view.defender.discounting(view.undefended),
    )
