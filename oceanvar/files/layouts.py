"""How a grid's points lie in NEMO's files, and whether a file is on a given grid."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import EARTH_RADIUS
from oceanvar.errors import InputError
from oceanvar.files.formats import check_stamp
from oceanvar.files.pieces import GriddedFile, survey
from oceanvar.grid.fold import Topology
from oceanvar.grid.grid import Grid
from oceanvar.grid.partition import Box
from oceanvar.grid.sphere import unit_vectors

_POSITIONS = [("glamt", "gphit"), ("nav_lon", "nav_lat"), ("longitude", "latitude"), ("x", "y")]
_DEPTHS = ["gdept_1d", "nav_lev", "deptht", "depth"]
_TOLERANCE = 0.2  # of a cell


@dataclass(frozen=True)
class NemoLayout:
    """Up to NEMO 4.0, files store `halos`: a column on each side of a grid that wraps, and a row beyond a fold."""

    halos: bool = False

    def margins(self, topology: Topology) -> tuple[int, int]:
        """The extra rows in the north, and the extra columns on each side."""
        folded = topology.pivot is not None
        return int(self.halos and folded), int(self.halos and (folded or topology.periodic))

    def shape(self, topology: Topology) -> tuple[int, int]:
        """Rows and columns on file."""
        north, side = self.margins(topology)
        return topology.nj + north, topology.ni + 2 * side

    def inner(self, topology: Topology, box: Box | None = None) -> Box:
        """Where a box of the grid, by default the whole, is on file."""
        j0, j1, i0, i1 = box or (0, topology.nj, 0, topology.ni)
        side = self.margins(topology)[1]
        return Box(j0, j1, i0 + side, i1 + side)

    def outer(self, topology: Topology, box: Box) -> Box:
        """`inner`, with the stored halos that the box touches."""
        north, side = self.margins(topology)
        j0, j1, i0, i1 = self.inner(topology, box)
        return Box(
            j0,
            j1 + north * (j1 == topology.nj),
            i0 - side * (box.i0 == 0),
            i1 + side * (box.i1 == topology.ni),
        )


def layout_of(path: Path, grid: Grid) -> NemoLayout:
    """The layout of a state or grid file, whole or in pieces. A file on another grid is refused."""
    return match_grid(survey(path), grid)


def match_grid(file: GriddedFile, grid: Grid, any_point: bool = False) -> NemoLayout:
    """`layout_of` a file that has been surveyed."""
    topology = grid.topology
    fitting = [layout for layout in map(NemoLayout, (False, True)) if layout.shape(topology) == file.shape]
    if not fitting:
        sizes = dict.fromkeys("{} × {}".format(*NemoLayout(halos).shape(topology)) for halos in (False, True))
        raise InputError(
            f"{file.path}: is on another grid: it has {file.shape[0]} × {file.shape[1]} points, "
            f"and this grid has {', or with halos '.join(sizes)}"
        )
    check_stamp(file.path, file.attributes, grid)
    if "grid_fingerprint" not in file.attributes:
        if not any_point:
            _check_positions(file, grid, fitting[0])
        _check_depths(file, grid)
    return fitting[0]


def place(longitude: Array, latitude: Array, j: int, i: int, side: int = 0) -> str:
    """A point in words. `side` is the number of halo columns before the first in the file."""
    east, north = longitude[j, i], latitude[j, i]
    return f"row {j + 1}, column {i + 1 + side} (counted from 1; longitude {east:.2f}, latitude {north:.2f})"


def _check_positions(file: GriddedFile, grid: Grid, layout: NemoLayout) -> None:
    names = next((pair for pair in _POSITIONS if set(pair) <= file.fields.keys()), None)
    if names is None:
        return
    inner = layout.inner(grid.topology)
    longitude, latitude = (array[inner.slices] for array in file.surfaces(list(names)).values())
    # Where no process ran, joined files hold 0 or -1 for both.
    blank = (longitude == latitude) & np.isin(longitude, (0, -1))
    apart = unit_vectors(longitude, latitude) - unit_vectors(grid.glamt, grid.gphit)
    allowed = _TOLERANCE * np.minimum(grid.e1t, grid.e2t) / EARTH_RADIUS + 1e-6  # single precision
    if (wrong := grid.wet & ~blank & (np.linalg.norm(apart, axis=-1) > allowed)).any():
        j, i = np.argwhere(wrong)[0]
        raise InputError(
            f"{file.path}: is on another grid: at {place(grid.glamt, grid.gphit, j, i, inner.i0)} "
            f"its {names[0]} is {longitude[j, i]:.2f} and its {names[1]} {latitude[j, i]:.2f}"
        )


def _check_depths(file: GriddedFile, grid: Grid) -> None:
    name = next((name for name in _DEPTHS if name in file.small), None)
    if name is None or (depths := np.abs(file.small[name])).size != grid.shape[0]:
        return  # each field's count of levels is checked as it is read
    steps = np.diff(depths)
    if (steps == 1).all() or not (steps > 0).all():
        return  # level numbers, or never filled in
    if (wrong := np.abs(depths - grid.gdept_1d) > _TOLERANCE * grid.e3t_1d).any():
        k = int(wrong.argmax())
        raise InputError(
            f"{file.path}: is on another grid: its {name} puts level {k + 1} at {depths[k]:.2f} m, "
            f"and this grid has it at {grid.gdept_1d[k]:.2f} m"
        )
