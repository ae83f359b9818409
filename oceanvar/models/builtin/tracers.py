"""One step of temperature and salinity, in flux form on cells that stretch with the free surface (z*).

Advection is third order with a limiter. Vertical flow beyond a safe Courant number goes, upwind, into the
implicit solve with the mixing, so thin cells set no limit on the step.
"""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.mesh import Cells, Faces, Mesh, where
from oceanvar.models.builtin.surface import SurfaceFluxes

_EXPLICIT_COURANT = 0.2
PLANES = 16
"""How many planes of scratch a step needs."""


class _Column(NamedTuple):
    """Planes that are carried down the water column. Volumes are in m³, and are those of a step."""

    old_area: Array
    """A cell's volume over its thickness at rest."""
    new_area: Array
    rising: Array
    """The volume that comes up through the cell's floor."""
    explicit: Array
    """The part of it that is stepped explicitly."""
    going_down: Array
    """The volumes that the implicit solve passes through the floor, each way."""
    going_up: Array
    from_above: Array
    pivot: Array


class Transport(NamedTuple):
    """What moves the water in a step. The shifts make the flow's depth mean the one that moved the surface."""

    u: Array
    v: Array
    u_shift: Array
    v_shift: Array
    old_ssh: Array
    new_ssh: Array
    diffusivity: Array
    lateral_mixing: float


@inner_kernel
def step_tracers(
    mesh: Mesh,
    transport: Transport,
    fluxes: SurfaceFluxes,
    sunlight: Array,
    old: Array,
    dt: float,
    planes: Array,
    ratio: Array,
    new: Array,
) -> None:
    """`new` from `old`, each holding temperature and salinity. `sunlight` is the share that a level absorbs."""
    cells, east, north, p = mesh.cells, mesh.cells.east, mesh.cells.north, planes
    through_east, through_north, through_top = planes[0:3], planes[3:6], planes[6:8]
    column = _Column(p[8], p[9], p[10], p[11], p[12], p[13], p[14], p[15])
    planes[6:14] = 0.0
    for m in range(cells.area.size):
        column.old_area[m] = cells.area[m] * (1 + transport.old_ssh[m] * cells.inverse_depth[m])
        column.new_area[m] = cells.area[m] * (1 + transport.new_ssh[m] * cells.inverse_depth[m])
    for k in range(len(cells.runs)):
        mixing = transport.lateral_mixing
        _side_fluxes(mesh.u, cells, k, old, transport.u, transport.u_shift, mixing, dt, through_east)
        _side_fluxes(mesh.v, cells, k, old, transport.v, transport.v_shift, mixing, dt, through_north)
        _eliminate(cells, k, through_east[2], through_north[2], transport.diffusivity, dt, column, ratio)
        over, far_under = max(k - 1, 0), min(k + 2, len(cells.runs))
        for which in range(2):
            tracer, out, x, y = old[which], new[which], through_east[which], through_north[which]
            surface = fluxes.salt if which else fluxes.heat
            top, light = dt if k == 0 else 0.0, 0.0 if which else dt
            absorbed, reaching = light * sunlight[k], light * sunlight[k:].sum()
            for first, last in cells.runs[k]:
                for n in range(first, last):
                    here, under, lift = tracer[k, n], tracer[k + 1, n], column.explicit[n]
                    volume = cells.e3[k, n] * column.old_area[n]
                    beyond = where(cells.e3[far_under, n] > 0, tracer[far_under, n] - under, 0.0)
                    behind = here - tracer[over, n]
                    through_floor = lift * _face_value(
                        behind, here, under, beyond, lift < 0, abs(lift) / volume
                    )
                    heating = fluxes.solar[n] * where(cells.e3[k + 1, n] > 0, absorbed, reaching)
                    gain = cells.area[n] * (top * surface[n] + heating) + (
                        through_floor - through_top[which, n]
                    )
                    gain += (x[n - east] - x[n]) + (y[n - north] - y[n])
                    known = volume * here + gain + column.from_above[n] * out[k - 1, n]
                    out[k, n] = where(cells.e3[k, n] > 0, known * column.pivot[n], 0.0)
                    through_top[which, n] = through_floor
    for k in range(len(cells.runs) - 2, -1, -1):
        for first, last in cells.runs[k + 1]:
            for n in range(first, last):
                new[0, k, n] += ratio[k, n] * new[0, k + 1, n]
                new[1, k, n] += ratio[k, n] * new[1, k + 1, n]


@inner_kernel
def _side_fluxes(
    face: Faces,
    cells: Cells,
    k: int,
    tracers: Array,
    velocity: Array,
    shift: Array,
    mixing: float,
    dt: float,
    out: Array,
) -> None:
    """The heat, the salt and the volume that pass through the faces of level `k` in a step."""
    a, e3 = face.along, face.e3[k]
    end = np.uint64(e3.size) - cells.north - cells.north  # the row north of the subdomain is not needed
    for first, last in cells.runs_around[k]:
        for n in range(first, min(last, end)):
            speed, section = velocity[k, n] + shift[n], dt * face.width[n] * e3[n]
            courant = dt * abs(speed) * face.inverse_length[n]
            heat = _flux(tracers[0, k], e3, n, a, speed, courant, mixing)
            salt = _flux(tracers[1, k], e3, n, a, speed, courant, mixing)
            out[0, n], out[1, n], out[2, n] = section * heat, section * salt, section * speed


@inner_kernel
def _flux(tracer: Array, e3: Array, n: int, a: int, speed: float, courant: float, mixing: float) -> float:
    here, ahead = tracer[n], tracer[n + a]
    behind = where(e3[n - a] > 0, here - tracer[n - a], 0.0)
    beyond = where(e3[n + a] > 0, tracer[n + a + a] - ahead, 0.0)
    return speed * _face_value(behind, here, ahead, beyond, speed > 0, courant) - mixing * (ahead - here)


@inner_kernel
def _eliminate(
    cells: Cells, k: int, x: Array, y: Array, diffusivity: Array, dt: float, column: _Column, ratio: Array
) -> None:
    """Bring `column` down to level `k`, given the volumes `x` and `y` that pass east and north."""
    per_length = dt / cells.e3w[k + 1]
    for first, last in cells.runs[k]:
        for n in range(first, last):
            outflow = (x[n] - x[n - cells.east]) + (y[n] - y[n - cells.north])
            rising = column.rising[n] + outflow + cells.e3[k, n] * (column.new_area[n] - column.old_area[n])
            most = _EXPLICIT_COURANT * column.old_area[n] * min(cells.e3[k, n], cells.e3[k + 1, n])
            column.rising[n], column.explicit[n] = rising, max(-most, min(rising, most))
        for n in range(first, last):
            open_below, implicit = cells.e3[k + 1, n] > 0, column.rising[n] - column.explicit[n]
            mixed = per_length * cells.area[n] * diffusivity[k + 1, n]
            up = where(open_below, mixed + max(implicit, 0.0), 0.0)
            down = where(open_below, mixed - min(implicit, 0.0), 0.0)
            from_above = column.going_down[n]
            diagonal = cells.e3[k, n] * column.new_area[n] + down + column.going_up[n]
            pivot = where(cells.e3[k, n] > 0, 1 / (diagonal - from_above * ratio[k - 1, n]), 0.0)
            column.pivot[n], column.from_above[n], ratio[k, n] = pivot, from_above, up * pivot
            column.going_down[n], column.going_up[n] = down, up


@inner_kernel
def _face_value(
    behind: float, here: float, ahead: float, beyond: float, forward: bool, courant: float
) -> float:
    """The value carried between `here` and `ahead`, given the differences `behind` and `beyond` them."""
    jump, upwind = ahead - here, where(forward, behind, beyond)
    third_order = max(1 - courant, 0.0) * (1 / 6) * ((2 - courant) * abs(jump) + (1 + courant) * abs(upwind))
    size = where(jump * upwind > 0, min(third_order, min(abs(jump), abs(upwind))), 0.0)
    correction = where(jump > 0, size, -size)
    return where(forward, here + correction, ahead - correction)
