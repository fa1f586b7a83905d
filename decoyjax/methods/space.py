"""The feasible defenses on the device: a box, cut by one budget for each group of levers."""

from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from decoyjax.game.levers import Levers

_BISECTIONS = 56


class Space(eqx.Module):
    lower: Float[Any, " N"]
    upper: Float[Any, " N"]
    members: Bool[Any, "3 N"]
    budgets: Float[Any, " 3"]

    @classmethod
    def of(cls, levers: Levers, placed: np.ndarray) -> Self:
        """With the leading axes of `placed`."""
        members = np.zeros((*placed.shape[:-1], 3, levers.size), bool)
        for number, group in enumerate(levers.groups):
            members[..., number, group.span] = True
        budgets = np.zeros(members.shape[:-1]) + [group.budget for group in levers.groups]
        return cls(*levers.bounds(placed), members, budgets)

    def spent(self, amounts: Array) -> Float[Array, " 3"]:
        return jnp.sum(jnp.where(self.members, amounts[None], 0), axis=1)

    def project(self, amounts: Array) -> Float[Array, " N"]:
        """The nearest feasible point: each group is lowered by the least shift that fits."""

        def lowered(shift: Array) -> Array:
            own = jnp.sum(jnp.where(self.members, shift[:, None], 0), axis=0)
            return jnp.clip(amounts - own, self.lower, self.upper)

        def halve(_: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (span[0] + span[1]) / 2
            fits = self.spent(lowered(middle)) <= self.budgets
            return jnp.where(fits, span[0], middle), jnp.where(fits, middle, span[1])

        none = jnp.zeros(3)
        most = jnp.where(self.spent(lowered(none)) > self.budgets, jnp.max(amounts - self.lower), 0)
        return lowered(lax.fori_loop(0, _BISECTIONS, halve, (none, most))[1])

    def along(self, amounts: Array, gradient: Array, slack: Array) -> Float[Array, " N"]:
        """`gradient` without the part that points out of the bounds within `slack` of `amounts`."""
        size = jnp.max(jnp.abs(gradient))
        cone = Space(
            jnp.where(amounts <= self.lower + slack, 0.0, -2.0),
            jnp.where(amounts >= self.upper - slack, 0.0, 2.0),
            self.members,
            jnp.where(self.spent(amounts) >= self.budgets - slack, 0, jnp.inf),
        )
        return size * cone.project(gradient / jnp.where(size > 0, size, 1))
