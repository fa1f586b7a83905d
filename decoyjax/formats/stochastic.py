"""Turn listed probabilities into a checked transition matrix."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from decoyjax.errors import InputError

ROUNDING = 5e-4
"""The most that rounding to three decimals moves one probability."""


def transition_matrix(
    choice: ArrayLike,
    successor: ArrayLike,
    probability: ArrayLike,
    shape: tuple[int, int],
    describe: Callable[[int], str],
) -> sparse.csr_array:
    """The canonical [C, S] matrix of these entries, the same in whatever order they come.

    Entries for one successor add up. A row that misses 1 by no more than rounding explains is
    rescaled, and any other is refused under the name `describe(choice)`.
    """
    choice, successor = np.asarray(choice, np.int32), np.asarray(successor, np.int32)
    probability = np.asarray(probability, float)
    order = np.lexsort((probability, successor, choice))
    choice, successor, probability = choice[order], successor[order], probability[order]
    total = np.bincount(choice, probability, shape[0])
    slack = ROUNDING * np.minimum(np.bincount(choice, minlength=shape[0]), 10) - 1e-12
    for wrong in np.flatnonzero(~(np.abs(total - 1) < slack))[:1]:
        raise InputError(
            f"{describe(int(wrong))}: the probabilities sum to {total[wrong]:.6g}. Make them sum "
            "to 1, with three decimals or more if they are rounded."
        )
    matrix = sparse.csr_array((probability / total[choice], (choice, successor)), shape=shape)
    matrix.eliminate_zeros()
    return matrix
