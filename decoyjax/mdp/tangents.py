"""The changes of a solve's inputs, and what they do to one backup."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from decoyjax.mdp.dynamics import Dynamics, lookahead, per_choice, per_state
from decoyjax.mdp.model import MDP
from decoyjax.mdp.precision import NEVER


class Tangents(NamedTuple):
    """None stands for an input that does not vary."""

    probabilities: Array | None
    discount: Array | None
    policy: Array | None = None
    reward: Array | None = None
    temperature: Array | None = None
    b: Array | None = None
    """Of an input with one number for each state."""

    @classmethod
    def of(cls, mdp: MDP, **others: Any) -> "Tangents":
        given = cls(mdp.probabilities, mdp.discount, **others)
        return cls(*(None if isinstance(x, SymbolicZero) else x for x in given))

    def of_lookahead(self, mdp: MDP) -> Callable[[Array], Array]:
        """value -> the change in discount * P value, if `value` were to stay as it is."""
        models = self.models(mdp)

        def change(value: Array) -> Array:
            zero = jnp.zeros((mdp.num_choices, *value.shape[1:]), value.dtype)
            return sum((lookahead(model, value) for model in models), zero)

        return change

    def models(self, mdp: MDP) -> list[Dynamics]:
        """For each of P and the discount that varies, the MDP with its change in its place."""
        changes = {"probabilities": self.probabilities, "discount": self.discount}
        changed = [mdp.unchecked(**{name: x}) for name, x in changes.items() if x is not None]
        return [mdp.backend.storage.differentiable(model) for model in changed]

    def less_entropy(self, d_q: Array, log_policy: Array) -> Array:
        """The change in Q - t log(policy), with the policy held fixed."""
        return d_q if self.temperature is None else d_q - log_policy * self.temperature


def log_policy_tangent(
    mdp: Dynamics, policy: Array, log_policy: Array, total: Array, temperature: Array | None
) -> Array:
    """`total` is the whole change in Q - t log(policy), with the policy held fixed."""
    if temperature is None:
        return jnp.zeros_like(policy)
    # Centring on the mean rather than on the value's change keeps solver error from being divided
    # by t.
    centred = total - per_choice(mdp, per_state(mdp, policy * total))
    return jnp.where(log_policy > NEVER, centred / temperature, 0)
