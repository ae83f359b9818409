"""A closed sea, cut from a map of the Earth's relief."""

import math

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.fold import Topology
from oceanvar.grid.generate.box import box_mesh
from oceanvar.grid.generate.floor import one_sea
from oceanvar.grid.generate.levels import Levels, partial_steps, vertical_grid
from oceanvar.grid.grid import Grid
from oceanvar.grid.regrid import LonLatField

_MOST_SAMPLES = 16  # each way, in one cell


def region(
    relief: LonLatField,
    degrees: float,
    longitudes: tuple[float, float],
    latitudes: tuple[float, float],
    depth_m: float = 4000.0,
    levels: Levels = "L31",
) -> Grid:
    """The largest sea in a box of square Mercator cells, which a rim of land closes.

    `relief` is the height above sea level in m. A cell is sea if most of it is, and has the mean depth of that
    part, up to `depth_m`.
    """
    horizontal = box_mesh(degrees, longitudes, latitudes)
    longitude, latitude = (horizontal[name][1:-1, 1:-1] for name in ("glamt", "gphit"))
    spacing = float(np.median(np.diff(relief.longitude)))
    widest_gap = 111e3 * max(spacing, float(np.median(np.diff(relief.latitude))))
    if (relief.distance_outside(longitude, latitude) > widest_gap).any():
        raise InputError(
            f"grid.topography covers longitudes {relief.longitude[0]:g} to {relief.longitude[-1]:g} and latitudes "
            f"{relief.latitude[0]:g} to {relief.latitude[-1]:g}, which is not all of the region"
        )
    samples = min(math.ceil(2 * degrees / spacing), _MOST_SAMPLES)
    depth = np.pad(_cell_depths(relief, longitude, latitude, degrees, samples), 1)
    topology = Topology(*depth.shape)
    if depth.any():
        depth = np.minimum(one_sea(topology, depth), depth_m)
    if not depth.any():
        raise InputError(f"grid.topography has no sea at longitudes {longitudes} and latitudes {latitudes}")
    vertical = vertical_grid(levels, float(depth.max()))
    return Grid(topology, **horizontal, **vertical, **partial_steps(depth, vertical))


def _cell_depths(
    relief: LonLatField, longitude: Array, latitude: Array, degrees: float, samples: int
) -> Array:
    """From `samples` by `samples` points in each cell. A gap in the relief is land."""
    offsets = degrees * ((np.arange(samples) + 0.5) / samples - 0.5)
    total, count = np.zeros((2, *longitude.shape))
    for north in offsets:
        for east in offsets:
            height = relief.at(longitude + east, latitude + north * np.cos(np.radians(latitude)))
            total -= np.where(height < 0, height, 0)
            count += height < 0
    return np.where(2 * count > samples * samples, total / np.maximum(count, 1), 0.0)
