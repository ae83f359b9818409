"""One step of temperature and salinity, in flux form on cells that stretch with the free surface (z*).

Advection is third order with a limiter. Vertical flow beyond a safe Courant number goes, upwind, into the
implicit solve with the mixing, so thin cells set no limit on the step.
"""

from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.mesh import Cells, Faces, Mesh
from oceanvar.models.builtin.momentum import substitute_upwards
from oceanvar.models.builtin.pressure import face_flow
from oceanvar.models.builtin.surface import SurfaceFluxes

_EXPLICIT_COURANT = 0.2
PLANES = 14
"""How many planes of scratch a step needs."""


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
    """`new` from `old`, each holding temperature and salinity. `sunlight` is the share that each level absorbs."""
    cells, east, north = mesh.cells, mesh.cells.east, mesh.cells.north
    east_flow, north_flow, east_flux, north_flux = planes[0], planes[1], planes[2], planes[3]
    rising, explicit, pivot, from_above = planes[4], planes[5], planes[6], planes[7]
    going_down, going_up, old_area, new_area = planes[8], planes[9], planes[10], planes[11]
    planes[4:] = 0.0
    for m in range(cells.area.size):
        old_area[m] = cells.area[m] * (1 + transport.old_ssh[m] * cells.inverse_depth[m])
        new_area[m] = cells.area[m] * (1 + transport.new_ssh[m] * cells.inverse_depth[m])
    for k in range(len(cells.runs)):
        face_flow(mesh.u, cells.runs_around, k, transport.u, transport.u_shift, east_flow)
        face_flow(mesh.v, cells.runs_around, k, transport.v, transport.v_shift, north_flow)
        mixing = dt / cells.e3w[k + 1]
        for first, last in cells.runs[k]:
            # Volumes in m³ that cross the cell's floor, upwards.
            for n in range(first, last):
                outflow = (east_flow[n] - east_flow[n - east]) + (north_flow[n] - north_flow[n - north])
                rising[n] += dt * outflow + cells.e3[k, n] * (new_area[n] - old_area[n])
                most = _EXPLICIT_COURANT * old_area[n] * min(cells.e3[k, n], cells.e3[k + 1, n])
                explicit[n] = max(-most, min(rising[n], most))
            for n in range(first, last):
                open_below, implicit = cells.e3[k + 1, n] > 0, rising[n] - explicit[n]
                mixed = mixing * cells.area[n] * transport.diffusivity[k + 1, n]
                up = mixed + max(implicit, 0.0) if open_below else 0.0
                down = mixed - min(implicit, 0.0) if open_below else 0.0
                diagonal = cells.e3[k, n] * new_area[n] + down + going_up[n] - going_down[n] * ratio[k - 1, n]
                inverse = 1 / diagonal if cells.e3[k, n] > 0 else 0.0
                pivot[n], ratio[k, n], from_above[n] = inverse, up * inverse, going_down[n]
                going_down[n], going_up[n] = down, up
        for which in range(2):
            tracer, out, through_top = old[which], new[which], planes[12 + which]
            _side_flux(
                mesh.u, cells, k, tracer[k], east_flow, transport.u, transport.lateral_mixing, dt, east_flux
            )
            _side_flux(
                mesh.v, cells, k, tracer[k], north_flow, transport.v, transport.lateral_mixing, dt, north_flux
            )
            surface = fluxes.salt if which else fluxes.heat
            top, light = dt if k == 0 else 0.0, 0.0 if which else dt
            absorbed, reaching = light * sunlight[k], light * sunlight[k:].sum()
            over, far_under = max(k - 1, 0), min(k + 2, len(cells.runs))
            for first, last in cells.runs[k]:
                for n in range(first, last):
                    here, under, volume = tracer[k, n], tracer[k + 1, n], cells.e3[k, n] * old_area[n]
                    beyond = tracer[far_under, n] - under if cells.e3[far_under, n] > 0 else 0.0
                    courant = abs(explicit[n]) / volume
                    value = _face_value(here - tracer[over, n], here, under, beyond, explicit[n] < 0, courant)
                    through_floor = explicit[n] * value
                    outflux = (east_flux[n] - east_flux[n - east]) + (north_flux[n] - north_flux[n - north])
                    heating = fluxes.solar[n] * (absorbed if cells.e3[k + 1, n] > 0 else reaching)
                    gain = cells.area[n] * (top * surface[n] + heating) - dt * outflux
                    known = volume * here + (gain + (through_floor - through_top[n]))
                    solved = (known + from_above[n] * out[k - 1, n]) * pivot[n]
                    out[k, n] = solved if cells.e3[k, n] > 0 else 0.0
                    through_top[n] = through_floor
    for which in range(2):
        substitute_upwards(cells.runs, ratio, new[which])


@inner_kernel
def _side_flux(
    face: Faces,
    cells: Cells,
    k: int,
    tracer: Array,
    flow: Array,
    velocity: Array,
    mixing: float,
    dt: float,
    flux: Array,
) -> None:
    a, e3 = face.along, face.e3[k]
    end = np.uint64(flux.size) - cells.north - cells.north  # the row north of the subdomain is not needed
    for first, last in cells.runs_around[k]:
        for n in range(first, min(last, end)):
            here, ahead = tracer[n], tracer[n + a]
            behind = here - tracer[n - a] if e3[n - a] > 0 else 0.0
            beyond = tracer[n + a + a] - ahead if e3[n + a] > 0 else 0.0
            courant = dt * abs(velocity[k, n]) * face.inverse_length[n]
            value = _face_value(behind, here, ahead, beyond, flow[n] > 0, courant)
            flux[n] = flow[n] * value - mixing * face.width[n] * e3[n] * (ahead - here)


@inner_kernel
def _face_value(
    behind: float, here: float, ahead: float, beyond: float, forward: bool, courant: float
) -> float:
    """The value carried between `here` and `ahead`, given the differences `behind` and `beyond` them."""
    jump, upwind = ahead - here, behind if forward else beyond
    third_order = max(1 - courant, 0.0) * (1 / 6) * ((2 - courant) * abs(jump) + (1 + courant) * abs(upwind))
    size = min(third_order, min(abs(jump), abs(upwind))) if jump * upwind > 0 else 0.0
    correction = size if jump > 0 else -size
    return here + correction if forward else ahead - correction
