"""An attacker's MDP while the levers are applied to it."""

from typing import NamedTuple, Self

from jaxtyping import Array, Bool, Float

from decoyjax.mdp.dynamics import add_by, take
from decoyjax.mdp.model import MDP


class DefendedMDP(NamedTuple):
    """A field is None until a lever sets it, so a problem pays only for the levers that it has.

    `catching`, `removing` and `blocking` compose, in any order.
    """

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

    def catching(self, unnoticed: Float[Array, " T"]) -> Self:
        """With the rest of each transition ending at a tripwire."""
        moving = self.transition_probabilities
        caught = self.sum_by_choice(moving * (1 - unnoticed))
        caught += 0 if self.caught is None else self.caught
        return self._replace(probabilities=moving * unnoticed, caught=caught)

    def removing(self, kept: Float[Array, " C"]) -> Self:
        """With each choice existing only to this degree."""
        available = kept if self.available is None else self.available * kept
        return self._scaled(kept)._replace(reward=self.reward * kept, available=available)

    def blocking(self, passing: Float[Array, " C"]) -> Self:
        """With the rest of each choice's attempts leaving the attacker where he is."""
        blocked = (1 - passing) * (1 if self.available is None else self.available)
        moving = self._scaled(passing)
        retrying = self.retries.astype(blocked.dtype) * self.per_transition(blocked)
        return moving._replace(probabilities=moving.transition_probabilities + retrying)

    def _scaled(self, share: Float[Array, " C"]) -> Self:
        return self._replace(
            probabilities=self.transition_probabilities * self.per_transition(share),
            caught=None if self.caught is None else self.caught * share,
        )

    def per_transition(self, x: Float[Array, " C"]) -> Float[Array, " T"]:
        return take(x, self.mdp.choice_of_transition)

    def sum_by_choice(self, x: Float[Array, " T"]) -> Float[Array, " C"]:
        return add_by(x, self.mdp.choice_of_transition, self.mdp.num_choices)
