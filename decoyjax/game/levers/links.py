"""Two ways in which the members of a lever combine on a state, choice or transition."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from decoyjax.problem.subgraph import shape_of

if TYPE_CHECKING:
    from jaxtyping import Array


class Additive(NamedTuple):
    """Members whose effects add up: a sparse matrix, by its K entries."""

    member: Any
    item: Any
    weight: Any

    @classmethod
    def of(cls, covers: sparse.coo_array, items: np.ndarray | None = None) -> Self:
        """`items` renumbers the columns."""
        item = covers.col if items is None else items[covers.col]
        return cls(covers.row.astype(np.int32), item.astype(np.int32), covers.data.astype(float))

    def total(self, amounts: "Array", size: int) -> "Array":
        """[size] the weighted sum of the `amounts` that cover each item."""
        from decoyjax.mdp.dynamics import add_by

        return add_by(self.weight * amounts[self.member], self.item, size, ordered=False)


class Independent(NamedTuple):
    """Members that each take effect with some chance, independently."""

    members: Any
    """[depth, items] the members that cover each item, padded with n."""
    chance: Any

    @classmethod
    def of(cls, covers: sparse.sparray, chance: float) -> Self:
        by_item = sparse.csc_array(covers)
        counts = np.diff(by_item.indptr)
        item = np.repeat(np.arange(len(counts)), counts)
        padding = shape_of(by_item)[0]
        members = np.full((counts.max(initial=1), len(counts)), padding, np.int32)
        members[np.arange(len(item)) - by_item.indptr[item], item] = by_item.indices
        return cls(members, np.float64(chance))

    def unaffected(self, amounts: "Array") -> "Array":
        """[items] the chance that no member takes effect."""
        import jax.numpy as jnp

        from decoyjax.mdp.dynamics import take

        return take(
            jnp.pad(1 - self.chance * amounts, (0, 1), constant_values=1), self.members
        ).prod(0)
