"""The Markov chain of a policy: all of a state's choices, merged into one sparse row."""

from typing import Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from decoyjax.mdp.backends.pattern import Pattern
from decoyjax.mdp.dynamics import Dynamics, add_by, per_transition

_LOOKUPS = 2**20
"""Transitions are matched with their slots in batches of this size, to save memory."""


class Merging(eqx.Module):
    slot_of_transition: Int[Array, " T"]
    """Into the back end's own slots, and then into one for each state's retries."""
    slots: int = eqx.field(static=True)

    @classmethod
    def plan(cls, pattern: Pattern, slot_of_edge: np.ndarray, slots: int) -> Self:
        table, slot = pattern.labelled(slot_of_edge), np.empty(len(pattern.next_state), np.int32)
        for start in range(0, len(slot), _LOOKUPS):
            part = slice(start, start + _LOOKUPS)
            source = pattern.state_of_choice[pattern.choice_of_transition[part]]
            target = pattern.next_state[part]
            slot[part] = np.where(source == target, slots + source, table[source, target])
        return cls(jax.device_put(slot), slots)

    def merge(self, mdp: Dynamics, policy: Float[Array, " C"]) -> tuple[Array, Float[Array, " S"]]:
        """The chain's weights by slot, and each state's chance of a retry.

        They leave out the discount, so that XLA shares them between a gradient's solves.
        """
        flow = per_transition(mdp, policy) * mdp.probabilities
        weights = add_by(flow, self.slot_of_transition, self.slots + mdp.num_states, ordered=False)
        return weights, weights[self.slots :]
