"""The values of a game's free keys, and the numbers that follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from decoyjax.errors import InputError, located, suggestion
from decoyjax.game.free.transitions import Transitions
from decoyjax.mdp.checks import traced
from decoyjax.mdp.sharding import auto_sharded
from decoyjax.problem.free.setting import Range
from decoyjax.problem.keys import key_parts


class Lookup(NamedTuple):
    """A block of N numbers, each claimed by up to `depth` of the K keys. K stands for none."""

    loaded: Float[Array, " N"]
    loaded_rank: Float[Array, " N"]
    key: Int[Array, "depth N"]
    rank: Float[Array, "depth N"]
    unless: Int[Array, "depth N"]
    """The key that replaces this one once it is given."""

    def read(self, values: Float[Array, " K"], given: Bool[Array, " K"]) -> Float[Array, " N"]:
        """Of the claims of the lowest rank, the least value."""
        if not len(self.key):
            return self.loaded
        values, given = jnp.pad(values, (0, 1)), jnp.pad(given, (0, 1))
        active = given[self.key] & ~given[self.unless]
        rank = jnp.where(active, self.rank, jnp.inf)
        best = jnp.minimum(rank.min(axis=0), self.loaded_rank)
        winning = active & (rank == best[None])
        least = jnp.where(winning, values[self.key], jnp.inf).min(axis=0)
        tied = (self.loaded_rank == best) & (best < jnp.inf) & (self.loaded < least)
        return jnp.where(tied | ~winning.any(axis=0), self.loaded, least)


class Rewards(NamedTuple):
    """Where one type's targets pay."""

    payoff: Float[Array, " C"]
    """As loaded."""
    choice: Int[Array, " M"]
    target: Int[Array, " M"]
    """The target that each of those choices pays, among his own."""
    label: Int[Array, " targets"]
    """Each of his targets among those of all types."""


class Parameters(eqx.Module):
    values: Float[Array, " K"]
    complements: Float[Array, " K"]
    """1 - values, with the digits that float32 would lose in that subtraction."""
    given: Bool[Array, " K"]
    """A key that was never given follows its default, which may be another key."""
    shown: Float[Array, " K"]
    """`values`, with those defaults worked out."""
    leader: Int[Array, " K"]
    lookups: dict[str, Lookup]
    rewards: tuple[Rewards, ...]
    transitions: tuple[Transitions | None, ...]
    concealed: Int[Array, " n"]
    """Each concealed target among those of all types."""
    impatience: Float[Array, ""]
    """The defender's, as loaded."""
    keys: tuple[str, ...] = eqx.field(static=True)
    paths: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    ranges: tuple[Range, ...] = eqx.field(static=True)
    companions: tuple[tuple[int, int], ...] = eqx.field(static=True)
    """Pairs of keys that must be given together."""
    doubting: tuple[bool, ...] = eqx.field(static=True)
    """Whether each type's `belief` counts, which it does not if he is aware."""
    targets: int = eqx.field(static=True)

    def by_key(self) -> dict[str, Array]:
        return {key: self.shown[..., number] for number, key in enumerate(self.keys)}

    def varies(self, block: str) -> bool:
        return block in self.lookups and len(self.lookups[block].key) > 0

    def read(self, block: str) -> Float[Array, " N"]:
        return self.lookups[block].read(self.values, self.given)

    def in_range(self) -> Bool[Array, ""]:
        low, high, *opened = (np.array(ends) for ends in [*zip(*self.ranges, strict=True)][:4])
        every = Range(*(x.astype(self.values.dtype) for x in (low, high)), *opened)  # pyright: ignore[reportArgumentType]
        return every.holds(self.values).all()

    def updated(self, parameters: Mapping[str, Any]) -> Self:
        if not isinstance(parameters, Mapping):
            raise InputError("parameters must be a dict by key, like game.parameters.")
        if self.values.ndim > 1:
            raise InputError("this is a stack of games. Map over it with jax.vmap.")
        numbers = [*map(self._number_of, parameters)]
        if len({*numbers}) < len(numbers):
            raise InputError("one key stands under two spellings. Remove one.")
        if not numbers:
            return self
        new = [self._checked(n, x) for n, x in zip(numbers, parameters.values(), strict=True)]
        where, dtype = np.array(numbers, np.int32), self.values.dtype
        values = jnp.asarray([x.astype(dtype) for x in new])
        known = np.array([np.nan if traced(x) else 1 - x for x in new], dtype)
        complements = jnp.where(known >= 0, known, 1 - values)
        return replace(
            self,
            values=_set_at(self.values, where, values),
            complements=_set_at(self.complements, where, complements),
            given=self.given | np.isin(np.arange(len(self.keys)), where),
        )

    def _number_of(self, key: str) -> int:
        if key in self.keys:
            return self.keys.index(key)
        with located(key):
            path = tuple(key_parts(key))
        for spellings in (self.paths, [tuple(key_parts(own)) for own in self.keys]):
            if path in spellings:
                return spellings.index(path)
        raise InputError(f"{key} is not a free key of this game. {suggestion(key, self.keys)}")

    def _checked(self, number: int, value: Any) -> Any:
        key, array = self.keys[number], value if traced(value) else np.asarray(value)
        if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer)):
            raise InputError(f"{key} is {value!r}, but it should be a number.")
        if array.ndim:
            raise InputError(f"{key} has the shape {array.shape}. Map over it with jax.vmap.")
        if traced(array):
            return array
        self.ranges[number].check(key, float(array))
        return np.float64(array)


@jax.jit
@auto_sharded
def _set_at(old: Array, where: ArrayLike, new: Array) -> Array:
    return old.at[where].set(new)
