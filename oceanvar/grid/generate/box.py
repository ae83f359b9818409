"""A closed mid-latitude basin, for an eddying double gyre."""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.fold import Topology
from oceanvar.grid.generate.levels import Levels, partial_steps, vertical_grid
from oceanvar.grid.generate.mesh import horizontal_grid, mercator, require_memory_to_generate
from oceanvar.grid.grid import Grid


def basin(
    degrees: float = 0.25,
    longitudes: tuple[float, float] = (-60.0, -30.0),
    latitudes: tuple[float, float] = (25.0, 50.0),
    depth_m: float = 4000.0,
    levels: Levels = "L31",
    refinement: int = 1,
) -> Grid:
    """A flat-bottomed box of square Mercator cells, `degrees` of longitude wide, in a rim of one land cell.

    Its coasts lie exactly on the `longitudes` (west, east) and `latitudes` (south, north). A `refinement` cuts
    each cell into so many parts each way.
    """
    horizontal = box_mesh(degrees, longitudes, latitudes, refinement)
    nj, ni = horizontal["glamt"].shape
    vertical = vertical_grid(levels, depth_m)
    depth = np.pad(np.full((nj - 2, ni - 2), depth_m), 1)
    return Grid(Topology(nj, ni), **horizontal, **vertical, **partial_steps(depth, vertical))


def box_mesh(
    degrees: float, longitudes: tuple[float, float], latitudes: tuple[float, float], refinement: int = 1
) -> dict[str, Array]:
    """The horizontal arrays of a box, with its rim."""
    (west, east), (south, north) = longitudes, latitudes
    if not (0 < east - west <= 360 - 3 * degrees and -85 <= south < north <= 85):
        raise InputError(
            f"a basin's longitudes {longitudes} must go east by less than a full turn, "
            f"and its latitudes {latitudes} north, within 85° of the Equator"
        )
    x = _half_cells(np.radians(west), np.radians(east), degrees, refinement)
    y = _half_cells(mercator(south), mercator(north), degrees, refinement)
    nj, ni = y.size // 2 - 1, x.size // 2 - 1
    require_memory_to_generate(nj, ni)
    return horizontal_grid(np.exp(-y)[:, None] * np.exp(1j * x))


def _half_cells(first: float, last: float, degrees: float, refinement: int) -> Array:
    count = round(np.degrees(last - first) / degrees)
    if count < 3:
        raise InputError(f"a basin needs at least 3 cells each way, and cells of {degrees}° give it {count}")
    count *= refinement
    return first + np.arange(-2, 2 * count + 4) * (last - first) / (2 * count)
