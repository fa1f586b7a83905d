"""Device work as batches of lanes, each lane being one call of a pure function."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, NamedTuple, Self, TypeVar

import jax
import numpy as np

from decoyjax.game.compiling import Optimisation, compiled, for_a_few_solves
from decoyjax.game.precision import in_float64
from decoyjax.mdp.model import MDP

T = TypeVar("T")

_CPU_MEMORY = 2e9
"""Bytes of working memory for all CPU devices together, and for a device that states none."""
_DEVICE_SHARE = 0.5
"""Of an accelerator's memory. The rest allows for error in the estimate below."""
_BYTES_PER_ENTRY = 100
"""A solve and its gradient hold about a dozen arrays as long as the transitions."""


class Call(NamedTuple):
    """`kernel(shared, lane)` for each lane along the first axis of `lanes`."""

    kernel: Callable[[Any, Any], Any]
    shared: Any
    lanes: Any
    optimisation: Optimisation = Optimisation.FULL
    most_lanes: int | None = None
    """The user's limit for one device, which also holds where a sweep joins calls."""


Runner = Callable[[Call], Any]
"""Returns the call's results as NumPy arrays."""

SWEEP: ContextVar[Runner | None] = ContextVar("sweep", default=None)
"""Set in the thread of a design whose calls a sweep joins with those of other designs."""


def run_alone(call: Call) -> Any:
    return jax.device_get(
        compiled(over_lanes(call.kernel), call.optimisation)(call.shared, call.lanes)
    )


def once(function: Callable[..., T], mdp: MDP, *arguments: Any) -> T:
    """A call from the host to a function that solves `mdp`, which is compiled for a few solves."""
    if (run := SWEEP.get()) is None:
        return compiled(function, for_a_few_solves(mdp))(*arguments)
    return pick(run(Call(_of_shared(function), arguments, np.zeros(1))), 0)


@cache
def _of_shared(function: Callable[..., Any]) -> Callable[[Any, Any], Any]:
    return lambda arguments, _: function(*arguments)


@jax.tree_util.register_pytree_node_class
class Flat:
    """A pytree that is cheap to pass repeatedly. Flattening a Game takes as long as a solve."""

    def __init__(self, structure: Any, leaves: Any) -> None:
        self.structure, self.leaves = structure, leaves

    @classmethod
    def of(cls, tree: Any) -> Self:
        leaves, structure = jax.tree.flatten(tree)
        return cls(_interned(structure), leaves)

    def tree(self) -> Any:
        return self.structure().unflatten(self.leaves)

    def tree_flatten(self) -> tuple[Any, Any]:
        return self.leaves, self.structure

    @classmethod
    def tree_unflatten(cls, structure: Any, leaves: Any) -> Self:
        return cls(structure, leaves)


@lru_cache(maxsize=1024)
def _interned(structure: Any) -> Callable[[], Any]:
    """One object for all equal structures, so that comparing two takes no time."""
    return lambda: structure


def run_stacked(call: Call) -> Any:
    """A call whose `shared` and `lanes` have one more first axis, over games of one shape."""
    return jax.device_get(
        compiled(_over_games(call.kernel), call.optimisation)(call.shared, call.lanes)
    )


@lru_cache(maxsize=256)
def _over_games(kernel: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    over_games = over_lanes(lambda _, one: over_lanes(kernel)(*one))
    return lambda *batch: over_games(None, batch)


@lru_cache(maxsize=256)
def over_lanes(kernel: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(shared: Any, lanes: Any) -> Any:
        shared = shared.tree() if isinstance(shared, Flat) else shared
        if count_of(lanes) > 1:
            return jax.vmap(kernel, (None, 0))(shared, lanes)
        # vmap would make each loop of a large solve select between two copies of its state.
        lane = jax.tree.map(lambda x: x[0], lanes)
        return jax.tree.map(lambda x: x[None], kernel(shared, lane))

    return apply


def in_waves(call: Call, width: int, threads: int, report: Callable[[float], None]) -> Any:
    """Any number of lanes, `width` at a time, so that the kernel compiles once.

    XLA runs a small program on one core, so a CPU takes several waves at once, in `threads`.
    """
    count, waves = count_of(call.lanes), []
    starts = range(0, count, width)

    def wave(start: int) -> Any:
        lanes = np.minimum(np.arange(start, start + width), count - 1)
        return run_alone(call._replace(lanes=pick(call.lanes, lanes)))

    report(0)
    parallel = threads > 1 and len(starts) > 1
    for result in _pool(threads).map(in_float64(wave), starts) if parallel else map(wave, starts):
        waves.append(result)
        report(len(waves) / len(starts))
    return pick(join(waves), slice(count))


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "decoyjax-waves")


def lanes_that_fit(shared: Any) -> int:
    """How many lanes that solve the MDPs in `shared` fit in a device's memory."""
    nodes = jax.tree.leaves(shared, is_leaf=lambda node: isinstance(node, MDP))
    mdps = [node for node in nodes if isinstance(node, MDP)]
    entries = sum(m.next_state.size + (m.solver == "dense") * m.num_states**2 for m in mdps)
    return max(int(device_memory() / _BYTES_PER_ENTRY / max(entries, 1)), 1)


def device_memory() -> float:
    """Its capacity and not what is free just now, so that batches, and so results, repeat."""
    limit = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    return _DEVICE_SHARE * limit if limit else _CPU_MEMORY


def count_of(batch: Any) -> int:
    return len(jax.tree.leaves(batch)[0])


def pick(batch: T, index: Any) -> T:
    """Index the first axis of every array in `batch`."""
    return jax.tree.map(lambda x: x[index], batch)


def join(batches: list[T]) -> T:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def stack(items: list[T]) -> T:
    """Several times as fast as np.stack on small arrays, of which a sweep stacks very many."""
    return jax.tree.map(lambda *parts: np.array([np.asarray(x) for x in parts]), *items)
