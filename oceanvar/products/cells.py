"""The corners, depths and directions of a grid's T cells."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.grid.regrid import i_axis_direction
from oceanvar.grid.sphere import unit_vectors


def corners(grid: Grid) -> Array:
    """Unit vectors at (row, column, corner, xyz), anticlockwise from the south-west.

    A grid lacks those of its southern and western edges, which are mirrored through its faces.
    """
    known = unit_vectors(grid.glamf, grid.gphif)
    south = 2 * unit_vectors(grid.glamu[:1], grid.gphiu[:1]) - known[:1]
    points = np.concatenate([south, known])
    west = points[:, -1:]
    if not grid.topology.periodic:
        faces = unit_vectors(grid.glamv[:, :1], grid.gphiv[:, :1])
        first = 2 * unit_vectors(grid.glamt[:1, :1], grid.gphit[:1, :1]) - faces[:1]
        west = 2 * np.concatenate([first, faces]) - points[:, :1]
    points = np.concatenate([west, points], axis=1)
    points /= np.linalg.norm(points, axis=-1, keepdims=True)
    return np.stack([points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]], axis=2)


def degrees_of(points: Array) -> tuple[Array, Array]:
    """The longitudes and latitudes of vectors of any length."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def level_edges(grid: Grid) -> Array:
    """The depths in m of the top of each whole level, and of the bottom of the last."""
    return np.concatenate([[0.0], np.cumsum(grid.e3t_1d)])


def stretch(domain: Domain, ssh: Array) -> Array:
    """What sea level multiplies the thicknesses of each column's cells by."""
    depth = domain.local(domain.grid.depth)
    return 1 + np.divide(ssh, depth, out=np.zeros(depth.shape), where=depth > 0)


class Compass:
    """Turns currents from the faces of cells into eastward and northward ones at their centres."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._cosine, self._sine = (domain.local(part, vector=True) for part in i_axis_direction(domain.grid))

    def turn(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Collective on the domain."""
        u = self._domain.pad(u, 1, "U", vector=True)
        v = self._domain.pad(v, 1, "V", vector=True)
        along_i = (u[..., 1:-1, 1:-1] + u[..., 1:-1, :-2]) / 2
        along_j = (v[..., 1:-1, 1:-1] + v[..., :-2, 1:-1]) / 2
        return self._cosine * along_i - self._sine * along_j, self._sine * along_i + self._cosine * along_j
