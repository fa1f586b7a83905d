"""What `jax.shard_map` asks of loops and primitives."""

from typing import Any, TypeVar

import jax
from jax import lax

T = TypeVar("T")


def varying_like(tree: T, others: Any) -> T:
    """`tree`, marked as differing between the devices on which any of `others` differs."""
    axes = frozenset().union(*map(_varying, jax.tree.leaves(others)))
    if not axes:
        return tree
    return jax.tree.map(lambda x: lax.pcast(x, tuple(axes - _varying(x)), to="varying"), tree)


def _varying(x: Any) -> frozenset[str]:
    return jax.typeof(x).manual_axis_type.varying
