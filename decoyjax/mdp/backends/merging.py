"""The Markov chain of a policy: all of a state's choices, merged into one sparse row."""

from typing import Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from decoyjax.mdp.dynamics import Dynamics, add_by, take

_LOOKUPS = 2**20
"""Transitions are matched with their slots in batches of this size, to save memory."""


class Merging(eqx.Module):
    slot_of_transition: Int[Array, " T"]
    """Into the back end's own slots, and then into one for each state's retries."""
    slots: int = eqx.field(static=True)

    @classmethod
    def plan(
        cls, table: sparse.csr_array, slots: int, source: np.ndarray, next_state: np.ndarray
    ) -> Self:
        """`table` is [S, S] and holds each move's slot. The last two are per transition."""
        slot = source + np.int32(slots)
        for start in range(0, len(source), _LOOKUPS):
            part = slice(start, start + _LOOKUPS)
            if (at := start + np.flatnonzero(source[part] != next_state[part])).size:
                slot[at] = table[source[at], next_state[at]]
        return cls(jax.device_put(slot), slots)

    def merge(self, mdp: Dynamics, policy: Float[Array, " C"]) -> tuple[Array, Float[Array, " S"]]:
        """The chain's weights by slot, and each state's chance of a retry.

        They leave out the discount, so that XLA shares them between a gradient's solves.
        """
        flow = take(policy, mdp.choice_of_transition) * mdp.probabilities
        weights = add_by(flow, self.slot_of_transition, self.slots + mdp.num_states, ordered=False)
        return weights, weights[self.slots :]
