"""How the figures against each attacker type combine into one."""

from itertools import combinations
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from decoyjax.game.precision import dot

_MOST_PAIRED_TYPES = 4


class Mixture(eqx.Module):
    """The mean by weight, or the worst type."""

    weights: Float[Array, " types"]
    worst_case: bool = eqx.field(static=True)

    def combine(self, values: Any) -> Any:
        """The defender's value from hers against each type, which are on the last axis."""
        if self.worst_case:
            return values.min(axis=-1)
        if isinstance(values, np.ndarray):
            return values @ np.asarray(self.weights)
        return dot(values, self.weights)

    def weights_by(self, harm: ArrayLike | list[float]) -> np.ndarray:
        """For the host: each type's share in a figure. The worst type does the most `harm`."""
        weights = np.asarray(self.weights)
        return np.eye(len(weights))[np.argmax(harm)] if self.worst_case else weights

    def bounding_weights(self, pair_shares: tuple[float, ...] = ()) -> list[np.ndarray]:
        """Weights under which the mean is at least her value. The least such mean equals it."""
        if not self.worst_case:
            return [np.asarray(self.weights)]
        alone = list(np.eye(len(self.weights)))
        pairs = combinations(alone, 2) if len(alone) <= _MOST_PAIRED_TYPES else ()
        return alone + [a + share * (b - a) for a, b in pairs for share in pair_shares]
