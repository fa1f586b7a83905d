"""What a solve returns."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from decoyjax.errors import ConvergenceError, InputError


class Solution(eqx.Module):
    """What `solve_soft`, `solve_hard` and `solve_average` return, as a pytree.

    With a horizon H, `value`, `policy`, `log_policy` and `q_values` gain a first axis of length H.

    Attributes:
        value: [S] Each state's value V.
        policy: [S, A] or [C] The chance of each action in its state.
        log_policy: Its logarithm. It is exact where `policy` underflows to 0, and never -inf.
        q_values: [S, A] or [C] reward + discount * E V(s'), or -inf for an action that is ruled
            out.
        converged: False if the steps ran out, or if there is no finite value.
        finite: False if the solve failed because there is no finite value.
        residual: A bound on how far one more backup would move any value. The error of `value` is
            at most residual / (1 - discount).
        steps: How many iterations the solver took.
        gain: The long-run reward per step. It is None except from `solve_average`.
    """

    value: Float[Array, "... S"]
    policy: Float[Array, "..."]
    log_policy: Float[Array, "..."]
    converged: Bool[Array, ""]
    finite: Bool[Array, ""]
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    q_values: Float[Array, "..."] = None  # pyright: ignore[reportAssignmentType]
    gain: Float[Array, ""] = None  # pyright: ignore[reportAssignmentType]

    def check(self) -> "Solution":
        """Raise unless the solve converged, or every solve of a batch. Call it outside jit.

        Returns:
            The solution itself, so that calls can be chained.

        Raises:
            InputError: If there is no finite value.
            ConvergenceError: If `max_steps` ran out.
        """
        if not np.all(self.finite) and self.gain is not None:
            raise InputError(
                "there is no single gain: it depends on where one starts, an episode can end, or "
                "an input is not finite. Solve each closed set of states alone, or use a discount."
            )
        if not np.all(self.finite):
            raise InputError(
                "there is no finite value: an input is not finite, or at discount 1 a loop gains "
                "reward or entropy for ever, loses it with no way out, or lasts too long for this "
                "float type. Use a lower discount."
            )
        if not np.all(self.converged):
            raise ConvergenceError(
                f"the Bellman residual is still {np.max(self.residual):.3g} after "
                f"{np.max(self.steps)} steps. Raise max_steps or tol."
            )
        return self
