"""An attacker's MDP while the levers are applied to it."""

from typing import NamedTuple

from jaxtyping import Array, Bool, Float

from decoyjax.mdp.dynamics import add_by, take
from decoyjax.mdp.model import MDP


class DefendedMDP(NamedTuple):
    """A field is None until a lever sets it, so a problem pays only for the levers that it has."""

    mdp: MDP
    """As it is with no defense."""
    reward: Float[Array, " C"]
    """What the attacker gains, less what he pays."""
    probabilities: Float[Array, " T"] | None = None
    """Whatever a row lacks of 1 ends the attack."""
    caught: Float[Array, " C"] | None = None
    """The part of that which ends at a tripwire."""
    available: Float[Array, " C"] | None = None
    """1 for an action that exists, and 0 for one that was removed."""
    placed: Float[Array, " S"] | None = None
    """1 at a candidate that is a decoy."""
    fake_reward: Float[Array, " S"] | None = None
    """What such a candidate pays."""

    @property
    def transition_probabilities(self) -> Float[Array, " T"]:
        return self.mdp.probabilities if self.probabilities is None else self.probabilities

    @property
    def retries(self) -> Bool[Array, " T"]:
        """The transitions that leave the state unchanged."""
        return self.per_transition(self.mdp.state_of_choice) == self.mdp.next_state

    def per_transition(self, x: Float[Array, " C"]) -> Float[Array, " T"]:
        return take(x, self.mdp.choice_of_transition)

    def sum_by_choice(self, x: Float[Array, " T"]) -> Float[Array, " C"]:
        return add_by(x, self.mdp.choice_of_transition, self.mdp.num_choices)
