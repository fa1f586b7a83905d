"""Grid worlds in which a move may veer to either side."""

import re
from functools import partial

import numpy as np
from scipy import sparse

from decoyjax.errors import InputError, located
from decoyjax.formats.limits import MAX_STATES, check_count
from decoyjax.formats.names import LazyNames
from decoyjax.formats.settings import GridSettings
from decoyjax.problem.chances import Slips
from decoyjax.problem.graph import AttackGraph

_MOVES = {"N": (1, 0), "S": (-1, 0), "E": (0, 1), "W": (0, -1)}
# For each move: itself, then the two moves at right angles to it.
_OUTCOMES = [0, 2, 3, 1, 2, 3, 2, 0, 1, 3, 0, 1]


class CellNames(LazyNames):
    """The names "row,col" of the cells that are not walls, row by row."""

    def __init__(self, cells: np.ndarray, cols: int) -> None:
        self.cells = cells
        """[S] row * cols + col, ascending."""
        self.cols = cols

    def __len__(self) -> int:
        return len(self.cells)

    def _spell(self, index: int) -> str:
        return "{},{}".format(*divmod(int(self.cells[index]), self.cols))

    def _find(self, name: str) -> int:
        row, col = map(int, name.split(","))
        cell = min(max(row * self.cols + col, 0), MAX_STATES)
        return int(self.cells.searchsorted(np.int32(cell)))


def grid_graph(grid: GridSettings) -> AttackGraph:
    """Walls are not states. A move into one, or off the grid, stays in place."""
    with located("model.grid"):
        check_count(grid.rows * grid.cols, MAX_STATES, "cells", "Use fewer rows or cols.")
        free = _free_cells(grid)
    size = int(free.sum())
    return AttackGraph(
        transitions=_rows(grid, grid.slip),
        state_of_choice=np.repeat(np.arange(size, dtype=np.int32), 4),
        action_of_choice=np.tile(np.arange(4, dtype=np.int32), size),
        cost=np.zeros(4 * size),
        states=CellNames(np.flatnonzero(free).astype(np.int32), grid.cols),
        actions=tuple(_MOVES),
        grid_shape=(grid.rows, grid.cols),
        chances=Slips(slip=grid.slip, rows=partial(_rows, grid)),
    )


def _rows(grid: GridSettings, slip: float) -> sparse.csr_array:
    size = int((free := _free_cells(grid)).sum())
    successors = np.take(_neighbours(free), _OUTCOMES, axis=1).ravel()
    chances = np.tile([1 - 2 * slip, slip, slip], 4 * size)
    starts = np.arange(0, 12 * size + 1, 3, dtype=np.int32)
    transitions = sparse.csr_array((chances, successors, starts), shape=(4 * size, size))
    transitions.sum_duplicates()
    transitions.eliminate_zeros()
    return transitions


def _free_cells(grid: GridSettings) -> np.ndarray:
    free = np.ones((grid.rows, grid.cols), bool)
    for wall in grid.walls:
        cell = re.fullmatch(r"\s*(\d{1,9})\s*,\s*(\d{1,9})\s*", wall)
        if not cell or int(cell[1]) >= grid.rows or int(cell[2]) >= grid.cols:
            last = f"{grid.rows - 1},{grid.cols - 1}"
            raise InputError(f'the wall {wall!r} is not a cell. Use "0,0" to "{last}".')
        free[int(cell[1]), int(cell[2])] = False
    if not free.any():
        raise InputError("every cell is a wall. Remove some walls.")
    return free


def _neighbours(free: np.ndarray) -> np.ndarray:
    """[S, 4] the state that each move leads to when it does not veer."""
    rows, cols = free.shape
    own = np.arange(free.sum(), dtype=np.int32)
    state = np.full((rows + 2, cols + 2), -1, np.int32)
    state[1:-1, 1:-1][free] = own
    beside = [state[1 + i :, 1 + j :][:rows, :cols][free] for i, j in _MOVES.values()]
    return np.stack([np.where(other < 0, own, other) for other in beside], axis=1)
