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


class Coasts:
    """The faces between sea and land, on all levels, that may lie within `reach` m of some unit vectors.

    A rank that asks about its own subdomain therefore searches only its own surroundings.
    """

    def __init__(self, grid: Grid, around: Array, reach: float) -> None:
        around = around.reshape(-1, 3)
        chord = 1.001 * reach / EARTH_RADIUS  # with a margin for rounding
        heights = [around[:, 2].min(initial=1) - chord, around[:, 2].max(initial=-1) + chord]
        south, north = np.degrees(np.arcsin(np.clip(heights, -1, 1)))
        padded = grid.topology.extend(grid.bottom_level, 1)
        parts = []
        for beyond, longitude, latitude in (
            (padded[1:-1, 2:], grid.glamu, grid.gphiu),
            (padded[2:, 1:-1], grid.glamv, grid.gphiv),
        ):
            steps = (grid.bottom_level != beyond) & (latitude >= south) & (latitude <= north)
            sides = np.column_stack([grid.bottom_level[steps], beyond[steps]])
            parts.append((unit_vectors(longitude[steps], latitude[steps]), sides))
        faces, sides = map(np.concatenate, zip(*parts, strict=True))
        centre = around.sum(axis=0) / max(len(around), 1)
        radius = np.linalg.norm(around - centre, axis=1).max(initial=0)
        near = np.linalg.norm(faces - centre, axis=1) <= radius + chord
        self._faces = faces[near]
        self._shallower = sides[near].min(axis=1)
        self._deeper = sides[near].max(axis=1)

    def distance(self, positions: Array, level: int, limit: float) -> Array:
        """The chord in m from some of those vectors to the coast of `level`, up to a `limit` within the reach."""
        faces = self._faces[(self._shallower <= level) & (level < self._deeper)]
        if not len(faces):
            return np.full(positions.shape[:-1], limit)
        tree = KDTree(faces, leafsize=32, compact_nodes=False, balanced_tree=False)
        chords = tree.query(positions, distance_upper_bound=limit / EARTH_RADIUS)[0]
        return np.minimum(EARTH_RADIUS * chords, limit)


def coast_distance(grid: Grid, positions: Array, level: int = 0, limit: float = 2e6) -> Array:
    """The chord in m from each unit vector to the nearest face between sea and land on `level`, up to `limit`."""
    return Coasts(grid, positions, limit).distance(positions, level, limit)
