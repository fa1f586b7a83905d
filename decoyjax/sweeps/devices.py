"""The calls of several points as one program: vmapped on each device, and sharded over them all.

A search accepts or rejects steps, so a difference in the last bit can grow. The program on one
device therefore follows from a call's own shapes and the platform, and short batches are padded.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from decoyjax.mdp.model import MDP
from decoyjax.methods.jobs import Call, over_lanes, pick, stack

_MEMORY = 2e9
"""The bytes of working memory for one accelerator, or for all CPU devices together."""
_BYTES_PER_ENTRY = 100
_WIDEST = {"cpu": 2, "accelerator": 16}
_SMALL_ON_CPU = 4e6
"""Points under one vmap wait for each other. On a CPU that pays only below this many bytes."""


class Layout(NamedTuple):
    width: int
    """Points under the vmap of one device."""
    devices: int

    @classmethod
    def of(cls, call: Call) -> Self:
        need, devices = _footprint(call), jax.local_device_count()
        fitting = max(int(_MEMORY / need), 1)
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


def signature(call: Call) -> tuple[Any, ...]:
    """Calls with equal signatures share a program."""
    leaves, structure = jax.tree.flatten((call.shared, call.lanes))
    return call.kernel, structure, tuple((x.shape, x.dtype) for x in map(np.asarray, leaves))


def run_together(calls: Sequence[Call], layout: Layout) -> list[Any]:
    """The answers to at most `layout.size` calls with one signature."""
    padded = [*calls, *[calls[-1]] * (layout.size - len(calls))]
    batch = stack([(call.shared, call.lanes) for call in padded])
    answers = jax.device_get(program(calls[0].kernel, layout.devices)(batch))
    return [pick(answers, number) for number in range(len(calls))]


@cache
def program(kernel: Callable[[Any, Any], Any], devices: int) -> Any:
    """Maps a stack of (shared, lanes), one per point, to the stack of their answers."""
    mesh, split = Mesh(jax.local_devices()[:devices], ("points",)), PartitionSpec("points")
    over_points = over_lanes(lambda _, point: over_lanes(kernel)(*point))
    # Without shard_map the devices would agree, at every step of every loop, on when to stop.
    sharded = jax.shard_map(
        lambda batch: over_points(None, batch),
        mesh=mesh,
        in_specs=split,
        out_specs=split,
        check_vma=False,
    )
    return jax.jit(sharded, in_shardings=NamedSharding(mesh, split))


def _footprint(call: Call) -> int:
    """Rough bytes of working memory for one point."""
    nodes = jax.tree.leaves(call.shared, is_leaf=lambda node: isinstance(node, MDP))
    entries = sum(
        mdp.next_state.size + (mdp.num_states**2 if mdp.solver == "dense" else 0)
        for mdp in nodes
        if isinstance(mdp, MDP)
    )
    return _BYTES_PER_ENTRY * max(entries, 1) * len(jax.tree.leaves(call.lanes)[0])
