"""An attempt succeeds, or it fails. A failure is detected, or else leaves a retry open."""

from typing import Any

import numpy as np
from scipy import sparse

DETECTED = "detected"
"""The built-in sensor at which a detected failure ends the attack."""


def attempt_chances(success: Any, detection: Any) -> tuple[Any, Any, Any]:
    """Of a retry, a success and a detection. The arrays may be traced."""
    failure = 1 - success
    return failure * (1 - detection), success, failure * detection


def attempt_outcomes(
    source: np.ndarray, target: np.ndarray, success: np.ndarray, detection: float, detected: int
) -> tuple[np.ndarray, np.ndarray]:
    """The [attempts, 3] next states and chances of a retry, a success and a detection."""
    states = np.stack([source, target, np.full_like(source, detected)], axis=1)
    return states, np.stack(attempt_chances(success, detection), axis=1)


def attempt_rows(
    source: np.ndarray, target: np.ndarray, success: np.ndarray, detection: float, detected: int
) -> sparse.csr_array:
    """The [attempts, S] transitions of a model whose last state is `detected`."""
    states, chances = attempt_outcomes(source, target, success, detection, detected)
    offsets = np.arange(0, states.size + 1, 3, dtype=np.int32)
    rows = sparse.csr_array((chances.ravel(), states.ravel(), offsets), (len(source), detected + 1))
    rows.eliminate_zeros()
    rows.sort_indices()
    return rows
