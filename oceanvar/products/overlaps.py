"""How much of each of a grid's cells lies in each cell of a longitude-latitude grid.

Areas are found in the plane of longitude and the sine of latitude, which keeps them. A cell's outline is followed
on the sphere, so neither the north fold nor the date line is a special case.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.errors import InputError
from oceanvar.grid.grid import Grid
from oceanvar.products.cells import corners, degrees_of

_USUAL_DEGREES = (10, 5, 4, 3, 2, 1.5, 1, 0.5, 0.25, 0.2, 0.125, 0.1, 0.05, 0.025, 0.01)
_PIECES = 4  # of each side of a cell, which is an arc
# Near a pole an arc bends sharply in that plane, so a cell that spans more longitude than this takes more pieces.
_POLAR_DEGREES, _POLAR_PIECES = 20, 64
_SLIVER = 1e-4  # of the smaller cell, as rounding leaves where two edges coincide
_PIECES_AT_ONCE = 2_000_000
_MOST_PAIRS = 200_000_000


@dataclass(frozen=True)
class Overlaps:
    """`areas` is in m², by flat longitude-latitude cell and flat T point. A T cell's add up to its own area."""

    longitude_edges: Array
    latitude_edges: Array
    areas: csr_array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latitude_edges) - 1, len(self.longitude_edges) - 1

    def integral(self, field: Array) -> Array:
        """The integral of a horizontal field of the grid over the sea in each longitude-latitude cell."""
        return (self.areas @ field.reshape(-1)).reshape(self.shape)

    def centres(self) -> tuple[Array, Array]:
        """The longitude and latitude of each flat longitude-latitude cell."""
        edges = self.longitude_edges, self.latitude_edges
        longitude, latitude = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges))
        return longitude.ravel(), latitude.ravel()


def usual_degrees(grid: Grid) -> float:
    """The round size that is nearest to the width, in longitude, of most of the grid's cells."""
    widths = grid.e1t / np.maximum(np.cos(np.radians(grid.gphit)), 1e-6)
    width = math.degrees(np.median(widths[grid.wet]) / EARTH_RADIUS)
    return min(_USUAL_DEGREES, key=lambda degrees: abs(math.log(degrees / width)))


def overlaps_of(grid: Grid, degrees: float) -> Overlaps:
    """With cells of so many `degrees`, over the latitudes and longitudes that have any sea."""
    rows = round(180 / degrees) if 1e-4 <= degrees <= 90 else 0
    if not rows or abs(rows * degrees - 180) > 1e-3 * degrees * rows:
        raise InputError(f"--degrees: {degrees:g} does not divide 180 into two or more rows")
    if np.abs(grid.gphit[grid.wet]).max() > 90:
        raise InputError("the grid is not on the sphere, so it has no longitudes and latitudes")
    degrees = 180 / rows
    points = np.flatnonzero(grid.wet)
    sines = np.sin(np.radians(np.linspace(-90, 90, rows + 1)))
    cell, row, column, area = _signed_overlaps(corners(grid)[grid.wet], sines)
    # An outline's area is negative if it runs clockwise, and is lost in a cell that has collapsed.
    whole = np.bincount(cell, area, len(points))
    area *= np.sign(whole)[cell]
    area[area < _SLIVER * np.minimum(np.abs(whole)[cell], np.diff(sines)[row])] = 0
    area[np.bincount(cell, area, len(points))[cell] == 0] = 1
    area *= ((grid.e1t * grid.e2t)[grid.wet] / np.bincount(cell, area))[cell]

    kept = area > 0
    row, column = row[kept], column[kept] % (2 * rows)
    south, north = int(row.min()), int(row.max()) + 1
    west, width = _span(column, 2 * rows)
    target = (row - south) * width + (column - west) % (2 * rows)
    matrix = coo_array(
        (area[kept], (target, points[cell[kept]])), shape=((north - south) * width, grid.wet.size)
    )
    return Overlaps(
        degrees * np.arange(west, west + width + 1) - 180,
        degrees * np.arange(south, north + 1) - 90,
        matrix.tocsr(),
    )


def _signed_overlaps(cells: Array, sines: Array) -> tuple[Array, ...]:
    """The number of one of the `cells`, a row and a column that it may overlap, and the signed area that they share."""
    near_pole = np.ptp(_outlines(cells, 1)[0], axis=1) > _POLAR_DEGREES
    found = []
    for numbers, pieces in (
        (np.flatnonzero(~near_pole), _PIECES),
        (np.flatnonzero(near_pole), _POLAR_PIECES),
    ):
        x, y = _outlines(cells[numbers], pieces)
        x = (x + 180) * (len(sines) - 1) / 180
        cell, row, column = _candidates(x, y, sines)
        for n in np.array_split(np.arange(len(cell)), 1 + len(cell) * pieces // _PIECES_AT_ONCE):
            area = _area_within(x[cell[n]] - column[n, None], y[cell[n]], sines[row[n]], sines[row[n] + 1])
            found.append((numbers[cell[n]], row[n], column[n], area))
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _outlines(cells: Array, pieces: int) -> tuple[Array, Array]:
    """The longitudes, without jumps, and the sines of the latitudes of a closed polygon for each cell's corners."""
    shares = np.arange(pieces)[:, None] / pieces
    arcs = (1 - shares) * cells[:, :, None] + shares * np.roll(cells, -1, axis=1)[:, :, None]
    ring = arcs.reshape(len(cells), 4 * pieces, 3)
    longitude, latitude = degrees_of(np.concatenate([ring, ring[:, :1]], axis=1))
    x = np.unwrap(longitude, period=360, axis=1)
    y = np.sin(np.radians(latitude))
    # A cell around a pole ends a whole turn from where it began, and is closed along the pole.
    around_pole = np.abs(x[:, -1] - x[:, 0]) > 180
    closing = np.where(around_pole, np.sign(y[:, 0]), y[:, 0])
    return np.column_stack([x, x[:, -1], x[:, 0]]), np.column_stack([y, closing, closing])


def _candidates(x: Array, y: Array, sines: Array) -> tuple[Array, Array, Array]:
    """Each outline's number, with each row and column in the box around it. `x` counts columns."""
    west = np.floor(x.min(axis=1)).astype(int)
    widths = np.floor(x.max(axis=1)).astype(int) - west + 1
    south, north = (np.searchsorted(sines[1:-1], edge, "right") for edge in (y.min(axis=1), y.max(axis=1)))
    counts = widths * (north - south + 1)
    if counts.sum() > _MOST_PAIRS:
        raise InputError(f"--degrees: {180 / (len(sines) - 1):g} is too fine for this grid to fit in memory")
    cell = np.repeat(np.arange(len(counts)), counts)
    up, along = np.divmod(np.arange(len(cell)) - (np.cumsum(counts) - counts)[cell], widths[cell])
    return cell, south[cell] + up, west[cell] + along


def _area_within(x: Array, y: Array, bottom: Array, top: Array) -> Array:
    """The signed area of each polygon between x = 0 and 1, and between its own `bottom` and `top`.

    By Green's theorem it is the sum, over the sides, of the area in that box that lies below each.
    """
    run = np.diff(x, axis=1)
    slope = np.divide(np.diff(y, axis=1), run, out=np.zeros(run.shape), where=np.abs(run) > 1e-12)
    inside = np.clip(x, 0, 1)
    first, last = (y[:, :-1] + slope * (end - x[:, :-1]) for end in (inside[:, :-1], inside[:, 1:]))
    above_bottom, above_top = (
        _mean_above(first - edge[:, None], last - edge[:, None]) for edge in (bottom, top)
    )
    return -np.sum(np.diff(inside, axis=1) * (above_bottom - above_top), axis=1)


def _mean_above(first: Array, last: Array) -> Array:
    """The mean of the positive part of a line from `first` to `last`."""
    low, high = np.minimum(first, last), np.maximum(first, last)
    crosses = (low < 0) & (high > 0)
    return np.divide(high**2, 2 * (high - low), out=np.maximum(first + last, 0) / 2, where=crosses)


def _span(columns: Array, count: int) -> tuple[int, int]:
    """The first of the fewest neighbouring columns that hold all these, and how many they are."""
    used = np.unique(columns)
    gaps = np.diff(used, append=used[0] + count)
    if gaps.max() <= count // 12:
        return 0, count
    return int(used[(gaps.argmax() + 1) % len(used)]), int(count - gaps.max() + 1)
