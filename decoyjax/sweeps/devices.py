"""Batches of lanes from many points, as one program on each accelerator.

A search accepts or rejects steps, so a difference in the last bit can grow. The program therefore
follows from a call's own shapes, and the last batch is padded. For the same reason it is not
sharded: XLA would fuse it differently for each number of devices.
"""

import hashlib
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from decoyjax.game.batches import Call, lanes_that_fit, pick, stack
from decoyjax.game.compiling import compiled, form_of
from decoyjax.game.effort import MOST_LANES


@dataclass
class Usage:
    """What has passed between the host and the devices."""

    calls: int = 0
    lanes: int = 0
    real_lanes: int = 0
    bytes_in: int = 0
    bytes_out: int = 0


class Model(NamedTuple):
    """A call's `shared`, split into the index arrays of its structure and its numbers."""

    form: Hashable
    """Models of one form differ only in their numbers."""
    structure: Any
    indices: list[Any]
    numbers: list[Any]
    """Each leaf is in one of the two lists, and None in the other."""

    @classmethod
    def of(cls, shared: Any) -> Self:
        leaves, structure = jax.tree.flatten(shared)
        leaves = [*map(np.asarray, leaves)]
        indices = [x if x.ndim and x.dtype.kind in "iu" else None for x in leaves]
        numbers = [x if index is None else None for x, index in zip(leaves, indices, strict=True)]
        digest = hashlib.sha256(b"".join(x.tobytes() for x in indices if x is not None)).digest()
        return cls((structure, form_of(leaves), digest), structure, indices, numbers)


def width_of(call: Call) -> int:
    return call.most_lanes or min(lanes_that_fit(call.shared), MOST_LANES)


class Device:
    """Runs one program. The models stay on the device, and a batch says which each lane uses."""

    def __init__(self, device: Any, call: Call, usage: Usage) -> None:
        self.device, self.call, self.usage, self.width = device, call, usage, width_of(call)
        self._models: list[Model] = []
        self._table: Any = None

    def start(self, models: Sequence[Model], lanes: Any, coming: Sequence[Model]) -> Any:
        """The answers, which may not be ready. The `coming` models are loaded along with these."""
        slots = {id(model): number for number, model in enumerate(self._models)}
        if not all(id(model) in slots for model in models):
            self._load([*{id(model): model for model in (*models, *coming)}.values()][: self.width])
            slots = {id(model): number for number, model in enumerate(self._models)}
        padded = np.minimum(np.arange(self.width), len(models) - 1)
        batch = self._put(pick((np.array([slots[id(x)] for x in models], np.int32), lanes), padded))
        self.usage.calls += 1
        self.usage.lanes += self.width
        self.usage.real_lanes += len(models)
        return program(self.call, models[0].structure)(*self._table, *batch)

    def finish(self, answers: Any) -> Any:
        self.usage.bytes_out += _size(answers)
        return jax.device_get(answers)

    def _load(self, models: list[Model]) -> None:
        indices = self._table[0] if self._table else self._put(models[0].indices)
        self._models, self._table = [], None  # Frees the memory first.
        rows = [model.numbers for model in models] + [models[-1].numbers] * (
            self.width - len(models)
        )
        self._models, self._table = models, (indices, self._put(stack(rows)))

    def _put(self, arrays: Any) -> Any:
        self.usage.bytes_in += _size(arrays)
        return jax.device_put(arrays, self.device)


def program(call: Call, structure: Any) -> Any:
    """Maps the index arrays, the table of numbers, and each lane's row and input to the answers."""
    return compiled(_over_rows(call.kernel, structure), call.optimisation)


@lru_cache(maxsize=256)
def _over_rows(kernel: Callable[[Any, Any], Any], structure: Any) -> Callable[..., Any]:
    def apply(indices: list[Any], table: list[Any], rows: Any, lanes: Any) -> Any:
        def one(numbers: list[Any], lane: Any) -> Any:
            leaves = (x if y is None else y for x, y in zip(indices, numbers, strict=True))
            return kernel(structure.unflatten(leaves), lane)

        return jax.vmap(one)(pick(table, rows), lanes)

    return apply


def _size(arrays: Any) -> int:
    return sum(x.nbytes for x in jax.tree.leaves(arrays))
