"""Searches are generators that yield their device work, so that a driver decides how it runs.

`run` serves one search. A sweep advances many in step, and stacks their calls under one vmap.
"""

from collections.abc import Callable, Generator
from functools import cache
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from decoyjax.game.compiling import compiled
from decoyjax.mdp.model import MDP

T = TypeVar("T")

MEMORY = 2e9
"""The bytes of working memory for one accelerator, or for all CPU devices together."""
_BYTES_PER_ENTRY = 100


class Call(NamedTuple):
    """`kernel(shared, lane)` for each lane along the first axis of `lanes`."""

    kernel: Callable[[Any, Any], Any]
    shared: Any
    lanes: Any
    quick: bool = False
    """Whether there is too little work to pay for an optimised compilation."""


Job = Generator[Call, Any, T]
"""Yields calls, is sent their results as NumPy arrays, and returns a T."""


@cache
def over_lanes(kernel: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(shared: Any, lanes: Any) -> Any:
        if len(jax.tree.leaves(lanes)[0]) > 1:
            return jax.vmap(kernel, (None, 0))(shared, lanes)
        # vmap would make each loop of a large solve select between two copies of its state.
        lane = jax.tree.map(lambda x: x[0], lanes)
        return jax.tree.map(lambda x: x[None], kernel(shared, lane))

    return apply


def run(job: Job[T]) -> T:
    answer = None
    while True:
        try:
            call = job.send(answer)
        except StopIteration as stop:
            return stop.value
        kernel = compiled(over_lanes(call.kernel), quick=call.quick)
        answer = jax.device_get(kernel(call.shared, call.lanes))


def in_waves(call: Call, width: int, report: Callable[[float], None] | None = None) -> Job[Any]:
    """Any number of lanes, `width` at a time, so that the kernel compiles once."""
    count, waves = len(jax.tree.leaves(call.lanes)[0]), []
    for start in range(0, count, width):
        if report:
            report(start / count)
        wave = np.minimum(np.arange(start, start + width), count - 1)
        waves.append((yield call._replace(lanes=pick(call.lanes, wave))))
    return pick(join(waves), slice(count))


def lane_bytes(shared: Any) -> int:
    """Rough working memory for one lane that solves the MDPs in `shared`."""
    nodes = jax.tree.leaves(shared, is_leaf=lambda node: isinstance(node, MDP))
    mdps = [node for node in nodes if isinstance(node, MDP)]
    entries = sum(m.next_state.size + (m.solver == "dense") * m.num_states**2 for m in mdps)
    return _BYTES_PER_ENTRY * max(entries, 1)


def pick(batch: T, index: Any) -> T:
    """Index the first axis of every array in `batch`."""
    return jax.tree.map(lambda x: x[index], batch)


def join(batches: list[T]) -> T:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def stack(items: list[T]) -> T:
    return jax.tree.map(lambda *parts: np.stack(parts), *items)
