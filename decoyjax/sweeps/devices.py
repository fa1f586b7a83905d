"""The calls of several points as one program: vmapped on each device, and sharded over them all.

A search accepts or rejects steps, so a difference in the last bit can grow. The program on one
device therefore follows from a call's own shapes and the platform, and short batches are padded.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from decoyjax.methods.jobs import MEMORY, Call, lane_bytes, over_lanes, pick

_WIDEST = {"cpu": 2, "accelerator": 16}
_SMALL_ON_CPU = 4e6
"""Points under one vmap wait for each other. On a CPU that pays only below this many bytes."""


class Layout(NamedTuple):
    width: int
    """Points under the vmap of one device."""
    devices: int

    @classmethod
    def of(cls, call: Call) -> Self:
        need = lane_bytes(call.shared) * len(jax.tree.leaves(call.lanes)[0])
        devices = jax.local_device_count()
        fitting = max(int(MEMORY / need), 1)
        if jax.default_backend() != "cpu":
            return cls(min(fitting, _WIDEST["accelerator"]), devices)
        return cls(_WIDEST["cpu"] if need < _SMALL_ON_CPU else 1, min(fitting, devices))

    @property
    def size(self) -> int:
        return self.width * self.devices


def largest_batch() -> int:
    """The most points that this machine takes in one call."""
    platform = "cpu" if jax.default_backend() == "cpu" else "accelerator"
    return _WIDEST[platform] * jax.local_device_count()


def form_of(tree: Any) -> Hashable:
    """Calls to one kernel share a program if their arguments have equal forms."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((x.shape, x.dtype) for x in map(np.asarray, leaves))


class Devices:
    """Runs batches. The last batch's models stay on the devices, as the next often has the same."""

    def __init__(self) -> None:
        self._sources: list[Any] = []
        self._shared: Any = None

    def run(self, calls: Sequence[Call], layout: Layout) -> list[Any]:
        """The answers to at most `layout.size` calls that share a program."""
        padded = [*calls, *[calls[-1]] * (layout.size - len(calls))]
        sources = [call.shared for call in padded]
        if list(map(id, sources)) != list(map(id, self._sources)):
            self._sources, self._shared = [], None  # Frees the memory first.
            self._shared = jax.device_put(_stack(sources), _by_point(layout.devices))
            self._sources = sources
        lanes = _stack([call.lanes for call in padded])
        answers = jax.device_get(program(calls[0].kernel, layout.devices)(self._shared, lanes))
        return [pick(answers, number) for number in range(len(calls))]


@cache
def program(kernel: Callable[[Any, Any], Any], devices: int) -> Any:
    """Maps stacks of `shared` and `lanes`, with an entry per point, to the stack of answers.

    It ignores `Call.quick`: over many points, optimised code repays its compilation.
    """
    sharding = _by_point(devices)
    over_points = over_lanes(lambda _, point: over_lanes(kernel)(*point))
    # Without shard_map the devices would agree, at every step of every loop, on when to stop.
    sharded = jax.shard_map(
        lambda *batch: over_points(None, batch),
        mesh=sharding.mesh,
        in_specs=sharding.spec,
        out_specs=sharding.spec,
        check_vma=False,
    )
    return jax.jit(sharded, in_shardings=sharding)


@cache
def _by_point(devices: int) -> NamedSharding:
    return NamedSharding(Mesh(jax.local_devices()[:devices], ("points",)), PartitionSpec("points"))


def _stack(trees: list[Any]) -> Any:
    """Several times as fast as np.stack on small arrays, of which a sweep stacks very many."""
    return jax.tree.map(lambda *parts: np.array([np.asarray(x) for x in parts]), *trees)
