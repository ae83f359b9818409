"""The weights that give an eastward or northward current from the U and V points around it.

Each component is interpolated bilinearly, and so is the direction in which it counts. The current is then the one
vector that has those two components. No angle from north is ever interpolated, so the poles need no care.
"""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.faces import faces_at
from oceanvar.grid.fold import Point
from oceanvar.grid.grid import Grid
from oceanvar.observations.kinds import Observed
from oceanvar.observations.operator.locator import Locator
from oceanvar.observations.table import Observations


class _Component(NamedTuple):
    """The interpolation of u or of v to some positions."""

    faces: Array
    weights: Array
    """Both are (n, 4). The weights have the fold's signs."""
    east: Array
    north: Array
    """The direction in which the interpolated value counts, which is 0 where no face is open."""


def current_stencil(locator: Locator, table: Observations) -> tuple[Array, Array]:
    """For each row of currents, the flat indices of four unique U points and then four V points, and their weights."""
    j, i = locator.indices(table.longitude, table.latitude)
    u = _component(locator.grid, table, j, i, "U")
    v = _component(locator.grid, table, j, i, "V")
    # In a channel one cell wide, the component that is closed lies square to the other.
    u_closed, v_closed = ((each.east == 0) & (each.north == 0) for each in (u, v))
    u_east, u_north = np.where(u_closed, (v.north, -v.east), (u.east, u.north))
    v_east, v_north = np.where(v_closed, (-u.north, u.east), (v.east, v.north))
    determinant = u_east * v_north - u_north * v_east
    determinant[determinant == 0] = np.inf
    eastward = table.variable == Observed.u
    of_u = np.where(eastward, v_north, -v_east) / determinant
    of_v = np.where(eastward, -u_north, u_east) / determinant
    return np.hstack([u.faces, v.faces]), np.hstack([of_u[:, None] * u.weights, of_v[:, None] * v.weights])


def _component(grid: Grid, table: Observations, j: Array, i: Array, point: Point) -> _Component:
    """From the two faces of the position's own cell, and those of the cell beside it.

    No water passes through a coast, so a closed face counts as 0. Water slips along one, so a cell of land is left
    out.
    """
    along, across = (i, j) if point == "U" else (j, i)
    own = np.ceil(along - 0.5)
    first = np.floor(across)
    cell_along = own.astype(int)[:, None]
    cell_across = first.astype(int)[:, None] + np.array([0, 0, 1, 1])
    face_along = cell_along + np.array([-1, 0, -1, 0])
    cells = (cell_across, cell_along) if point == "U" else (cell_along, cell_across)
    at = (cell_across, face_along) if point == "U" else (face_along, cell_across)

    ahead = along - own + 0.5
    beside = across - first
    weights = np.stack([x * y for y in (1 - beside, beside) for x in (1 - ahead, ahead)], axis=1)
    weights = _normalised(weights * _reaches(grid.topology.take(grid.depth, *cells), table.depth))
    floor, axis = faces_at(grid, *at, point)
    open_faces = _reaches(floor, table.depth)
    shares = _normalised(weights * open_faces)
    x, y, z = (_sum_of_four(shares * axis[..., n]) for n in range(3))

    longitude, latitude = np.radians(table.longitude), np.radians(table.latitude)
    east = y * np.cos(longitude) - x * np.sin(longitude)
    north = z * np.cos(latitude) - (x * np.cos(longitude) + y * np.sin(longitude)) * np.sin(latitude)
    faces, signs = grid.topology.locate(*at, point)
    return _Component(faces, weights * open_faces * signs, east, north)


def _reaches(floor: Array, depth: Array) -> Array:
    return (floor > 0) & (floor >= depth[:, None])


def _normalised(weights: Array) -> Array:
    total = _sum_of_four(weights)
    return weights / np.where(total > 0, total, 1)[:, None]


def _sum_of_four(values: Array) -> Array:
    return (values[:, 0] + values[:, 1]) + (values[:, 2] + values[:, 3])
