"""An orthogonal tripolar grid, built as ORCA's are (Madec and Imbard 1996).

In the north polar stereographic plane the rows are ellipses: circles south of 20°N, then ever flatter, and at
last confocal, until they close on the line between the two poles. The columns cross them at right angles.
"""

import math

import numpy as np
from scipy.integrate import solve_ivp

from oceanvar.arrays import Array
from oceanvar.errors import InputError
from oceanvar.grid.fold import Pivot, Topology
from oceanvar.grid.generate.floor import sea_floor
from oceanvar.grid.generate.levels import Levels, partial_steps, vertical_grid
from oceanvar.grid.generate.mesh import horizontal_grid, mercator, require_memory_to_generate
from oceanvar.grid.grid import Grid

_COARSEST_DEGREES = 15.0  # beyond it, the continents are lost

# The poles are at 60°N, in western Siberia and in western Canada, some 800 km from any coast.
_POLE_LONGITUDE = 70.0
_FOCUS = math.exp(-mercator(60.0))
# The rest are Mercator coordinates of rows.
_FOLD = -math.log(_FOCUS / 2)
_LAST_CIRCLE, _FIRST_CONFOCAL = mercator(20.0), mercator(60.0)
_SOUTH, _FARTHEST_SOUTH = mercator(-77.0), mercator(-85.0)


def tripolar(degrees: float, pivot: Pivot = "T", levels: Levels = "L31", rows: int | None = None) -> Grid:
    """A global grid with continents, whose cells are about `degrees` wide at the Equator, which is a T row.

    Cells are nearly square, from 77°S. More `rows` than that takes reach farther into Antarctica, as eORCA's do,
    and past 85°S make the rows finer. Fewer make them coarser.
    """
    if not 0 < degrees <= _COARSEST_DEGREES:
        raise InputError(
            f"a tripolar grid's cells can be up to {_COARSEST_DEGREES:g}° wide, not {degrees:g}°"
        )
    ni = 2 * round(180 / degrees)
    step, shift = 2 * math.pi / ni, int(pivot == "F")
    nj = rows or math.ceil((_FOLD - _SOUTH) / step) + 1
    if nj < 12:
        raise InputError(f"a tripolar grid needs at least 12 rows, not {nj}")
    require_memory_to_generate(nj, ni)
    row_step = np.clip(step, (_FOLD - _SOUTH) / (nj - 1), (_FOLD - _FARTHEST_SOUTH) / (nj - 1))
    north = round(_FOLD / row_step - shift / 2)
    y = (np.arange(-1, 2 * nj + 1) / 2 - (nj - 1 - north)) * _FOLD / (north + shift / 2)
    x = (np.arange(-1, 2 * ni + 1) + shift) * step / 2
    topology = Topology(nj, ni, periodic=True, pivot=pivot)
    horizontal = horizontal_grid(_plane(x, y), _POLE_LONGITUDE)
    vertical = vertical_grid(levels)
    depth = sea_floor(topology, horizontal["glamt"], horizontal["gphit"])
    return Grid(topology, **horizontal, **vertical, **partial_steps(depth, vertical))


def _plane(x: Array, y: Array) -> Array:
    """Where the columns that leave the Equator at longitudes `x` meet the rows `y`. Both are in radians."""

    def turning(row: float, angle: Array) -> Array:
        major, minor, flattening_rate = _ellipse(np.array(row))
        sin, cos = np.sin(angle), np.cos(angle)
        return 2 * flattening_rate * sin * cos / ((major * sin) ** 2 + (minor * cos) ** 2)

    span = (_LAST_CIRCLE, _FIRST_CONFOCAL)
    columns = solve_ivp(turning, span, x, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12).sol
    distinct, row = np.unique(np.clip(y, *span), return_inverse=True)
    angle = columns(distinct).T
    major, minor, _ = _ellipse(y[:, None])
    plane = np.empty((y.size, x.size), complex)
    plane.real, plane.imag = major * np.cos(angle)[row], minor * np.sin(angle)[row]
    return plane


def _ellipse(y: Array) -> tuple[Array, Array, Array]:
    """The half axes r ± q/r of row `y`, and dq/dy. Past the fold the minor axis is negative, which mirrors it."""
    width = _FIRST_CONFOCAL - _LAST_CIRCLE
    part = np.clip((y - _LAST_CIRCLE) / width, 0, 1)
    radius, full = np.exp(-y), _FOCUS**2 / 4
    q = full * part**2 * (3 - 2 * part)
    return radius + q / radius, radius - q / radius, full * 6 * part * (1 - part) / width
