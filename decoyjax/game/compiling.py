"""How hard XLA should optimise. On a small problem, compiling takes longer than running."""

from collections.abc import Callable, Hashable
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

import jax
import numpy as np

from decoyjax.mdp.model import MDP

F = TypeVar("F", bound=Callable[..., Any])

_QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_MOST_QUICK_TRANSITIONS = 20_000


def small(mdp: MDP) -> bool:
    """Whether a few solves of `mdp` take less time than optimising them would."""
    return mdp.next_state.size <= _MOST_QUICK_TRANSITIONS


def form_of(tree: Any) -> Hashable:
    """Calls to one function share a program if their arguments have equal forms."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(x), getattr(x, "dtype", type(x))) for x in leaves)


def compiled(function: F, *, quick: bool) -> F:
    """`jit(function)`, unoptimised on a CPU if `quick`. That compiles about four times as fast."""
    return cast(F, _compiled(function, quick and jax.default_backend() == "cpu"))


@lru_cache(maxsize=256)
def _compiled(function: Callable[..., Any], quick: bool) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=_quick_options() if quick else None)


@cache
def _quick_options() -> dict[str, Any]:
    """Those of the options that this version of XLA knows."""
    known = dict(_QUICK)
    while known:
        try:
            jax.jit(lambda x: x).lower(0.0).compile(known)
        except jax.errors.JaxRuntimeError:
            known.popitem()
        else:
            break
    return known
