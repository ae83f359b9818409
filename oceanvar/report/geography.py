"""The part of the globe that a grid covers: its regions, its boxes, and its picture on plain axes."""

import copy
import math
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors

_SEA_REGIONS = 64
_WIDEST_GAP_DEGREES = 30
_PIXELS = 540
_POLAR_PIXELS = 300
_LEAST_CELLS_AROUND = 4


class Geography:
    """`west` is below `east`, which may pass 180. Pictures and boxes are (south to north, west to east)."""

    def __init__(self, grid: Grid) -> None:
        self.grid, wet = grid, grid.wet
        cell = math.degrees(np.median(grid.e2t[wet]) / EARTH_RADIUS)
        self._cell = cell
        longitudes = np.unique((grid.glamt[wet] + 180) % 360 - 180)
        gaps = np.diff(longitudes, append=longitudes[0] + 360)
        self.west, self.east = -180.0, 180.0
        if gaps.max() > max(_WIDEST_GAP_DEGREES, 3 * cell):
            self.west = float(longitudes[(gaps.argmax() + 1) % len(gaps)] - 1.5 * cell)
            self.east = float(self.west + 360 - gaps.max() + 3 * cell)
        self.south = max(float(grid.gphit[wet].min()) - 1.5 * cell, -90)
        self.north = min(float(grid.gphit[wet].max()) + 1.5 * cell, 90)
        width, height = self.east - self.west, self.north - self.south

        side = math.degrees(math.sqrt((grid.e1t * grid.e2t)[wet].sum() / _SEA_REGIONS) / EARTH_RADIUS)
        self._sines = np.sin(np.radians([self.south, self.north]))
        mean_cosine = float(np.diff(self._sines)[0]) / math.radians(height)
        self._regions = max(round(height / side), 1), max(round(width * mean_cosine / side), 1)
        self.region_count = math.prod(self._regions)
        # Multiples of 24, so that sparse data can be shown in boxes 2, 3, 4, 6 or 8 times as wide.
        step = max(width, height) / (144 if width == 360 else 72)
        self.boxes = 24 * max(round(height / step / 24), 1), 24 * max(round(width / step / 24), 1)

    def region(self, longitude: Array, latitude: Array) -> Array:
        """Which of the regions each point is in. They have equal areas, of which the sea would fill 64."""
        north = (np.sin(np.radians(latitude)) - self._sines[0]) / (self._sines[1] - self._sines[0])
        return self._number(longitude, north, self._regions)

    def box(self, longitude: Array, latitude: Array) -> Array:
        """The flat index of each point's box."""
        return self._number(longitude, (latitude - self.south) / (self.north - self.south), self.boxes)

    @cached_property
    def nearest(self) -> Array:
        """The flat index of the T point nearest to each pixel on the sphere, or -1 for land and beyond the grid.

        Since nothing is drawn along the grid's lines, neither the fold nor the date line can tear a map.
        """
        width, height = self.east - self.west, self.north - self.south
        rows, columns = (max(round(_PIXELS * side / max(width, height)), 48) for side in (height, width))
        longitude = self.west + width * (np.arange(columns) + 0.5) / columns
        latitude = self.south + height * (np.arange(rows) + 0.5) / rows
        return self._points_at(*np.meshgrid(longitude, latitude))

    def polar(self, edge: float) -> Array:
        """As `nearest`, on a square around a pole, out to the latitude `edge`. In the north, Greenwich is down."""
        side = math.copysign(1, edge)
        x, y = np.meshgrid(*[np.linspace(-1, 1, _POLAR_PIXELS)] * 2)
        latitude = side * (90 - (90 - abs(edge)) * np.hypot(x, y))
        return self._points_at(np.degrees(np.arctan2(x, -side * y)), latitude)

    def around(self, longitude: float, latitude: float, reach: float) -> "Geography":
        """The part within `reach` degrees of arc of a place, for pictures alone."""
        reach = max(reach, _LEAST_CELLS_AROUND * self._cell)
        across = min(reach / max(math.cos(math.radians(latitude)), 1e-3), 180)
        longitude = self.unwrapped(longitude)
        part = copy.copy(self)
        vars(part).pop("nearest", None)
        part.south, part.north = max(latitude - reach, self.south), min(latitude + reach, self.north)
        part.west, part.east = longitude - across, longitude + across
        if self.east - self.west < 360:
            part.west, part.east = max(part.west, self.west), min(part.east, self.east)
        return part

    def unwrapped(self, longitude: float) -> float:
        """The same longitude, as near as it can be to the pictures' middle."""
        middle = (self.west + self.east) / 2
        return middle + (longitude - middle + 180) % 360 - 180

    def lines_through(self, longitude: float, latitude: float) -> tuple[Array, Array]:
        """As `nearest`, along the parallel and along the meridian of a place."""
        shares = (np.arange(_PIXELS) + 0.5) / _PIXELS
        return (
            self._points_at(self.west + shares * (self.east - self.west), np.full(_PIXELS, latitude)),
            self._points_at(np.full(_PIXELS, longitude), self.south + shares * (self.north - self.south)),
        )

    def _points_at(self, longitude: Array, latitude: Array) -> Array:
        grid = self.grid
        points = np.flatnonzero(grid.topology.unique() & np.isfinite(grid.glamt + grid.gphit))
        tree = KDTree(unit_vectors(grid.glamt.flat[points], grid.gphit.flat[points]), balanced_tree=False)
        chord, found = tree.query(unit_vectors(longitude, latitude))
        index = points[found]
        inside = EARTH_RADIUS * chord < 0.75 * np.hypot(grid.e1t, grid.e2t).flat[index]
        return np.where(inside & grid.wet.flat[index], index, -1)

    def picture(self, field: Array) -> Array:
        """A horizontal field of the grid at each pixel, with NaN on land."""
        return np.where(self.nearest >= 0, field.flat[self.nearest], np.nan)

    def picture_of_boxes(self, values: Array) -> Array:
        """The same, of values in boxes of any size."""
        j, i = (
            ((np.arange(pixels) + 0.5) * boxes / pixels).astype(int)
            for pixels, boxes in zip(self.nearest.shape, values.shape, strict=True)
        )
        return np.where(self.nearest >= 0, values[np.ix_(j, i)], np.nan)

    def sections(self) -> dict[float, Array]:
        """The row of `nearest` at the Equator and at 40°N, or at two latitudes that a regional grid does have."""
        height, rows = self.north - self.south, len(self.nearest)
        latitudes = [0.0, 40.0]
        if not (self.south < 0 and self.north > 40):
            latitudes = [
                round(self.south + height * share, 2 - (height > 1) - (height > 10)) for share in (0.3, 0.6)
            ]
        return {y: self.nearest[min(int((y - self.south) / height * rows), rows - 1)] for y in latitudes}

    def _number(self, longitude: Array, north: Array, shape: tuple[int, int]) -> Array:
        middle = (self.west + self.east) / 2
        east = 0.5 + ((longitude - middle + 180) % 360 - 180) / (self.east - self.west)
        j, i = (np.clip((x * n).astype(int), 0, n - 1) for x, n in zip((north, east), shape, strict=True))
        return j * shape[1] + i
