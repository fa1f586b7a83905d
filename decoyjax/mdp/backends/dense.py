"""Small or dense models: Newton's method on the S x S matrix of each policy's chain."""

from functools import partial
from typing import ClassVar

import equinox as eqx
from jaxtyping import Array

from decoyjax.mdp.backends.base import SWEEPS_PER_STEP, Goal, Linear
from decoyjax.mdp.backends.factorisation import (
    by_factorisation,
    chain_matrix,
    sweeps_or_factorisation,
)
from decoyjax.mdp.backends.newton import Newton
from decoyjax.mdp.backends.storage import Matrix
from decoyjax.mdp.backends.sweeps import LONG_BLOCK, on_chain
from decoyjax.mdp.dynamics import Dynamics, matrix_product

_SWEEPS_PER_ROOT = 4
"""A factorisation takes as long as this many sweeps, times the square root of S."""
_NEWTON_PASSES, _NEWTON_SWEEPS, _USUAL_REDUCTION = 12, 36, 1e-8
"""Newton's method takes about so many passes over P, and sweeps, to gain so many digits."""
_CONTRACTION_BESIDE_LU = 0.65
"""On a small model, Newton's factorisations take as long as about 40 backups."""


class Dense(Newton):
    name: ClassVar[str] = "dense"
    sweeps_first: bool = eqx.field(static=True)
    """Whether the chain is large enough that sweeps may save a factorisation."""

    def quick_contraction(self, mdp: Dynamics, *, hard: bool) -> float:
        if not isinstance(self.storage, Matrix):
            return 0
        if not self.sweeps_first:
            return _CONTRACTION_BESIDE_LU
        backups = _NEWTON_PASSES + _NEWTON_SWEEPS * mdp.num_states / mdp.num_choices
        return _USUAL_REDUCTION ** (1 / backups)

    def linear(
        self, mdp: Dynamics, stored: Dynamics, policy: Array, b: Array, goal: Goal, transposed: bool
    ) -> Linear:
        chain = chain_matrix(stored, policy)
        if not self.sweeps_first:
            return Linear.direct(by_factorisation(chain, b, transposed))
        product = partial(matrix_product, chain, transposed=transposed)
        sweep = partial(
            on_chain, stored, policy, product, b, transposed=transposed, block=LONG_BLOCK
        )
        worth = max(round(_SWEEPS_PER_ROOT * mdp.num_states**0.5 / SWEEPS_PER_STEP), 1)
        return sweeps_or_factorisation(sweep, lambda: chain, b, goal, transposed, worth)
