"""Hydrostatic pressure and vertical velocity."""

from oceanvar.arrays import Array
from oceanvar.constants import GRAVITY
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.density import weight
from oceanvar.models.builtin.mesh import Faces, Mesh


@inner_kernel
def face_flow(face: Faces, runs: Array, k: int, velocity: Array, shift: Array, flow: Array) -> None:
    """The flow in m³/s through the faces of level `k`, with a depth-independent `shift` in the velocity."""
    for first, last in runs[k]:
        for n in range(first, last):
            flow[n] = (velocity[k, n] + shift[n]) * face.width[n] * face.e3[k, n]


@inner_kernel
def pressure_and_rising(
    mesh: Mesh,
    tracers: Array,
    ssh: Array,
    u: Array,
    v: Array,
    divergence_viscosity: Array,
    planes: Array,
    pressure: Array,
    rising: Array,
) -> None:
    """Pressure over ρ0, with the stress of divergent flow, and the upward velocity at the top of each cell.

    A partial cell counts as lying at its level's full depth, so flat layers exert no force over any floor.
    """
    cells = mesh.cells
    above, east_flow, north_flow, no_shift = planes[0], planes[1], planes[2], planes[3]
    for m in range(ssh.size):
        above[m], no_shift[m] = GRAVITY * ssh[m], 0.0
    for k in range(len(cells.runs)):
        depth = cells.gdept[k]
        upper, whole = depth - cells.gdepw[k], cells.gdepw[k + 1] - cells.gdepw[k]
        face_flow(mesh.u, cells.runs_around, k, u, no_shift, east_flow)
        face_flow(mesh.v, cells.runs_around, k, v, no_shift, north_flow)
        for first, last in cells.runs_around[k]:
            for n in range(first, last):
                outflow = (east_flow[n] - east_flow[n - cells.east]) + (
                    north_flow[n] - north_flow[n - cells.north]
                )
                outflow *= cells.inverse_area[n]
                load = weight(tracers[0, k, n], tracers[1, k, n], depth)
                pressure[k, n] = above[n] + upper * load - divergence_viscosity[n] * outflow * (1 / whole)
                above[n] += whole * load
                rising[k + 1, n] = rising[k, n] + outflow
