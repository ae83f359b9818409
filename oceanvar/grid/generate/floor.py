"""Lay the sketched Earth on a grid, so that its seas connect as the real ones do."""

import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import KDTree

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.grid.fold import Topology
from oceanvar.grid.generate import earth
from oceanvar.grid.seas import label_seas
from oceanvar.grid.sphere import unit_vectors

_RADIUS_KM = EARTH_RADIUS / 1000
_ABYSS_M, _SHELF_EDGE_M, _COAST_M = 4900.0, 200.0, 50.0
_SHELF_KM, _SLOPE_KM = 70.0, 330.0


def sea_floor(topology: Topology, longitude: Array, latitude: Array) -> Array:
    """The depth in m at T points, and 0 on land, of one connected ocean with no one-cell pits."""
    positions = unit_vectors(longitude, latitude)
    sea = ~_on_land(longitude, latitude)
    depth = np.zeros(sea.shape)
    depth[sea] = _relief(positions[sea])

    degrees = 360 / topology.ni
    spacing = min(degrees, 240 / topology.nj) / 10
    cells, flat = _tree(positions.reshape(-1, 3)), depth.reshape(-1)
    for strait in earth.STRAITS.values():
        if degrees <= strait.coarsest_degrees:
            # The two nearest cells make a chain that shares faces, and not only corners.
            chain = cells.query(_trace(strait.line, spacing), k=2)[1]
            flat[chain] = np.maximum(flat[chain], strait.sill_m)
    for line in earth.ISTHMUSES.values():
        flat[cells.query(_trace(line, spacing))[1]] = 0
    depth[0] = 0
    half = topology.ni // 2
    depth[-1, [0, half] if topology.pivot == "T" else [0, half - 1, half, -1]] = 0

    return one_sea(topology, depth)


def one_sea(topology: Topology, depth: Array) -> Array:
    """The `depth` of the largest sea alone, with its one-cell pits filled."""
    depth = topology.extend(depth)
    depth *= _largest_sea(topology, depth > 0)
    around = topology.extend(depth, 1)
    deepest_neighbour = np.maximum.reduce(
        [around[1:-1, 2:], around[1:-1, :-2], around[2:, 1:-1], around[:-2, 1:-1]]
    )
    return np.minimum(depth, deepest_neighbour)


def _on_land(longitude: Array, latitude: Array) -> Array:
    land = np.zeros(longitude.shape, bool)
    for text in earth.COASTS.values():
        corners = earth.points(text)
        (west, south), (east, north) = corners.min(axis=0), corners.max(axis=0)
        band = (latitude >= south) & (latitude <= north)
        for turned in [longitude, longitude + 360] if east > 180 else [longitude]:
            near = band & (turned >= west) & (turned <= east)
            land[near] |= Outline(corners).contains_points(np.column_stack([turned[near], latitude[near]]))
    return land


def _relief(positions: Array) -> Array:
    """A shelf and a slope along every coast, and ridges and shallow seas that rise from a flat abyss."""
    coasts = np.concatenate([_trace(f"{text} {text.split()[0]}", 0.2) for text in earth.COASTS.values()])
    offshore = _kilometres(coasts, positions, _SHELF_KM + _SLOPE_KM)
    slope = np.clip((offshore - _SHELF_KM) / _SLOPE_KM, 0, 1)
    depth = np.interp(offshore, [0, _SHELF_KM], [_COAST_M, _SHELF_EDGE_M])
    depth += (_ABYSS_M - _SHELF_EDGE_M) * slope * (2 - slope)
    for rise in earth.RISES.values():
        reach = rise.top_km + rise.flank_km
        crest = _trace(rise.line, rise.flank_km / 1000)
        centre = crest[len(crest) // 2]
        radius = np.linalg.norm(crest - centre, axis=1).max() + reach / _RADIUS_KM
        near = np.flatnonzero(positions @ centre > 1 - radius**2 / 2)
        flank = np.clip((_kilometres(crest, positions[near], reach) - rise.top_km) / rise.flank_km, 0, 1)
        floor = rise.depth_m + (_ABYSS_M - rise.depth_m) * flank**2 * (3 - 2 * flank)
        depth[near] = np.minimum(depth[near], floor)
    return depth


def _trace(line: str, spacing: float) -> Array:
    """Unit vectors along a line, at most `spacing` degrees apart."""
    corners = earth.points(line)
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(corners, axis=0).T))])
    steps = np.union1d(along, np.arange(0, along[-1], spacing))
    return unit_vectors(np.interp(steps, along, corners[:, 0]), np.interp(steps, along, corners[:, 1]))


def _tree(points: Array) -> KDTree:
    return KDTree(points, leafsize=32, compact_nodes=False, balanced_tree=False)


def _kilometres(targets: Array, positions: Array, limit: float) -> Array:
    chords = _tree(targets).query(positions, distance_upper_bound=limit / _RADIUS_KM)[0]
    return np.minimum(chords * _RADIUS_KM, limit)


def _largest_sea(topology: Topology, wet: Array) -> Array:
    seas = label_seas(topology, wet)
    return wet & (seas == np.bincount(seas[wet]).argmax())
