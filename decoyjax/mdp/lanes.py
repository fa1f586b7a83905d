"""Batching with the batch on the last axis.

A lane is one element of a batch. `jax.vmap` puts lanes first, so a sparse gather or sum moves one
number at a time. With lanes last it moves a whole vector. `lanewise` is a JAX primitive that only
notes each `vmap`, derivative and transposition around it, and traces its kernel once, at the end.

A kernel is given numbers with one extra, last axis, or with none if there is a single lane. In
those numbers of the model that all lanes share, the axis has length 1. Index arrays never have it.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import PartitionSpec
from jaxtyping import Array

from decoyjax.mdp.blocks import Call, batch_shape, run
from decoyjax.mdp.sharding import varying_like

T = TypeVar("T")


def lanewise(kernel: Callable[..., T], like: T, model: Any, *numbers: Any) -> T:
    """`kernel(model, *numbers)`, whose result for one lane has the shapes and types of `like`.

    The integer leaves of `model` are its index arrays. A derivative runs the kernel again, so a
    costly kernel should have a `custom_jvp` around it.
    """
    leaves, layout = jax.tree.flatten((model, *numbers))
    own = jax.tree.leaves(model)
    indices = [i for i, x in enumerate(own) if jnp.issubdtype(x.dtype, jnp.integer)]
    order = indices + [i for i in range(len(leaves)) if i not in indices]

    def flat(*operands: Array) -> list[Array]:
        placed = dict(zip(order, operands, strict=True))
        return jax.tree.leaves(kernel(*layout.unflatten(placed[i] for i in sorted(order))))

    results = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in jax.tree.leaves(like))
    call = Call(flat, len(indices), len(own), results)
    operands = varying_like([jnp.asarray(leaves[i]) for i in order], leaves)
    return jax.tree.structure(like).unflatten(_primitive.bind(*operands, call=call))


def _shapes(*operands: Any, call: Call) -> list[Any]:
    """The results are batched and sharded as the operands are."""
    batch, model = (
        batch_shape(operands, call),
        max(operands, key=lambda x: len(x.sharding.mesh.shape)),
    )
    specs = zip(*(tuple(x.sharding.spec)[: call.depth] for x in operands), strict=True)
    spec = PartitionSpec(*(next(filter(None, names), None) for names in specs))
    sharding = model.sharding.update(spec=spec)
    return [model.update(batch + x.shape, x.dtype, False, sharding=sharding) for x in call.results]


def _vmap(operands: Sequence[Array], axes: Sequence[int | None], *, call: Call) -> tuple[Any, Any]:
    leading = [
        lax.expand_dims(x, (0,)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    ]
    results = _primitive.bind(*leading, call=call._replace(depth=call.depth + 1))
    return results, [0] * len(results)


def _jvp(operands: Sequence[Array], tangents: Sequence[Any], *, call: Call) -> tuple[Any, Any]:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    floats = [i for i, x in enumerate(call.results) if jnp.issubdtype(x.dtype, jnp.floating)]

    def derivative(*given: Array) -> list[Array]:
        point, change = given[: -len(moving)], given[-len(moving) :]

        def moved(*xs: Array) -> list[Array]:
            new = dict(zip(moving, xs, strict=True))
            results = call.kernel(*(new.get(i, x) for i, x in enumerate(point)))
            return [results[i] for i in floats]

        start = [jnp.broadcast_to(point[i], d.shape) for i, d in zip(moving, change, strict=True)]
        return jax.jvp(moved, start, list(change))[1]

    shapes = tuple(call.results[i] for i in floats)
    derived = call._replace(kernel=derivative, results=shapes)
    results = _primitive.bind(*operands, call=call)
    changes = iter(_primitive.bind(*operands, *(tangents[i] for i in moving), call=derived))
    return results, [
        next(changes) if i in floats else ad.Zero(jax.typeof(x).to_tangent_aval())
        for i, x in enumerate(results)
    ]


def _transpose(cotangents: Sequence[Any], *operands: Any, call: Call) -> list[Array | None]:
    unknown = [i for i, x in enumerate(operands) if ad.is_undefined_primal(x)]
    known = [i for i in range(len(operands)) if i not in unknown]
    used = [i for i, x in enumerate(cotangents) if not isinstance(x, ad.Zero)]
    if not used:
        return [None] * len(operands)
    avals = [operands[i].aval for i in unknown]
    shapes = tuple(jax.ShapeDtypeStruct(x.shape[call.depth :], x.dtype) for x in avals)

    def transposed(*given: Array) -> Sequence[Array]:
        point, pulled = dict(zip(known, given, strict=False)), list(given[len(known) :])
        lanes = pulled[0].shape[call.results[used[0]].ndim :]

        def forward(*xs: Array) -> list[Array]:
            placed = point | dict(zip(unknown, xs, strict=True))
            results = call.kernel(*(placed[i] for i in sorted(placed)))
            return [
                jnp.broadcast_to(results[i], x.shape) for i, x in zip(used, pulled, strict=True)
            ]

        inputs = (jax.ShapeDtypeStruct(x.shape + lanes, x.dtype) for x in shapes)
        return jax.linear_transpose(forward, *inputs)(pulled)

    results = _primitive.bind(
        *(operands[i] for i in known),
        *(cotangents[i] for i in used),
        call=call._replace(kernel=transposed, results=shapes),
    )
    pulled = dict(zip(unknown, map(_summed, results, avals), strict=True))
    return [pulled.get(i) for i in range(len(operands))]


def _summed(x: Array, like: Any) -> Array:
    shared = tuple(axis for axis in range(x.ndim) if x.shape[axis] != like.shape[axis])
    return x.sum(shared, keepdims=True) if shared else x


def _lower(context: Any, *operands: Any, call: Call, cpu: bool) -> Any:
    """The kernel sees plain arrays, whatever their sharding: XLA spreads the work itself."""
    plain = [ShapedArray(x.shape, x.dtype) for x in context.avals_in]
    lowering = mlir.lower_fun(partial(run, call=call, cpu=cpu))
    # A program traced in float64 may be lowered after that setting has ended.
    with jax.enable_x64(True) if any(x.dtype == jnp.float64 for x in plain) else nullcontext():
        return lowering(context.replace(avals_in=plain), *operands)


def _eager(*operands: Array, call: Call) -> Any:
    with jax.disable_jit(False):
        return _compiled(*operands, call=call)


_primitive = Primitive("lanewise")
_primitive.multiple_results = True
_compiled = jax.jit(_primitive.bind, static_argnames="call")
_primitive.def_impl(_eager)
_primitive.def_abstract_eval(_shapes)
batching.primitive_batchers[_primitive] = _vmap
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
mlir.register_lowering(_primitive, partial(_lower, cpu=False))
mlir.register_lowering(_primitive, partial(_lower, cpu=True), platform="cpu")
