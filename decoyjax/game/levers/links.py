"""How the members of a lever combine on a state, choice or transition."""

from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from decoyjax.problem.subgraph import shape_of

if TYPE_CHECKING:
    from jaxtyping import Array

    from decoyjax.game.defended import DefendedMDP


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
    """Members that each take effect with some chance, independently.

    An item may have several causes. It is then affected only if every one of them is.
    """

    members: Any
    """[depth, K] the members that cover each cause, padded with n."""
    chance: Any
    """One number, or [n]."""
    item_of_cause: Any = None
    """[K] ascending, with each item at least once. None if each item is its own cause."""

    @classmethod
    def of(cls, covers: sparse.sparray, chance: Any, item_of_cause: Any = None) -> Self:
        by_cause = sparse.csc_array(covers)
        counts = np.diff(by_cause.indptr)
        cause = np.repeat(np.arange(len(counts)), counts)
        padding = shape_of(by_cause)[0]
        members = np.full((counts.max(initial=1), len(counts)), padding, np.int32)
        members[np.arange(len(cause)) - by_cause.indptr[cause], cause] = by_cause.indices
        return cls(members, np.asarray(chance, float), item_of_cause)

    def covers(self, count: int) -> sparse.csr_array:
        """For the host: [count, K] the causes of each of `count` members."""
        layer, cause = np.nonzero((members := np.asarray(self.members)) < count)
        where = (members[layer, cause], cause)
        return sparse.csr_array((np.ones(len(cause)), where), (count, members.shape[1]))

    def unaffected(self, amounts: "Array", size: int | None = None) -> "Array":
        """[size] the chance that each item is left as it was. Only causes need the `size`."""
        import jax.numpy as jnp

        from decoyjax.mdp.dynamics import add_by, take

        each = jnp.pad(1 - self.chance * amounts, (0, 1), constant_values=1)
        left = take(each, self.members).prod(0)
        if self.item_of_cause is None or size is None:
            return left
        # A product by logarithms. A lone factor of 0 stays outside, to keep its derivative.
        whole = left == 1
        parts = (whole, jnp.where(whole, 1 - left, 0), jnp.log1p(-jnp.where(whole, 0, left)))
        zeros, lone, logs = (add_by(x.astype(left.dtype), self.item_of_cause, size) for x in parts)
        return 1 - jnp.exp(logs) * jnp.where(zeros == 0, 1, jnp.where(zeros == 1, lone, 0))


class Catch(NamedTuple):
    """Members that end the attack on a transition, at the tripwire ending."""

    coverage: Independent

    def applied(self, model: "DefendedMDP", amounts: "Array") -> "DefendedMDP":
        return model.catching(self.coverage.unaffected(amounts))


class Removal(NamedTuple):
    """Members that take choices away."""

    coverage: Independent

    def applied(self, model: "DefendedMDP", amounts: "Array") -> "DefendedMDP":
        return model.removing(self.coverage.unaffected(amounts, len(model.reward)))


class Blocking(NamedTuple):
    """Members that turn attempts at a choice into retries."""

    coverage: Independent

    def applied(self, model: "DefendedMDP", amounts: "Array") -> "DefendedMDP":
        return model.blocking(self.coverage.unaffected(amounts, len(model.reward)))


Effect = Catch | Removal | Blocking
