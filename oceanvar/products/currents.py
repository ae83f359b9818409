"""The integrals of currents over longitude-latitude cells.

Near a pole, east at a model cell's centre is not east in the cells that it overlaps, and may even be west. So each
overlap's current is first turned to the axes of its own longitude-latitude cell.
"""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.grid import Grid
from oceanvar.products.overlaps import Overlaps

_POLAR_LATITUDE = 70.0  # nearer the Equator the turn is small, and would put teeth into a zonal current


class CurrentOverlaps:
    """Each method takes fields at T points with their `weights`, and gives the eastward and northward integrals."""

    def __init__(self, grid: Grid, overlaps: Overlaps) -> None:
        pairs = overlaps.areas.tocoo()
        self._shape, self._cells, self._points, self._areas = overlaps.shape, pairs.row, pairs.col, pairs.data
        longitude, latitude = (centre[self._cells] for centre in overlaps.centres())
        apart = np.radians(longitude - grid.glamt.flat[self._points])
        # How far the new cell's axes are turned from the model cell's, anticlockwise.
        angle = np.arctan2(np.sin(apart) * np.sin(np.radians(latitude)), np.cos(apart))
        angle[np.abs(latitude) < _POLAR_LATITUDE] = 0
        self._cosine, self._sine = np.cos(angle), np.sin(angle)

    def of_means(self, weights: Array, east: Array, north: Array) -> list[Array]:
        east, north = east.flat[self._points], north.flat[self._points]
        turned = self._cosine * east + self._sine * north, self._cosine * north - self._sine * east
        return [self._integral(weights, part) for part in turned]

    def of_spreads(self, weights: Array, east: Array, north: Array, covariance: Array) -> list[Array]:
        """`covariance` is that of the two components, over the members."""
        east, north = east.flat[self._points], north.flat[self._points]
        shared = 2 * self._cosine * self._sine * covariance.flat[self._points]
        variances = (
            (self._cosine * east) ** 2 + (self._sine * north) ** 2 + shared,
            (self._cosine * north) ** 2 + (self._sine * east) ** 2 - shared,
        )
        return [self._integral(weights, np.sqrt(np.maximum(each, 0))) for each in variances]

    def _integral(self, weights: Array, values: Array) -> Array:
        terms = self._areas * weights.flat[self._points] * values
        return np.bincount(self._cells, terms, np.prod(self._shape)).reshape(self._shape)
