"""One long step of a velocity component, before the free surface corrects its depth mean.

u steps first and v feels the new u, which is neutrally stable for the Coriolis force.
"""

import math
from typing import NamedTuple

from oceanvar.arrays import Array
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.mesh import Faces, Mesh, where
from oceanvar.models.builtin.pressure import face_flow
from oceanvar.models.builtin.stability import Friction

_UNRESOLVED_SPEED = 0.1  # m/s, of the tides and eddies that add to the drag on the floor


class Forces(NamedTuple):
    """What acts on both components, at T points."""

    pressure: Array
    rising: Array
    viscosity: Array
    bottom_drag: float


@inner_kernel
def step_velocity(
    mesh: Mesh,
    face: Faces,
    other_face: Faces,
    friction: Friction,
    forces: Forces,
    stress: Array,
    old: Array,
    other: Array,
    other_shift: Array,
    dt: float,
    planes: Array,
    ratio: Array,
    new: Array,
    means: Array,
) -> None:
    """`new` from `old`, and both their depth `means`, given the `other` component and the `stress` over ρ0.

    Vertical advection, vertical friction and bottom drag are implicit, so thin cells set no limit on `dt`.
    """
    cells, along = mesh.cells, face.along
    flow, explicit, drag = planes[0], planes[1], planes[2]
    for k in range(len(cells.runs)):
        face_flow(other_face, cells.runs_around, k, other, other_shift, flow)
        _explicit_step(mesh, face, friction, forces, k, old, flow, dt, explicit, drag)
        wind = 0.5 * dt if k == 0 else 0.0
        upper, lower = 0.5 * dt / cells.e3w[k], 0.5 * dt / cells.e3w[k + 1]
        viscosity, rising = forces.viscosity, forces.rising
        for first, last in cells.runs[k]:
            for n in range(first, last):
                e3, on_floor = face.e3[k, n], face.e3[k + 1, n] == 0
                above = upper * (viscosity[k, n] + viscosity[k, n + along])
                above -= 0.5 * dt * min(rising[k, n] + rising[k, n + along], 0.0)
                below = lower * (viscosity[k + 1, n] + viscosity[k + 1, n + along])
                below += 0.5 * dt * max(rising[k + 1, n] + rising[k + 1, n + along], 0.0)
                pivot = 1 / (e3 + above * (1 - ratio[k - 1, n]) + where(on_floor, drag[n], below))
                known = e3 * explicit[n] + wind * (stress[n] + stress[n + along]) + above * new[k - 1, n]
                ratio[k, n] = where(on_floor, 0.0, below * pivot)
                new[k, n] = where(e3 > 0, known * pivot, 0.0)
    means[:] = 0.0
    for k in range(len(cells.runs) - 1, -1, -1):
        for first, last in cells.runs[k]:
            for n in range(first, last):
                solved = new[k, n] + ratio[k, n] * new[k + 1, n]
                share = face.e3[k, n] * face.inverse_depth[n]
                new[k, n] = solved
                means[0, n] += share * old[k, n]
                means[1, n] += share * solved


@inner_kernel
def shift_velocity(face: Faces, shift: Array, velocity: Array) -> None:
    """Add a depth-independent `shift`, in the halo too."""
    for k in range(len(velocity) - 1):
        for n in range(shift.size):
            velocity[k, n] += where(face.e3[k, n] > 0, shift[n], 0.0)


@inner_kernel
def add_late_coriolis(
    mesh: Mesh, old_v: Array, new_v: Array, shift: Array, dt: float, flow: Array, change: Array
) -> None:
    """Add to u's depth-mean `change` the Coriolis force of v's change in shear, which u stepped without.

    Over steps in the floor that force has a depth mean, and if it came a step late it would feed energy in.
    """
    cells, u, v = mesh.cells, mesh.u, mesh.v
    for k in range(len(cells.runs)):
        for first, last in cells.runs_around[k]:
            for n in range(first, last):
                flow[n] = (new_v[k, n] + shift[n] - old_v[k, n]) * v.width[n] * v.e3[k, n]
        for first, last in cells.runs[k]:
            for n in range(first, last):
                near = mesh.vorticity[k, n] * (flow[n] + flow[n + u.along])
                far = mesh.vorticity[k, n - u.across] * (flow[n - u.across] + flow[n + u.along - u.across])
                change[n] += 0.25 * dt * u.inverse_length[n] * (near + far) * u.e3[k, n] * u.inverse_depth[n]


@inner_kernel
def _explicit_step(
    mesh: Mesh,
    face: Faces,
    friction: Friction,
    forces: Forces,
    k: int,
    old: Array,
    flow: Array,
    dt: float,
    explicit: Array,
    drag: Array,
) -> None:
    """The velocity after pressure, rotation, lateral advection and lateral friction; and the drag × `dt`."""
    a, b, u = face.along, face.across, old[k]
    per_thickness = 0.25 / (mesh.cells.gdepw[k + 1] - mesh.cells.gdepw[k])
    for first, last in mesh.cells.runs[k]:
        for n in range(first, last):
            per_length = face.inverse_length[n]
            near, far = flow[n] + flow[n + a], flow[n - b] + flow[n + a - b]
            sideways = (near + far) * per_thickness * per_length
            coriolis = 0.25 * face.turn * (mesh.vorticity[k, n] * near + mesh.vorticity[k, n - b] * far)
            force = (coriolis - (forces.pressure[k, n + a] - forces.pressure[k, n])) * per_length
            force += sideways * (sideways * face.spreading[n] - u[n] * face.bending[n])
            courant, rate = dt * u[n] * per_length, dt * friction.along[n]
            change = _carry(u[n - a - a], u[n - a], u[n], u[n + a], u[n + a + a], courant, rate)
            courant, rate = dt * sideways * face.inverse_width[n], dt * friction.across[n]
            change += _carry(u[n - b - b], u[n - b], u[n], u[n + b], u[n + b + b], courant, rate)
            explicit[n] = u[n] + dt * force + change
            speed = math.sqrt(u[n] * u[n] + sideways * sideways + _UNRESOLVED_SPEED**2)
            drag[n] = dt * forces.bottom_drag * speed


@inner_kernel
def _carry(
    far_back: float, back: float, here: float, ahead: float, far_ahead: float, courant: float, rate: float
) -> float:
    """The change from third-order upwind advection (QUICKEST) and diffusion. Land's zeros make walls no-slip."""
    curvature = (ahead + back) - 2 * here
    upwind = where(
        courant > 0, 3 * (back - here) + (ahead - far_back), 3 * (here - ahead) + (far_ahead - back)
    )
    third = courant * (1 - courant * courant) * (1 / 6) * upwind
    return third - 0.5 * courant * (ahead - back) + (0.5 * courant * courant + rate) * curvature
