"""A few nodes that stand for many points, and the linear interpolation between the two."""

import math

import numpy as np

from oceanvar.arrays import Array, Precision
from oceanvar.kernels import kernel
from oceanvar.parallel.mpi import MPI, Comm

_LEAST_EXPONENT = -900  # keeps the scale of the sums finite


class Interpolation:
    """P, from `count` nodes to this rank's points. `nodes` and `weights` have the shape (points, corners).

    Only the `counted` points enter Pᵀ, which leaves out the fold's copies. Building one is collective.
    """

    def __init__(
        self, comm: Comm, nodes: Array, weights: Array, count: int, counted: Array | None = None
    ) -> None:
        self.count = count
        self._comm = comm
        self._nodes = np.ascontiguousarray(nodes, np.int32)
        self._weights = np.ascontiguousarray(weights, float)
        self._counted = np.ones(len(nodes), bool) if counted is None else counted.reshape(-1)
        # No node's sum can exceed the largest value times this, on any layout.
        reach = int(np.ceil(self._weights[self._counted].sum(axis=1)).sum())
        self._bits = 61 - int(comm.allreduce(reach)).bit_length()

    def apply(self, planes: Array, dtype: Precision = np.float64) -> Array:
        """The values at the points, as (planes, points), from those at the nodes. It does not communicate."""
        values = np.empty((len(planes), len(self._nodes)), dtype)
        _interpolate(self._nodes, self._weights, np.ascontiguousarray(planes, float), values)
        return values

    def adjoint(self, planes: Array) -> Array:
        """Pᵀ of each plane of values at the points, added as integers to be the same on any layout. Collective."""
        planes = np.ascontiguousarray(planes).reshape(len(planes), len(self._nodes))
        largest = np.array([np.abs(plane).max(initial=0, where=self._counted) for plane in planes], float)
        largest[np.isnan(largest)] = np.inf
        self._comm.Allreduce(MPI.IN_PLACE, largest, MPI.MAX)
        exponents = [max(math.frexp(value)[1], _LEAST_EXPONENT) for value in largest]
        scales = np.array([math.ldexp(1.0, self._bits - exponent) for exponent in exponents])
        sums = np.zeros((len(planes), self.count), np.int64)
        for n in np.flatnonzero(np.isfinite(largest)):
            _add_up(self._nodes, self._weights, self._counted, planes[n], scales[n], sums[n])
        self._comm.Allreduce(MPI.IN_PLACE, sums, MPI.SUM)
        return np.where(np.isfinite(largest)[:, None], sums / scales[:, None], np.nan)


def bilinear(longitude: Array, latitude: Array, columns: int, rows: int) -> tuple[Array, Array]:
    """The four nodes around each place, and their weights, as (places, 4) arrays.

    The globe is cut into `columns` by `rows` boxes. Their corners are numbered eastwards, from the South Pole.
    """
    x = (longitude % 360 * columns / 360).reshape(-1, 1)
    y = ((latitude + 90) * rows / 180).reshape(-1, 1)
    column = np.floor(x) + np.array([0, 1, 0, 1])
    row = np.minimum(np.floor(y), rows - 1) + np.array([0, 0, 1, 1])
    weights = (1 - np.abs(x - column)) * (1 - np.abs(y - row))
    return (row * columns + column % columns).astype(np.int32), weights


@kernel
def _interpolate(nodes: Array, weights: Array, planes: Array, values: Array) -> None:
    for plane in range(len(planes)):
        for point in range(len(nodes)):
            total = 0.0
            for corner in range(nodes.shape[1]):
                total += weights[point, corner] * planes[plane, nodes[point, corner]]
            values[plane, point] = total


@kernel
def _add_up(nodes: Array, weights: Array, counted: Array, values: Array, scale: float, sums: Array) -> None:
    for point in range(len(nodes)):
        if values[point] != 0 and counted[point]:
            for corner in range(nodes.shape[1]):
                sums[nodes[point, corner]] += int(np.rint(weights[point, corner] * (values[point] * scale)))
