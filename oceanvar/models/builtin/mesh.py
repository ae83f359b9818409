"""A subdomain as the model's kernels see it.

Each level is one flat plane with a halo, so a neighbour is a fixed offset away and one kernel serves both
directions. Offsets and indices are unsigned, which lets the loops vectorise. Arrays with levels have one
more than the grid, which is dry: it is both the level below the last and, as index -1, that above the first.
"""

from typing import Any, NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.kernels import inner_kernel

HALO = 2
_VECTOR = 16  # runs are whole numbers of these, so that no loop ends with scalar steps


class Cells(NamedTuple):
    """The T points. Lengths are in m."""

    east: Any
    """The offset of the next point along i."""
    north: Any
    """The offset of the next point along j."""
    e3: Array
    """Thickness at rest, and 0 on land."""
    area: Array
    inverse_area: Array
    inverse_depth: Array
    gdept: Array
    gdepw: Array
    e3w: Array
    runs: Array
    """For each level, (first, last) ranges that cover the wet points of the subdomain's rows."""
    runs_around: Array
    """The same with a row more on each side, and with the land just west and south of a wet point."""


class Faces(NamedTuple):
    """The U points or the V points. "Along" is the direction of their velocity."""

    along: Any
    across: Any
    e3: Array
    width: Array
    inverse_length: Array
    inverse_width: Array
    inverse_depth: Array
    spreading: Array
    """How fast the grid's lines diverge along the flow, in 1/m."""
    bending: Array
    """How fast they diverge across it."""
    turn: float
    """The sign of the Coriolis force."""


class Mesh(NamedTuple):
    cells: Cells
    u: Faces
    v: Faces
    vorticity: Array
    """f at F points over the thickness of the thickest face that meets there, in 1/(m s)."""


def build_mesh(domain: Domain) -> Mesh:
    grid = domain.grid
    east, north = np.uint64(1), np.uint64(domain.shape[2] + 2 * HALO)
    e3 = _thickness(domain, "T")
    wet = e3[:-1] > 0
    beside = wet | np.roll(wet, -1, 1) | np.roll(wet, -int(north), 1)
    area = plane(domain, "e1t") * plane(domain, "e2t")
    cells = Cells(
        east,
        north,
        e3,
        area,
        inverse(area),
        inverse(plane_of(domain.local(grid.depth, HALO))),
        grid.gdept_1d,
        np.append(grid.gdepw_1d, grid.gdepw_1d[-1] + grid.e3t_1d[-1]),
        np.append(grid.e3w_1d, grid.e3w_1d[-1]),
        _runs(wet, HALO * int(north)),
        _runs(beside, (HALO - 1) * int(north)),
    )
    u, v = _faces(domain, "U", east, north), _faces(domain, "V", north, east)
    coriolis, vorticity = plane(domain, "ff_f"), np.empty_like(e3)
    for k in range(len(e3)):
        meeting = [u.e3[k], np.roll(u.e3[k], -int(north)), v.e3[k], np.roll(v.e3[k], -1)]
        vorticity[k] = coriolis * inverse(np.maximum.reduce(meeting))
    return Mesh(cells, u, v, vorticity)


def plane(domain: Domain, metric: str, width: int = HALO) -> Array:
    """A metric such as `e1u`, as a flat plane."""
    return plane_of(domain.metric(metric, width))


def plane_of(padded: Array) -> Array:
    """A flat view of the last two axes."""
    return padded.reshape(*padded.shape[:-2], -1)


def inverse(values: Array) -> Array:
    """1 / `values`, and 0 where they are 0."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values != 0)


def column_depth(domain: Domain, point: Point, width: int = HALO) -> Array:
    """The thickness of the water at rest, as a flat plane."""
    return plane_of(np.asarray(sum(domain.thickness(k, point, width) for k in range(domain.shape[0]))))


def _thickness(domain: Domain, point: Point) -> Array:
    nk, ny, nx = domain.shape
    e3 = np.zeros((nk + 1, (ny + 2 * HALO) * (nx + 2 * HALO)))
    for k in range(nk):
        e3[k] = plane_of(domain.thickness(k, point, HALO))
    return e3


def _faces(domain: Domain, point: Point, along: Any, across: Any) -> Faces:
    ours, theirs = ("e1", "e2") if point == "U" else ("e2", "e1")
    length, width = (plane(domain, name + point.lower()) for name in (ours, theirs))
    e3 = _thickness(domain, point)
    # Scale factors over land can be anything, so curvature is left out beside a coast.
    open_sea = (np.roll(e3[0], int(across)) > 0) & (np.roll(e3[0], -int(across)) > 0)
    per_area = open_sea * inverse(length * width)
    cell_width, corner_length = plane(domain, theirs + "t"), plane(domain, ours + "f")
    return Faces(
        along,
        across,
        e3,
        width,
        inverse(length),
        inverse(width),
        inverse(column_depth(domain, point)),
        (np.roll(cell_width, -int(along)) - cell_width) * per_area,
        (corner_length - np.roll(corner_length, int(across))) * per_area,
        1.0 if point == "U" else -1.0,
    )


def _runs(wanted: Array, margin: int) -> Array:
    """Ranges of whole vectors that cover the `wanted` points of each level, but for `margin` at each end."""
    end = wanted.shape[1] - margin
    blocks = np.logical_or.reduceat(wanted[:, margin:end], np.arange(0, end - margin, _VECTOR), axis=1)
    # Starting a loop costs more than a vector of land does.
    blocks[:, 1:-1] |= blocks[:, :-2] & blocks[:, 2:]
    edges = [np.flatnonzero(np.diff(level, prepend=False, append=False)) for level in blocks]
    runs = np.zeros((len(edges), max(2, *map(len, edges))), np.uint64)
    for k, level in enumerate(edges):
        runs[k, : len(level)] = np.minimum(margin + _VECTOR * level, end)
    return runs.reshape(len(edges), -1, 2)


@inner_kernel
def where(condition: bool, chosen: float, otherwise: float) -> float:
    """A choice whose sides are both evaluated. In a vector loop, `if` makes masked loads, which are slow."""
    return chosen if condition else otherwise
