"""Positions and distances on the sphere."""

import numpy as np
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.grid import Grid


def unit_vectors(longitude: Array, latitude: Array) -> Array:
    """Points on the unit sphere, with x, y and z along a last axis, from degrees."""
    lon, lat = np.radians(np.ascontiguousarray(longitude)), np.radians(np.ascontiguousarray(latitude))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def coast_distance(grid: Grid, positions: Array, level: int = 0, limit: float = 2e6) -> Array:
    """The chord in m from each unit vector to the nearest face between sea and land on `level`, up to `limit`."""
    wet = grid.bottom_level > level
    around = grid.topology.extend(wet, 1)
    east, north = wet != around[1:-1, 2:], wet != around[2:, 1:-1]
    longitude = np.concatenate([grid.glamu[east], grid.glamv[north]])
    latitude = np.concatenate([grid.gphiu[east], grid.gphiv[north]])
    if not longitude.size:
        return np.full(positions.shape[:-1], limit)
    faces = KDTree(unit_vectors(longitude, latitude), leafsize=32, compact_nodes=False, balanced_tree=False)
    return np.minimum(
        EARTH_RADIUS * faces.query(positions, distance_upper_bound=limit / EARTH_RADIUS)[0], limit
    )
