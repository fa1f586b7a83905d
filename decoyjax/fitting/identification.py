"""Standard errors from the curvature of the log-likelihood, and the keys that have none."""

from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csgraph

from decoyjax.fitting.box import Box
from decoyjax.fitting.newton import FAINT, Point

_RIDGE = 1e-8
"""The curvature of a direction that the traces cannot see, as a share of the keys' own."""
_INVOLVED = 1e-3
"""The least part that a key has in such a direction, if it has any."""
_SADDLE = -1e-4


class Identification(NamedTuple):
    covariance: np.ndarray
    unseen: np.ndarray
    """[K] mask of the keys on which the likelihood hardly depends."""
    trading: list[np.ndarray]
    """Groups of keys in which a change of one is made up for by the others."""
    saddle: bool

    @classmethod
    def of(cls, box: Box, point: Point) -> Self:
        size = len(point.values)
        if not point.sound:
            return cls(np.zeros((size, size)), np.ones(size, bool), [], False)
        bend, on_limit = point.information.diagonal(), box.on_limit(point.values)
        seen = np.abs(bend) * box.sizes_at(point.values) ** 2 > FAINT
        found = cls._among(point.information, seen)
        # Against a limit the likelihood may still rise, and need not curve down.
        return cls._among(point.information, seen & ~on_limit) if found.saddle else found

    @classmethod
    def _among(cls, information: np.ndarray, seen: np.ndarray) -> Self:
        keys, covariance = np.flatnonzero(seen), np.zeros_like(information)
        unit = np.outer(*[np.sqrt(np.abs(information.diagonal()[keys]))] * 2)
        bends, axes = np.linalg.eigh(information[np.ix_(keys, keys)] / unit)
        firm = bends > _RIDGE
        covariance[np.ix_(keys, keys)] = (axes[:, firm] / bends[firm]) @ axes[:, firm].T / unit
        linked = np.abs(axes[:, ~firm] @ axes[:, ~firm].T) > _INVOLVED**2
        group, loose = csgraph.connected_components(linked)[1], linked.diagonal()
        trading = [keys[loose & (group == number)] for number in np.unique(group[loose])]
        return cls(covariance, ~seen, trading, bool((bends < _SADDLE).any()))

    @property
    def standard_errors(self) -> list[float | None]:
        errors = np.sqrt(self.covariance.diagonal()).tolist()
        lacking = {*np.flatnonzero(self.unseen), *(key for keys in self.trading for key in keys)}
        return [None if key in lacking else error for key, error in enumerate(errors)]
