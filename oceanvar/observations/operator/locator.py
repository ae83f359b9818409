"""Where observations lie on the grid, and the weights that interpolate to them."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.grid import Grid
from oceanvar.kernels import inner_kernel, kernel
from oceanvar.observations.operator.cells import Cells, index_cells, search
from oceanvar.observations.table import Reason
from oceanvar.parallel.mpi import MPI, Comm
from oceanvar.parallel.sharing import shared

_LEAST_WEIGHT = 1e-6  # of all the corners that count: less is the rounding of a position


class Stencil(NamedTuple):
    """The four columns around each position."""

    columns: Array
    """(n, 4) flat indices of unique T points."""
    weights: Array
    """(n, 4). They add up to 1, or are all 0 where nothing can be interpolated."""
    home: Array
    """The column in whose T cell the position lies, and -1 outside the grid."""


class Locator:
    """Finds positions on a whole grid, across the seam, the fold and the pole. No method communicates.

    Building one is collective on `comm`, whose ranks share its index of the cells within each node.
    """

    def __init__(self, grid: Grid, comm: Comm = MPI.COMM_SELF) -> None:
        self.grid = grid
        self._columns, self._cells = shared(comm, lambda: _index(grid))

    def stencil(self, longitude: Array, latitude: Array, depth: Array | float = 0.0) -> Stencil:
        """Bilinear weights, shared among the corners that have sea at `depth` m and are joined by it."""
        longitude, latitude, depth = (
            np.array(values, np.float64) for values in np.broadcast_arrays(longitude, latitude, depth)
        )
        cells = self._cells
        found = search(cells, longitude, latitude)
        return Stencil(*_weigh(*found, depth, self._columns.ravel(), cells.floor, cells.width))

    def place(self, longitude: Array, latitude: Array, depth: Array | float = 0.0) -> tuple[Array, Array]:
        """The `Reason` of each position, which is `used` in the model's sea, and its home column."""
        _, weights, home = self.stencil(longitude, latitude, depth)
        failures = [home < 0, self.grid.bottom_level.take(home) == 0, ~weights.any(axis=1)]
        reasons = [Reason.outside_grid, Reason.land, Reason.below_sea_floor]
        return np.select(failures, reasons, Reason.used).astype(np.int8), home

    def indices(self, longitude: Array, latitude: Array) -> tuple[Array, Array]:
        """The fractional j and i of positions on the grid, at which T points have whole numbers."""
        cells, along_i, along_j = search(self._cells, longitude, latitude)
        j, i = np.divmod(cells, self._cells.width)
        return j + along_j, i + along_i

    def levels(self, columns: Array, depth: Array) -> tuple[Array, Array]:
        """The level above each `depth` in a wet column, and the weight of the level below.

        Interpolation is linear between T points, and constant above the first and below the last.
        """
        grid = self.grid
        above = np.maximum(np.searchsorted(grid.gdept_1d, depth, "right") - 1, 0)
        last, bottom = grid.bottom_level.ravel(), grid.bottom_gdept.ravel()
        return _bracket(columns, depth, above, grid.gdept_1d, last, bottom)


def _index(grid: Grid) -> tuple[Array, Cells]:
    """The point behind each corner of the cells, and the cells by their places."""
    _, nj, ni = grid.shape
    columns = grid.topology.locate(np.arange(nj + 1)[:, None], np.arange(ni + 1))[0]
    return columns, index_cells(grid, columns)


@inner_kernel
def _keep_joined(weights: Array, floors: Array, depth: float) -> None:
    """Drop the corners with no sea at `depth`, and the farther of two that then touch only diagonally."""
    wet = 0
    for corner in range(4):
        if floors[corner] > 0 and floors[corner] >= depth:
            wet += 1 << corner
        else:
            weights[corner] = floors[corner] = 0.0
    if wet == 0b1001 or wet == 0b0110:
        one = 0 if wet == 0b1001 else 1
        farther = one if weights[one] < weights[3 - one] else 3 - one
        weights[farther] = floors[farther] = 0.0


@kernel
def _weigh(
    cells: Array, along_i: Array, along_j: Array, depth: Array, points: Array, floor: Array, width: int
) -> tuple[Array, Array, Array]:
    columns, weights = np.zeros((cells.size, 4), np.int64), np.zeros((cells.size, 4))
    home, floors, shares = np.full(cells.size, -1, np.int64), np.empty(4), np.empty(4)
    for n in range(cells.size):
        if cells[n] < 0:
            continue
        a, b = along_i[n], along_j[n]
        for corner in range(4):
            north, east = corner // 2, corner % 2
            at = cells[n] + north * width + east
            columns[n, corner], floors[corner] = points[at], floor[at]
            shares[corner] = (a if east else 1 - a) * (b if north else 1 - b)
        home[n] = columns[n, 2 * (b > 0.5) + (a > 0.5)]
        # The surface comes first, so that a deep observation cannot pass under an isthmus.
        _keep_joined(shares, floors, 0.0)
        _keep_joined(shares, floors, depth[n])
        total = (shares[0] + shares[1]) + (shares[2] + shares[3])
        if total > _LEAST_WEIGHT:
            for corner in range(4):
                weights[n, corner] = shares[corner] / total
    return columns, weights, home


@kernel
def _bracket(
    columns: Array, depth: Array, above: Array, gdept: Array, bottom_level: Array, bottom_gdept: Array
) -> tuple[Array, Array]:
    levels, fractions = np.zeros(columns.size, np.int32), np.zeros(columns.size)
    for n in range(columns.size):
        if depth[n] <= 0:
            continue
        last, bottom = bottom_level[columns[n]] - 1, bottom_gdept[columns[n]]
        if depth[n] >= bottom or last == 0:
            levels[n] = last
        else:
            k = levels[n] = min(above[n], last - 1)
            below = bottom if k + 1 == last else gdept[k + 1]
            fractions[n] = max((depth[n] - gdept[k]) / (below - gdept[k]), 0.0)
    return levels, fractions
