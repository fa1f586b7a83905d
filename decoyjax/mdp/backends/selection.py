"""Choose a back end from the model's structure and the platform."""

from typing import Literal

import jax
import numpy as np
from scipy.sparse import csgraph

from decoyjax.errors import InputError
from decoyjax.mdp.backends.acyclic import Acyclic
from decoyjax.mdp.backends.base import Backend
from decoyjax.mdp.backends.dense import Dense
from decoyjax.mdp.backends.iterative import Iterative
from decoyjax.mdp.backends.pattern import Pattern

Solver = Literal["auto", "dense", "acyclic", "iterative"]

_DENSE_STATES = {"cpu": 32, "accelerator": 1024}
"""Up to here LU alone is used. On a CPU it compiles soonest. An accelerator pays for each of the
many small kernels of a pass or a sweep, and little for an LU."""
_FACTORISED_STATES = 256
"""Up to here an LU is cheap enough to fall back on."""
_MOST_DENSE_STATES = 20_000
"""The matrix alone takes 3 GB."""


def select(
    solver: Solver, size: int, state: np.ndarray, choice: np.ndarray, next_state: np.ndarray
) -> Backend:
    """`state` is per choice; `choice` and `next_state` are per transition."""
    if solver not in ("auto", "dense", "acyclic", "iterative"):
        raise InputError(f"unknown solver {solver!r}. Use auto, dense, acyclic or iterative.")
    if solver == "dense" and size > _MOST_DENSE_STATES:
        raise InputError(f'{size} states are too many for the dense solver. Use solver="auto".')
    tiny = _DENSE_STATES["cpu" if jax.default_backend() == "cpu" else "accelerator"]
    if solver == "dense" or (solver == "auto" and size <= tiny):
        return Dense()
    pattern = Pattern.of(size, state, choice, next_state)
    if solver != "iterative" and _acyclic(pattern):
        return Acyclic.plan(pattern)
    if solver == "acyclic":
        raise InputError('the model has cycles other than self-loops. Use solver="auto".')
    return Iterative.plan(pattern, small=solver == "auto" and size <= _FACTORISED_STATES)


def _acyclic(pattern: Pattern) -> bool:
    return csgraph.connected_components(pattern.edges, True, "strong")[0] == pattern.size
