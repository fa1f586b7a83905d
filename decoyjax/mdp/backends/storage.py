"""The forms in which a solver holds an MDP's numbers while it multiplies by them many times.

A form is planned on the host from the MDP's structure, and filled anew in each solve. `tables` has
those for sparse models.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from decoyjax.mdp.dynamics import Dynamics, add_by


class Storage(eqx.Module):
    """The MDP as it is. Other forms may add choices, which rewards of -inf then rule out."""

    actions: int | None = eqx.field(static=True, default=None, kw_only=True)
    outcomes: int | None = eqx.field(static=True, default=None, kw_only=True)
    """As in `Dynamics`."""

    def load(self, mdp: Dynamics) -> Dynamics:
        """An MDP that is good for `expected`, `arriving` and sums over choices, and no more."""
        return mdp.unchecked(actions=self.actions, outcomes=self.outcomes)

    def load_unpadded(self, mdp: Dynamics) -> Dynamics:
        """The same, with no more choices than the MDP has."""
        return self.load(mdp)

    def differentiable(self, mdp: Dynamics) -> Dynamics:
        """The same again, with derivatives in its numbers."""
        return mdp

    def pad(self, x: Float[Array, " C"], padding: float) -> Array:
        """From the MDP's choices to those of `load`."""
        return x

    def unpad(self, x: Array) -> Float[Array, " C"]:
        return x


class Matrix(Storage):
    """The whole [C, S] matrix, with its zeros filled in."""

    def load(self, mdp: Dynamics) -> Dynamics:
        return self.differentiable(mdp).unchecked(actions=self.actions)

    def differentiable(self, mdp: Dynamics) -> Dynamics:
        if mdp.is_matrix:
            return mdp
        cell = mdp.choice_of_transition * jnp.int32(mdp.num_states) + mdp.next_state
        size = mdp.num_choices * mdp.num_states
        whole = add_by(mdp.probabilities, cell, size, ordered=False)
        return mdp.unchecked(probabilities=whole, is_matrix=True)


def common(counts: np.ndarray) -> int | None:
    """The one number that `counts` holds, if there is only one."""
    return None if np.ptp(counts) else int(counts[0])
