"""Where a fit may look: each key's range, and coordinates that cannot leave it."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from decoyjax.game.free.parameters import Parameters

_GAP = 1e-9
"""How near a key comes to an end that its range leaves out, as a share of its size."""
_INSIDE = 0.1
"""How far in a search starts from a key that sits on a limit, as a share of its size."""


class Box(NamedTuple):
    """Arrays over the K keys."""

    low: Any
    high: Any
    size: Any
    """A change that would be large for the key."""
    bounded: Any
    """A chance or the like. Any other key is an amount, or has a sign."""
    relative: Any
    """Whether only ratios of it mean anything, as of a temperature."""
    jumps: Any
    """Whether the game at its upper end is not the limit of those below, as for `effect`."""

    @classmethod
    def of(cls, free: Parameters, reward_scale: float) -> Self:
        low, high, low_open, high_open = map(np.array, [*zip(*free.ranges, strict=True)][:4])
        values, bounded = np.asarray(free.shown), high <= 1
        weights = np.array([path[-1] == "weight" and len(path) == 3 for path in free.paths])
        usual = np.where(weights, 1, reward_scale)
        size = np.where(bounded, high - low, np.where(values > 0, values, usual))
        jumps = np.array([path == ("defense", "fixes", "effect") for path in free.paths])
        low, high = low + low_open * _GAP * size, high - (high_open | jumps) * _GAP * size
        return cls(low, high, size, bounded, low_open & ~bounded, jumps)

    def values(self, z: Float[Array, " K"]) -> Float[Array, " K"]:
        amount = jnp.where(self.low < 0, z, self.low + jnp.exp(jnp.where(self.low < 0, 0, z)))
        share = self.low + (self.high - self.low) * jax.nn.sigmoid(z)
        return jnp.clip(jnp.where(self.bounded, share, amount), self.low, self.high)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`, but a little way in from a limit, where slopes would vanish."""
        inside = np.where(values <= self.low, self.low + _INSIDE * self.size, values)
        inside = np.where(values >= self.high, self.high - _INSIDE * self.size, inside)
        share = special.logit((inside - self.low) / (self.high - self.low))
        amount = np.where(self.low < 0, values, np.log(inside - self.low))
        return np.where(self.bounded, share, amount)

    def sizes_at(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.relative, values, np.maximum(self.size, np.abs(values)))

    def on_limit(self, values: np.ndarray) -> np.ndarray:
        return (values <= self.low) | (values >= self.high)
