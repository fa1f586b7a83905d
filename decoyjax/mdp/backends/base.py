"""What every back end provides. None of it is differentiated: see `implicit`.

All numbers may have a last axis of lanes: see `lanes`.
"""

import abc
from functools import partial
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from decoyjax.mdp.backends.storage import Storage
from decoyjax.mdp.dynamics import Dynamics, top_discount
from decoyjax.mdp.precision import rounding

MAX_STEPS = 10_000
SWEEPS_PER_STEP = 32
"""The sweeps that count as one of `max_steps`."""


class Limits(NamedTuple):
    tol: Float[Array, ""]
    max_steps: Int[Array, ""]

    def residual(self, mdp: Dynamics) -> Float[Array, ""]:
        """The residual that bounds the error by `tol`: |V - V*| <= |TV - V| / (1 - discount)."""
        return self.tol * (1 - top_discount(mdp))

    def relative_residual(self, mdp: Dynamics) -> Float[Array, ""]:
        """The same for a linear solve, as a share of each state's answer."""
        return jnp.maximum(self.residual(mdp), rounding(jnp.ones_like(self.tol)))


class FixedPoint(NamedTuple):
    value: Float[Array, " S"]
    """0 in a state whose every reward is -inf."""
    advantage: Float[Array, " C"]
    """As in `backup.Greedy`."""
    residual: Float[Array, ""]
    steps: Int[Array, ""]
    settled: Bool[Array, ""]
    finite: Bool[Array, ""]
    gain: Float[Array, ""] | None = None
    """Only for the average reward."""


class Goal(eqx.Module):
    """An iteration may stop once each state's residual is within absolute + relative * |x|."""

    absolute: ArrayLike
    relative: ArrayLike
    steps: ArrayLike
    """The most that it may take."""
    extrapolate: ArrayLike
    """If false, it never overshoots the answer."""
    verify: bool = eqx.field(static=True, default=False)
    """Whether to check the residual afresh at the end. Newton's method does so by itself."""
    one_action: bool = eqx.field(static=True, default=False)
    """Whether the policy may be replaced with its likeliest action in each state."""


class Linear(NamedTuple):
    x: Float[Array, " S"]
    converged: Bool[Array, ""]
    steps: Float[Array, ""]
    residual: Float[Array, " S"]
    """The residual as the solver tracked it. It is 0 after a direct solve."""

    @classmethod
    def direct(cls, x: Array) -> "Linear":
        lanes = x.shape[1:]
        return cls(x, jnp.ones(lanes, bool), jnp.zeros(lanes, x.dtype), jnp.zeros_like(x))


class Backend(eqx.Module):
    name: ClassVar[str]
    storage: Storage

    @property
    def least_effort(self) -> float:
        """The steps of sweeps that are worth making before the policy is improved again."""
        return 0.25

    def quick_contraction(self, mdp: Dynamics, *, hard: bool) -> float:
        """Backups alone beat Newton's method while each keeps less than this share of the error."""
        return 0

    @abc.abstractmethod
    def optimize(
        self,
        mdp: Dynamics,
        reward: Float[Array, " C"],
        temperature: Float[Array, ""] | None,
        guess: Float[Array, " S"],
        limits: Limits,
    ) -> FixedPoint:
        """The fixed point of the soft backup, or of the hard one if `temperature` is None."""

    @abc.abstractmethod
    def linear(
        self,
        mdp: Dynamics,
        stored: Dynamics,
        policy: Float[Array, " C"],
        b: Float[Array, " S"],
        goal: Goal,
        transposed: bool,
    ) -> Linear:
        """x = b + W x or its transpose, where W = discount * P_policy.

        `stored` is `storage.load(mdp)`, which a loop of solves needs to make only once. `policy` is
        over its choices.
        """


@partial(jax.jit, static_argnames="transposed")
def linear(
    backend: Backend,
    mdp: Dynamics,
    stored: Dynamics,
    policy: Array,
    b: Array,
    goal: Goal,
    transposed: bool = False,
) -> Linear:
    """`backend.linear`, which is traced once for all its calls with these shapes."""
    return backend.linear(mdp, stored, policy, b, goal, transposed)
