"""What several devices ask of a pure function: under `jax.shard_map`, and on explicit axes."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar, cast

import equinox as eqx
import jax
from jax import lax

P = ParamSpec("P")
T = TypeVar("T")


def auto_sharded(function: Callable[P, T]) -> Callable[P, T]:
    """`function`, with XLA left to shard its work even on a mesh with explicit axes.

    On such axes JAX wants each gather and scatter to name the sharding of its result. Put this
    under `jax.jit`. Results are sharded along the axes of `vmap`, as the arguments are.
    """

    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        placed, others = eqx.partition((args, kwargs), _on_explicit_axes)
        leaves = jax.tree.leaves(placed)
        if not leaves:
            return function(*args, **kwargs)

        call = partial(_call, function, others)
        mesh = jax.typeof(leaves[0]).sharding.mesh
        automatic = jax.sharding.auto_axes(call, axes=mesh.explicit_axes, out_sharding=jax.P())
        with jax.sharding.use_abstract_mesh(mesh):
            return cast(T, automatic(placed))

    return wrapped


def _call(function: Callable[..., T], others: Any, placed: Any) -> T:
    args, kwargs = eqx.combine(placed, others)
    return function(*args, **kwargs)


def _on_explicit_axes(x: Any) -> bool:
    return isinstance(x, jax.Array) and bool(jax.typeof(x).sharding.mesh.explicit_axes)


def varying_like(tree: T, others: Any) -> T:
    """`tree`, marked as differing between the devices on which any of `others` differs."""
    axes = frozenset().union(*map(_varying, jax.tree.leaves(others)))
    if not axes:
        return tree
    return jax.tree.map(lambda x: lax.pcast(x, tuple(axes - _varying(x)), to="varying"), tree)


def _varying(x: Any) -> frozenset[str]:
    return jax.typeof(x).manual_axis_type.varying
