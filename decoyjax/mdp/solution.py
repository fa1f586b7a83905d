"""What a solve returns."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from decoyjax.errors import ConvergenceError, InputError


class Solution(eqx.Module):
    """The policy and Q-values have one number for each state-action pair.

    With a horizon, they and the values gain a first axis for time.
    """

    value: Float[Array, "... S"]
    policy: Float[Array, "..."]
    log_policy: Float[Array, "..."]
    """Exact where `policy` underflows to 0, and never -inf."""
    converged: Bool[Array, ""]
    finite: Bool[Array, ""]
    """False if the solve failed because there is no finite value."""
    residual: Float[Array, ""]
    """Bounds max |TV - V|, so the error of `value` is at most residual / (1 - discount)."""
    steps: Int[Array, ""]
    q_values: Float[Array, "..."] = None  # pyright: ignore[reportAssignmentType]
    """reward + discount * E V(s'), or -inf for an action that is ruled out."""

    def check(self) -> "Solution":
        """Raise unless every solve converged, and say why. Call it outside jit."""
        if not np.all(self.finite):
            raise InputError(
                "there is no finite value: an input is not finite, or at discount 1 a loop gains "
                "reward or entropy for ever, or loses it with no way out. Use a discount below 1."
            )
        if not np.all(self.converged):
            raise ConvergenceError(
                f"the Bellman residual is still {np.max(self.residual):.3g} after "
                f"{np.max(self.steps)} steps. Raise max_steps or tol."
            )
        return self
