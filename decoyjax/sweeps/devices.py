"""The calls of several points as one program, vmapped on each of several devices at once.

A search accepts or rejects steps, so a difference in the last bit can grow. The program on one
device therefore follows from a call's own shapes and the platform, and short batches are padded.
For the same reason it is not sharded: XLA would fuse it differently for each number of devices.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Self

import jax

from decoyjax.game.batches import (
    Call,
    count_of,
    lanes_that_fit,
    pick,
    run_stacked,
    stack,
)
from decoyjax.game.precision import in_float64

_WIDEST = {"cpu": 1, "accelerator": 16}
"""Points under one vmap wait for each other. On a CPU a point's own lanes fill the vector
units already."""


class Layout(NamedTuple):
    width: int
    """Points under the vmap of one device."""
    devices: int

    @classmethod
    def of(cls, call: Call) -> Self:
        lanes, devices = count_of(call.lanes), jax.local_device_count()
        fitting = max(lanes_that_fit(call.shared) // lanes, 1)
        on_cpu = jax.default_backend() == "cpu"
        usual = min(fitting, _WIDEST["cpu" if on_cpu else "accelerator"])
        width = usual if call.most_lanes is None else max(call.most_lanes // lanes, 1)
        # CPU devices share one memory.
        return cls(width, min(fitting, devices) if on_cpu else devices)

    @property
    def size(self) -> int:
        return self.width * self.devices


def largest_batch() -> int:
    """The most points that this machine takes in one call."""
    platform = "cpu" if jax.default_backend() == "cpu" else "accelerator"
    return _WIDEST[platform] * jax.local_device_count()


class Devices:
    """Runs batches, with a thread for each device."""

    def __init__(self) -> None:
        self._devices = [_Device(device) for device in jax.local_devices()]
        self._threads = ThreadPoolExecutor(len(self._devices))

    def run(self, calls: Sequence[Call], layout: Layout) -> list[Any]:
        """The answers to at most `layout.size` calls that share a program."""
        shares = [
            calls[first : first + layout.width] for first in range(0, len(calls), layout.width)
        ]
        pairs = zip(self._devices, shares, strict=False)
        running = [self._threads.submit(device.run, share, layout.width) for device, share in pairs]
        wait(running)
        return [answer for share in running for answer in share.result()]


class _Device:
    """The last batch's models stay on it, as the next often has the same."""

    def __init__(self, device: Any) -> None:
        self._device, self._sources, self._shared = device, [], None

    @in_float64
    def run(self, calls: Sequence[Call], width: int) -> list[Any]:
        padded = [*calls, *[calls[-1]] * (width - len(calls))]
        sources = [call.shared for call in padded]
        if list(map(id, sources)) != list(map(id, self._sources)):
            self._sources, self._shared = [], None  # Frees the memory first.
            self._shared = jax.device_put(stack(sources), self._device)
            self._sources = sources
        lanes = stack([call.lanes for call in padded])
        answers = run_stacked(calls[0]._replace(shared=self._shared, lanes=lanes))
        return [pick(answers, number) for number in range(len(calls))]
