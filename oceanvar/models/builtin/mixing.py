"""Vertical diffusivity and viscosity: an energy budget for the mixed layer, and shear instability below it."""

from typing import NamedTuple

from oceanvar.arrays import Array
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.density import weight
from oceanvar.models.builtin.mesh import Cells, where
from oceanvar.models.builtin.surface import SurfaceFluxes

_STIRRED = 10.0  # m²/s, in the mixed layer and wherever the water is unstable
_MOST_VISCOSITY = 0.1  # m²/s
_LEAST_VISCOSITY = 1e-4  # m²/s
_SHEARED = 1e-2  # m²/s, at a Richardson number of zero
_DECAY_DEPTH = 50.0  # m, over which turbulence loses a factor e
_CONVECTIVE_YIELD = 0.15  # the share of the energy freed by convection that entrains


class Mixing(NamedTuple):
    """Coefficients in m²/s at the top of each cell. They are 0 at the surface."""

    diffusivity: Array
    viscosity: Array


@inner_kernel
def mixed_layer(
    cells: Cells, tracers: Array, fluxes: SurfaceFluxes, sunlight: Array, dt: float, planes: Array, out: Array
) -> None:
    """The diffusivity that spends a step's turbulent energy on mixing down from the surface (Kraus-Turner).

    The layer takes in cell after cell while it can pay the potential energy, and then part of one more.
    """
    energy, depth, heat, salt = planes[0], planes[1], planes[2], planes[3]
    for first, last in cells.runs_around[0]:
        for n in range(first, last):
            energy[n], depth[n] = dt * fluxes.stirring[n], cells.e3[0, n]
        for n in range(first, last):
            warming = fluxes.heat[n] + sunlight[0] * fluxes.solar[n]
            heat[n] = cells.e3[0, n] * tracers[0, 0, n] + dt * warming
            salt[n] = cells.e3[0, n] * tracers[1, 0, n] + dt * fluxes.salt[n]
    for k in range(1, len(cells.runs)):
        z, light, per_step = cells.gdepw[k], dt * sunlight[k], cells.e3w[k] / dt
        surviving = 1 / (1 + (z - cells.gdepw[k - 1]) / _DECAY_DEPTH)
        for first, last in cells.runs_around[k]:
            for n in range(first, last):
                h, e3, t, s = depth[n], cells.e3[k, n], tracers[0, k, n], tracers[1, k, n]
                per_depth, left = 1 / h, surviving * energy[n]
                cost = 0.5 * h * e3 * (weight(t, s, z) - weight(heat[n] * per_depth, salt[n] * per_depth, z))
                joins = (left >= 0) & (cost <= left)
                part = per_step * left * h * e3 / ((cost - left) * (h + e3))
                out[k, n] = where(joins, _STIRRED, where(left > 0, min(part, _STIRRED), 0.0))
                energy[n] = where(joins, left - max(cost, _CONVECTIVE_YIELD * cost), -1.0)
                depth[n] = h + e3
                heat[n] += e3 * t + light * fluxes.solar[n]
                salt[n] += e3 * s


@inner_kernel
def add_interior_mixing(cells: Cells, tracers: Array, u: Array, v: Array, least: Array, out: Mixing) -> None:
    """Add convection, the shear mixing of Pacanowski and Philander, and the `least` diffusivity."""
    east, north = cells.east, cells.north
    for k in range(1, len(cells.runs)):
        z, e3w = cells.gdepw[k], cells.e3w[k]
        for first, last in cells.runs_around[k]:
            for n in range(first, last):
                du = (u[k - 1, n] - u[k, n]) + (u[k - 1, n - east] - u[k, n - east])
                dv = (v[k - 1, n] - v[k, n]) + (v[k - 1, n - north] - v[k, n - north])
                shear = 0.25 * (du * du + dv * dv)
                lower = weight(tracers[0, k, n], tracers[1, k, n], z)
                jump = lower - weight(tracers[0, k - 1, n], tracers[1, k - 1, n], z)
                share = where(jump > 0, shear / (shear + 5 * e3w * jump), 1.0)  # 1 / (1 + 5 Ri)
                sheared = _SHEARED * share * share
                stirred = where(jump < 0, _STIRRED, out.diffusivity[k, n])
                out.diffusivity[k, n] = stirred + sheared * share + least[n]
                out.viscosity[k, n] = min(stirred, _MOST_VISCOSITY) + sheared + _LEAST_VISCOSITY
