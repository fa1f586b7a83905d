"""A mixed-integer program, built in blocks and solved by HiGHS."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

_SCALE = 1e3
"""Of the objective. HiGHS takes values within 1e-6 for equal, and would overstate its bound."""
_TINY = 1e-8


class Solved(NamedTuple):
    point: np.ndarray | None
    """None if no feasible point was found in time."""
    lower_bound: float
    finished: bool


class Relaxed(NamedTuple):
    point: np.ndarray | None
    lower_bound: float
    """Infinite if there is no feasible point, and -inf if the solve failed."""
    slopes: np.ndarray
    """With the floors raised by d, `lower_bound + slopes @ d` is still a bound."""


class Program:
    """Minimise over bounded variables, with each row at least its floor."""

    def __init__(self) -> None:
        self.size = self.count = 0
        self._variables: list[np.ndarray] = []
        self._entries: list[tuple[np.ndarray, ...]] = []
        self._floors: list[np.ndarray] = []

    def variables(self, lower: Any, upper: Any, *, binary: bool = False) -> np.ndarray:
        """The indices of new variables."""
        self._variables.append(np.stack(np.broadcast_arrays(lower, upper, binary)).astype(float))
        self.size += (added := self._variables[-1].shape[1])
        return np.arange(self.size - added, self.size)

    def rows(self, floors: Any) -> np.ndarray:
        """The indices of new, empty rows."""
        self._floors.append(np.asarray(floors, float))
        self.count += len(floors)
        return np.arange(self.count - len(floors), self.count)

    def add(self, rows: Any, variables: Any, coefficients: Any) -> None:
        self._entries.append(
            tuple(map(np.ravel, np.broadcast_arrays(rows, variables, coefficients)))
        )

    def set_floor(self, row: int, floor: float) -> None:
        self._floors = [np.concatenate(self._floors)]
        self._floors[0][row] = floor

    def fix(self, variables: np.ndarray, value: float) -> None:
        self._variables = [np.concatenate(self._variables, axis=1)]
        self._variables[0][:2, variables] = value

    def relax(self, variable: int) -> Relaxed:
        """Without whole numbers. The bound is worked out from the duals, so no tolerance enters."""
        from scipy import optimize

        matrix, floors, lower, upper, _ = self._arrays()
        cost = 1.0 * (np.arange(self.size) == variable)
        found = optimize.linprog(_SCALE * cost, -matrix, -floors, bounds=np.c_[lower, upper])
        if not found.success:
            return Relaxed(None, np.inf if found.status == 2 else -np.inf, 0 * floors)
        slopes = np.maximum(-found.ineqlin.marginals / _SCALE, 0)
        reduced = cost - slopes @ matrix
        return Relaxed(
            found.x, slopes @ floors + reduced @ np.where(reduced > 0, lower, upper), slopes
        )

    def minimise(self, variable: int, relative_gap: float, **limits: float) -> Solved:
        """`limits` are HiGHS's `time_limit` or `node_limit`."""
        from scipy import optimize

        matrix, floors, lower, upper, binary = self._arrays()
        found = optimize.milp(
            _SCALE * (np.arange(self.size) == variable),
            constraints=optimize.LinearConstraint(matrix, floors),
            integrality=binary,
            bounds=(lower, upper),
            options={"mip_rel_gap": relative_gap, **limits},
        )
        bound = found.get("mip_dual_bound")
        # Any other end is a numerical failure, which proves nothing.
        ended = found.status in (0, 1) or "limit reached" in found.message
        if not ended or bound is None or not np.isfinite(bound):
            return Solved(found.x, -np.inf, False)
        return Solved(found.x, float(bound) / _SCALE, found.status == 0)

    def _arrays(self) -> tuple[Any, ...]:
        rows, columns, data = map(np.concatenate, zip(*self._entries, strict=True))
        lower, upper, binary = np.concatenate(self._variables, axis=1)
        # HiGHS would drop tiny entries. Their most goes into the floors, which only loosens a row.
        tiny = (np.abs(data) < _TINY) & (data != 0)
        most = data[tiny] * np.where(data[tiny] > 0, upper[columns[tiny]], lower[columns[tiny]])
        floors = np.concatenate(self._floors) - np.bincount(rows[tiny], most, self.count)
        matrix = sparse.csr_array((data * ~tiny, (rows, columns)), (self.count, self.size))
        matrix.eliminate_zeros()
        return matrix, floors, lower, upper, binary
