"""The quadrilaterals between T points, and the search for the one that holds a position.

Cell (j, i) has the corners (j, i), (j, i + 1), (j + 1, i) and (j + 1, i + 1), numbered 0 to 3. Arrays of corners
have one more row and column than the grid, and a cell goes by the flat index of its corner 0 in them.
"""

import math
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.grid import Grid
from oceanvar.kernels import inner_kernel, kernel
from oceanvar.observations.blocks import sort_into

_SNAP = 1e-9  # of a cell: nearer than this to a side is on it
_LONGEST_SIDE = 4.0  # in cell diagonals. Files can hold any coordinates on land.
_POLAR_SPAN = 60.0  # degrees of longitude: a wider cell is too bent for longitude and latitude
_LEAST_CAP = 5.0  # degrees
_RADIAN = math.pi / 180


class Cells(NamedTuple):
    """A grid's cells, listed by the longitude-latitude bins that they may touch."""

    longitude: Array
    latitude: Array
    floor: Array
    """The depth of the sea floor at each corner in m, and 0 on land."""
    width: int
    """The length of a row of corners."""
    starts: Array
    listed: Array
    """Bin n has the cells `listed[starts[n]:starts[n + 1]]`."""
    frame: tuple[float, float, float, float]
    """The bins' western and southern edges, and how many of them make a degree each way."""
    bins: tuple[int, int]
    cap: float
    """Within this many degrees of a geographic pole, positions are compared on a tangent plane."""


def index_cells(grid: Grid, columns: Array) -> Cells:
    """List the cells between `columns`, the flat index of the point behind each corner or -1."""
    _, nj, ni = grid.shape
    longitude, latitude = grid.glamt.take(columns).ravel(), grid.gphit.take(columns).ravel()
    floor = np.where(columns >= 0, grid.depth.take(columns), 0.0).ravel()
    diagonal = np.hypot(grid.e1t, grid.e2t) / (EARTH_RADIUS * _RADIAN)
    sizes = np.where(floor > 0, diagonal.take(columns).ravel(), 0.0)

    present = columns >= 0
    whole = np.zeros_like(present)
    whole[:-1, :-1] = present[:-1, :-1] & present[:-1, 1:] & present[1:, :-1] & present[1:, 1:]
    whole[-2] &= grid.topology.pivot != "T"  # those mirror the row below
    cells = np.flatnonzero(whole)
    boxes, sound = _boxes(cells, ni + 1, longitude, latitude, sizes, sizes.max())
    cells, boxes = cells[sound], boxes[sound]

    # Longitudes are counted from the far side of the globe, so that a basin's bins cover little else.
    radians = np.radians(boxes[:: max(1, len(boxes) // 1000), 0])
    far_side = math.degrees(math.atan2(np.sin(radians).sum(), np.cos(radians).sum())) - 180
    boxes[:, :2] -= (360 * np.floor((boxes[:, 0] - far_side) / 360))[:, None]
    west, south = boxes[:, 0].min(initial=far_side + 359), boxes[:, 2].min(initial=89)
    east, north = boxes[:, 1].max(initial=west + 1), boxes[:, 3].max(initial=south + 1)
    frame = (float(west), float(south), float(ni / min(east - west, 360)), float(nj / (north - south)))
    bent = boxes[boxes[:, 1] - boxes[:, 0] > _POLAR_SPAN]
    cap = max(_LEAST_CAP, 90 - np.abs(bent[:, 2:]).min(initial=90))
    starts, listed = _fill_bins(cells, boxes, frame, (nj, ni))
    return Cells(longitude, latitude, floor, ni + 1, starts, listed, frame, (nj, ni), float(cap))


@inner_kernel
def _wrap(degrees: float) -> float:
    return degrees - 360.0 * np.floor(degrees / 360.0 + 0.5)


@kernel
def _boxes(
    cells: Array, width: int, longitude: Array, latitude: Array, sizes: Array, largest: float
) -> tuple[Array, Array]:
    """Each cell's bounds west, east, south and north, and whether its corners are as near as they should be."""
    boxes, sound = np.empty((cells.size, 4)), np.empty(cells.size, np.bool_)
    for n in range(cells.size):
        first = cells[n]
        west = east = size = 0.0
        south = north = latitude[first]
        finite = True
        for corner in (first, first + 1, first + width, first + width + 1):
            turn = _wrap(longitude[corner] - longitude[first])
            finite = finite and abs(longitude[corner]) <= 720 and abs(latitude[corner]) <= 90
            west, east = min(west, turn), max(east, turn)
            south, north = min(south, latitude[corner]), max(north, latitude[corner])
            size = max(size, sizes[corner])
        span = east - west
        breadth = min(span, 180.0) * math.cos(max(north, -south) * _RADIAN)
        extent = max(north - south, breadth)
        sound[n] = finite and 0 < extent <= _LONGEST_SIDE * (size if size > 0 else largest)
        if span >= 180:  # the cell holds a pole
            west, east = 0.0, 360.0
            south, north = (south, 90.0) if north + south > 0 else (-90.0, north)
        else:  # a great circle bulges towards the pole
            bulge = math.cos(0.5 * span * _RADIAN)
            north = max(north, math.atan(math.tan(north * _RADIAN) / bulge) / _RADIAN)
            south = min(south, math.atan(math.tan(south * _RADIAN) / bulge) / _RADIAN)
        across, along = 0.02 * (east - west), 0.02 * (north - south)
        boxes[n, 0], boxes[n, 1] = longitude[first] + west - across, longitude[first] + east + across
        boxes[n, 2], boxes[n, 3] = south - along, north + along
    return boxes, sound


@kernel
def _fill_bins(
    cells: Array, boxes: Array, frame: tuple[float, float, float, float], bins: tuple[int, int]
) -> tuple[Array, Array]:
    west, south, across, along = frame
    starts, listed = np.zeros(bins[0] * bins[1] + 2, np.int64), np.empty(0, np.int32)
    for filling in range(2):
        for n in range(cells.size):
            first = int((boxes[n, 0] - west) * across)
            last = min(int((boxes[n, 1] - west) * across), first + bins[1] - 1)
            top = min(int((boxes[n, 3] - south) * along), bins[0] - 1)
            for row in range(int((boxes[n, 2] - south) * along), top + 1):
                for column in range(first, last + 1):
                    at = row * bins[1] + column % bins[1]
                    if filling:
                        listed[starts[at + 1]] = cells[n]
                    starts[at + 2 - filling] += 1
        if not filling:
            for at in range(1, starts.size):
                starts[at] += starts[at - 1]
            listed = np.empty(starts[-1], np.int32)
    return starts, listed


@inner_kernel
def _project(turn: float, latitude: float, origin: float, polar: float) -> tuple[float, float]:
    """Where a corner lies, in degrees, seen from a position at latitude `origin` and `turn` degrees west of it.

    `polar` blends differences of longitude and latitude into the tangent plane. Since it depends on the
    position alone, neighbouring cells agree on their common side, and the weights are continuous.
    """
    x, y = _wrap(turn), latitude - origin
    if polar == 0:
        return x, y
    sin_0, cos_0 = math.sin(origin * _RADIAN), math.cos(origin * _RADIAN)
    sin_1, cos_1 = math.sin(latitude * _RADIAN), math.cos(latitude * _RADIAN)
    east, north = cos_1 * math.sin(x * _RADIAN), sin_1 * cos_0 - cos_1 * sin_0 * math.cos(x * _RADIAN)
    return (1 - polar) * x * cos_0 + polar * east / _RADIAN, (1 - polar) * y + polar * north / _RADIAN


@inner_kernel
def _snap(fraction: float) -> float:
    return 0.0 if abs(fraction) < _SNAP else 1.0 if abs(fraction - 1) < _SNAP else fraction


@inner_kernel
def _fractions(
    cells: Cells, cell: int, longitude: float, latitude: float, polar: float
) -> tuple[float, float]:
    """Invert the cell's bilinear map: how far along i and j the position is, or -1 if it is outside."""
    lon, lat, above = cells.longitude, cells.latitude, cell + cells.width
    x0, y0 = _project(lon[cell] - longitude, lat[cell], latitude, polar)
    x1, y1 = _project(lon[cell + 1] - longitude, lat[cell + 1], latitude, polar)
    x2, y2 = _project(lon[above] - longitude, lat[above], latitude, polar)
    x3, y3 = _project(lon[above + 1] - longitude, lat[above + 1], latitude, polar)
    if polar == 0 and max(x0, x1, x2, x3) - min(x0, x1, x2, x3) > 180:
        return -1.0, -1.0
    # p0 + a e + b f + a b g = 0. The cross product with f + a g leaves a quadratic in a.
    ex, ey, fx, fy = x1 - x0, y1 - y0, x2 - x0, y2 - y0
    gx, gy = x3 - x2 - ex, y3 - y2 - ey
    square, linear, constant = ex * gy - ey * gx, x0 * gy - y0 * gx + ex * fy - ey * fx, x0 * fy - y0 * fx
    discriminant = linear * linear - 4 * square * constant
    if discriminant >= 0:
        q = -0.5 * (linear + math.copysign(math.sqrt(discriminant), linear))
        for root in (constant / q, q / square):
            a = _snap(root)
            if 0 <= a <= 1:
                dx, dy = fx + a * gx, fy + a * gy
                b = _snap(-((x0 + a * ex) * dx + (y0 + a * ey) * dy) / (dx * dx + dy * dy))
                if 0 <= b <= 1:
                    return a, b
    return -1.0, -1.0


def search(cells: Cells, longitude: Array, latitude: Array) -> tuple[Array, Array, Array]:
    """The cell that holds each position, or -1, and the fractions along i and j. Of several, the wettest."""
    bins = _bins_of(cells, longitude, latitude)
    # Rows come in no geographic order, and taking them by row of bins keeps the grid in the cache.
    order = sort_into(bins // cells.bins[1] + 1, cells.bins[0] + 1)[0]
    found, along_i, along_j = np.empty_like(order), np.empty(order.size), np.empty(order.size)
    found[order], along_i[order], along_j[order] = _search(
        cells, bins[order], longitude[order], latitude[order]
    )
    return found, along_i, along_j


@kernel
def _bins_of(cells: Cells, longitude: Array, latitude: Array) -> Array:
    bins = np.full(longitude.size, -1, np.int64)
    west, south, across, along = cells.frame
    for n in range(longitude.size):
        column, row = (longitude[n] - west) % 360.0 * across, (latitude[n] - south) * along
        if 0 <= column <= cells.bins[1] and 0 <= row < cells.bins[0] and abs(latitude[n]) <= 90:
            bins[n] = int(row) * cells.bins[1] + int(column) % cells.bins[1]
    return bins


@kernel
def _search(cells: Cells, bins: Array, longitude: Array, latitude: Array) -> tuple[Array, Array, Array]:
    found, along_i, along_j = np.full(bins.size, -1, np.int64), np.zeros(bins.size), np.zeros(bins.size)
    floor = cells.floor
    for n in range(bins.size):
        if bins[n] < 0:
            continue
        polar, wettest = min(max(2 - (90 - abs(latitude[n])) / cells.cap, 0.0), 1.0), -1.0
        for entry in range(cells.starts[bins[n]], cells.starts[bins[n] + 1]):
            cell = cells.listed[entry]
            a, b = _fractions(cells, cell, longitude[n], latitude[n], polar)
            if a < 0:
                continue
            above = cell + cells.width
            wet = (1 - b) * ((1 - a) * (floor[cell] > 0) + a * (floor[cell + 1] > 0))
            wet += b * ((1 - a) * (floor[above] > 0) + a * (floor[above + 1] > 0))
            if wet > wettest:
                found[n], along_i[n], along_j[n], wettest = cell, a, b, wet
            if wet > 0.75:
                break
    return found, along_i, along_j
