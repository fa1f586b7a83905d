"""Run a kernel over the batch that `lanes.lanewise` has gathered, in blocks of lanes."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

_CACHED_BYTES = 2**21
"""On a CPU, lanes run in blocks whose largest array has about this size, which fits the cache."""
_VECTOR = 4
"""The doubles in a vector register. A narrower block is slower than its lanes one by one."""


class Call(NamedTuple):
    """The operands are the model's index arrays, then its numbers, then all other numbers."""

    kernel: Callable[..., Sequence[Array]]
    indices: int
    model: int
    results: tuple[jax.ShapeDtypeStruct, ...]
    """For one lane."""
    depth: int = 0
    """Every operand has one leading axis for each `vmap`, of length 1 if it is not mapped."""


def batch_shape(operands: Sequence[Any], call: Call) -> tuple[Any, ...]:
    return lax.broadcast_shapes(*(x.shape[: call.depth] for x in operands))


def _several(size: Any) -> bool:
    """Under `jax.export` a batch may have a symbolic size."""
    return jax.export.is_symbolic_dim(size) or size > 1


@partial(jax.jit, static_argnames=("call", "cpu"))
def run(*operands: Array, call: Call, cpu: bool) -> Sequence[Array]:
    batch = batch_shape(operands, call)
    if 0 in batch:
        return [jnp.zeros(batch + x.shape, x.dtype) for x in call.results]
    # Lanes share their index arrays. Batch axes along which those differ are mapped instead.
    indices = operands[: call.indices]
    models = [a for a in range(call.depth) if any(_several(x.shape[a]) for x in indices)]
    lanes = [a for a in range(call.depth) if a not in models]
    sizes = [batch[a] for a in models + lanes]

    def merged(x: Array) -> Array:
        """[models or 1, lanes or 1, ...]"""
        shape, merged = list(x.shape), []
        for axes in (models, lanes):
            mapped = any(_several(shape[a]) for a in axes)
            for a in axes:
                shape[a] = batch[a] if mapped else 1
            merged.append(math.prod(shape[a] for a in axes))
        x = jnp.moveaxis(jnp.broadcast_to(x, shape), models + lanes, range(call.depth))
        return x.reshape(*merged, *shape[call.depth :])

    results = _each(partial(_in_blocks, call=call, cpu=cpu), list(map(merged, operands)), cpu)
    return [
        jnp.moveaxis(x.reshape(*sizes, *x.shape[2:]), range(call.depth), models + lanes)
        for x in results
    ]


def _each(function: Callable[..., Any], operands: Sequence[Array], in_turn: bool) -> list[Array]:
    """Map over the first axis, which has length 1 in operands that are shared."""
    mapped = {i: x for i, x in enumerate(operands) if _several(x.shape[0])}

    def once(own: dict[int, Array]) -> Any:
        return function(*(own[i] if i in own else x[0] for i, x in enumerate(operands)))

    if not mapped:
        return [x[None] for x in once({})]
    return lax.map(once, mapped) if in_turn else jax.vmap(once)(mapped)


def _in_blocks(*operands: Array, call: Call, cpu: bool) -> list[Array]:
    """Operands and results have their lanes first."""
    (count,) = lax.broadcast_shapes(*(x.shape[:1] for x in operands))
    if jax.export.is_symbolic_dim(count):
        return _lanes_last(*operands, call=call, width=count)
    largest = max(math.prod(x.shape[1:]) * x.dtype.itemsize for x in operands)
    width = _block_width(count, largest) if cpu else count
    if width == 1:
        return _each(call.kernel, operands, True)
    blocks = -(-count // width)

    def split(x: Array) -> Array:
        if len(x) == 1:
            return x[None]
        spare = jnp.broadcast_to(x[-1:], (blocks * width - count, *x.shape[1:]))
        return jnp.concatenate([x, spare]).reshape(blocks, width, *x.shape[1:])

    results = _each(partial(_lanes_last, call=call, width=width), list(map(split, operands)), True)
    return [x.reshape(blocks * width, *x.shape[2:])[:count] for x in results]


def _block_width(count: int, lane_bytes: int) -> int:
    most = _CACHED_BYTES // lane_bytes // _VECTOR * _VECTOR
    if not most or count < _VECTOR:
        return 1
    blocks = -(-count // most)
    return _VECTOR * -(-count // (blocks * _VECTOR))


def _lanes_last(*operands: Array, call: Call, width: Any) -> list[Array]:
    given = [x[0] if i < call.indices else jnp.moveaxis(x, 0, -1) for i, x in enumerate(operands)]
    for i in range(call.model, len(given)):
        given[i] = jnp.broadcast_to(given[i], (*operands[i].shape[1:], width))
    with jax.numpy_rank_promotion("allow"):
        results = zip(call.kernel(*given), call.results, strict=True)
    return [jnp.moveaxis(jnp.broadcast_to(x, (*y.shape, width)), -1, 0) for x, y in results]
