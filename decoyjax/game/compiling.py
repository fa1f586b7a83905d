"""How hard XLA should optimise. On a small problem, compiling takes longer than running."""

import os
from collections.abc import Callable, Hashable
from enum import Enum
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

import jax
import numpy as np

from decoyjax.mdp.model import MDP

F = TypeVar("F", bound=Callable[..., Any])

_MOST_UNOPTIMISED_TRANSITIONS = 20_000
_LEVEL = "xla_backend_optimization_level"
_LEGACY_EMITTERS = ("xla_cpu_use_fusion_emitters", False)


class Optimisation(Enum):
    """XLA's options on a CPU."""

    NONE = ((_LEVEL, 0), _LEGACY_EMITTERS)
    """Compiles about four times as fast as FULL, and runs about four times as slowly."""
    LIGHT = (
        (_LEVEL, 1),
        ("xla_llvm_disable_expensive_passes", True),
        _LEGACY_EMITTERS,
    )
    """Saves a third of the compilation, and on small models runs nearly as fast."""
    FULL = ()


def on_accelerator() -> bool:
    """Whether work is laid out for one. DECOYJAX_LAYOUT=accelerator asks for that on a CPU too."""
    return jax.default_backend() != "cpu" or os.environ.get("DECOYJAX_LAYOUT") == "accelerator"


def for_a_few_solves(mdp: MDP) -> Optimisation:
    small = mdp.next_state.size <= _MOST_UNOPTIMISED_TRANSITIONS
    return Optimisation.NONE if small else Optimisation.LIGHT


def form_of(tree: Any) -> Hashable:
    """Calls to one function share a program if their arguments have equal forms."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((np.shape(x), getattr(x, "dtype", type(x))) for x in leaves)


def compiled(function: F, optimisation: Optimisation) -> F:
    """`jit(function)`. An accelerator's defaults stand, and so does a level in XLA_FLAGS."""
    ours = jax.default_backend() == "cpu" and _LEVEL not in os.environ.get("XLA_FLAGS", "")
    return cast(F, _compiled(function, optimisation if ours else Optimisation.FULL))


@lru_cache(maxsize=256)
def _compiled(function: Callable[..., Any], optimisation: Optimisation) -> Callable[..., Any]:
    return jax.jit(function, compiler_options=_known(optimisation) or None)


@cache
def _known(optimisation: Optimisation) -> dict[str, Any]:
    """Those of the options that this version of XLA knows."""
    known: dict[str, Any] = dict(optimisation.value)
    while known:
        try:
            jax.jit(lambda x: x).lower(0.0).compile(known)
        except jax.errors.JaxRuntimeError:
            known.popitem()
        else:
            break
    return known
