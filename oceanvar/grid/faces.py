"""The faces on which a C grid holds its currents: their depths and directions."""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.fold import Point
from oceanvar.grid.grid import Grid
from oceanvar.grid.sphere import unit_vectors

STEPS: dict[Point, tuple[int, int]] = {"U": (0, 1), "V": (1, 0)}
"""From the T point of a face's own index to the one on its other side, north and east."""


class Faces(NamedTuple):
    floor: Array
    """The depth in m down to which each is open, and 0 at a coast."""
    axis: Array
    """The unit vector of a positive current, with x, y and z along a last axis. It is 0 at a coast."""


def faces_at(grid: Grid, j: Array, i: Array, point: Point) -> Faces:
    """The U or V faces at any (j, i). Beyond the fold they point as the unfolded plane does."""
    north, east = STEPS[point]
    sides = [(j, i), (j + north, i + east)]
    floor = np.minimum.reduce([grid.topology.take(grid.depth, *side) for side in sides])
    behind, ahead = (
        unit_vectors(grid.topology.take(grid.glamt, *side), grid.topology.take(grid.gphit, *side))
        for side in sides
    )
    chord = np.where(floor[..., None] > 0, ahead - behind, 0.0)
    x, y, z = np.moveaxis(chord, -1, 0)
    length = np.sqrt(x * x + y * y + z * z)
    return Faces(floor, chord / np.where(length > 0, length, 1)[..., None])


def shallower_column(grid: Grid, faces: Array, point: Point) -> Array:
    """Of the two columns beside each of some open `faces`, the one whose levels the face has. All are flat indices."""
    north, east = STEPS[point]
    j, i = np.divmod(faces, grid.shape[2])
    other = grid.topology.locate(j + north, i + east)[0]
    return np.where(grid.depth.take(other) < grid.depth.take(faces), other, faces)
