"""The free surface and the depth-mean flow, in short explicit steps.

The short steps follow the departure from the start of the long step. They run on for half a long step more,
and their mean about its end is the new state, which removes the gravity waves that it cannot resolve.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import GRAVITY
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.mesh import HALO, column_depth, inverse, plane, plane_of
from oceanvar.models.builtin.stability import surface_wave_step

_WIDE = 7  # a halo this wide lasts for one short step fewer
_POINTS: tuple[Point, Point] = ("U", "V")


class _Side(NamedTuple):
    """The U or V points of a plane with the wide halo."""

    along: Any
    across: Any
    conductance: Array
    """The area of the face over its length, in m."""
    coriolis: Array
    """The weights, in 1/(m s), of the four flows that surround it: the depth mean of the long step's."""


class FreeSurface:
    """Building one is collective."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._shape = (domain.shape[1] + 2 * _WIDE, domain.shape[2] + 2 * _WIDE)
        self._longest_step = surface_wave_step(domain.grid)
        # A row's last face drains into the next row's first cell, and beyond a closed edge no exchange resets that.
        wet = plane_of(domain.bottom_level("T", _WIDE) > 0)
        self._inverse_area = inverse(wet * plane(domain, "e1t", _WIDE) * plane(domain, "e2t", _WIDE))
        depth = [column_depth(domain, point, _WIDE) for point in _POINTS]
        self._section = [depth[0] * plane(domain, "e2u", _WIDE), depth[1] * plane(domain, "e1v", _WIDE)]
        self._inverse_section = [inverse(section) for section in self._section]
        east, north = np.uint64(1), np.uint64(self._shape[1])
        u_weights, v_weights = _coriolis_weights(domain, depth, int(north))
        self._sides = (
            _Side(east, north, self._section[0] * inverse(plane(domain, "e1u", _WIDE)), u_weights),
            _Side(north, east, self._section[1] * inverse(plane(domain, "e2v", _WIDE)), v_weights),
        )
        self._halos = [domain.halo(_WIDE, point) for point in ("U", "V", "T")]

    def step(self, means: list[Array], changes: list[Array], dt: float, ssh: Array) -> list[Array]:
        """Advance `ssh` in place, given the depth means of u and v and their `changes` by all else. Collective.

        Returns for u and for v two planes: the true change of its depth mean, and the departure from the old
        mean of the flow that moved the surface. All planes have the model's halo; `ssh`'s is left stale.
        """
        half = math.ceil(dt / self._longest_step / 2)
        weights = np.zeros((2, 3 * half))
        weights[0, half - 1 :] = 1 / (2 * half)
        weights[0, [half - 1, -1]] /= 2
        weights[1] = np.cumsum(weights[0, ::-1])[::-1] / (2 * half)

        # For u and v: the flow at the start and its forcing, its departure, and two means of that.
        flows = np.zeros((2, 5, *self._shape))
        for side, halo in enumerate(self._halos[:2]):
            self._narrow(flows[side, 0])[:] = self._unflatten(means[side])
            self._narrow(flows[side, 1])[:] = self._unflatten(changes[side]) / dt
            plane_of(flows[side, :2])[:] *= self._section[side]
            halo.exchange(flows[side, :2], vector=True)
        u, v = plane_of(flows)
        height, north = np.zeros(self._shape), self._shape[1]
        rise = self._rise(u[0], v[0], north)
        for first in range(0, 3 * half, _WIDE - 1):
            if first:
                self._halos[0].exchange(flows[0, 2], vector=True)
                self._halos[1].exchange(flows[1, 2], vector=True)
                self._halos[2].exchange(height)
            batch = np.ascontiguousarray(weights.T[first : first + _WIDE - 1])
            _short_steps(
                *self._sides, self._inverse_area, rise, batch, dt / (2 * half), u, v, plane_of(height)
            )

        for side, halo in enumerate(self._halos[:2]):
            halo.exchange(flows[side, 3:], vector=True)
        rise += self._rise(u[4], v[4], north)
        self._unflatten(ssh)[:] += dt * self._narrow(rise.reshape(self._shape))
        return [
            plane_of(self._narrow(flows[side, 3:] * self._inverse_section[side].reshape(self._shape)).copy())
            for side in range(2)
        ]

    def _rise(self, east_flow: Array, north_flow: Array, north: int) -> Array:
        """The speed at which flows in m³/s raise the surface."""
        inflow = (np.roll(east_flow, 1) - east_flow) + (np.roll(north_flow, north) - north_flow)
        return inflow * self._inverse_area

    def _unflatten(self, flat: Array) -> Array:
        return flat.reshape(-1, self._domain.shape[2] + 2 * HALO)

    @staticmethod
    def _narrow(wide: Array) -> Array:
        return wide[..., _WIDE - HALO : HALO - _WIDE, _WIDE - HALO : HALO - _WIDE]


def _coriolis_weights(domain: Domain, depth: list[Array], north: int) -> tuple[Array, Array]:
    """Each pair of a U and a V face that meet at an F point has one weight, so the force does no work."""

    def around(u: Array, v: Array) -> tuple[Array, Array]:
        return np.stack([u, np.roll(u, -north)])[:, None], np.stack([v, np.roll(v, -1)])[None]

    pairs = np.zeros((2, 2, depth[0].size))  # the U face south or north, and the V face west or east
    for k in range(domain.shape[0]):
        e3u, e3v = around(*(plane_of(domain.thickness(k, point, _WIDE)) for point in _POINTS))
        pairs += e3u * e3v * inverse(np.maximum(e3u, e3v).max(axis=(0, 1)))
    u_depth, v_depth = around(*depth)
    pairs *= 0.25 * plane(domain, "ff_f", _WIDE) * inverse(u_depth * v_depth)
    for_u = np.concatenate([pairs[0], np.roll(pairs[1], north, axis=-1)])
    for_v = -np.concatenate([pairs[:, 0], np.roll(pairs[:, 1], 1, axis=-1)])
    return for_u.astype(np.float32), for_v.astype(np.float32)


@inner_kernel
def _short_steps(
    u_side: _Side,
    v_side: _Side,
    inverse_area: Array,
    rise: Array,
    weights: Array,
    dt: float,
    u: Array,
    v: Array,
    height: Array,
) -> None:
    east, north = u_side.along, v_side.along
    first, last = north, np.uint64(height.size) - north
    for step in range(len(weights)):
        _accelerate(u_side, height, v[2], weights[step], dt, first, last, u)
        _accelerate(v_side, height, u[2], weights[step], dt, first, last, v)
        for n in range(first, last):
            inflow = (u[2, n - east] - u[2, n]) + (v[2, n - north] - v[2, n])
            height[n] += dt * (rise[n] + inflow * inverse_area[n])


@inner_kernel
def _accelerate(
    side: _Side, height: Array, other: Array, weights: Array, dt: float, first: Any, last: Any, flows: Array
) -> None:
    a, b, weight = side.along, side.across, side.coriolis
    for_state, for_surface = weights[0], weights[1]
    for n in range(first, last):
        near = weight[0, n] * other[n] + weight[1, n] * other[n + a]
        far = weight[2, n] * other[n - b] + weight[3, n] * other[n + a - b]
        force = side.conductance[n] * ((near + far) - GRAVITY * (height[n + a] - height[n]))
        flow = flows[2, n] + dt * (force + flows[1, n])
        flows[2, n] = flow
        flows[3, n] += for_state * flow
        flows[4, n] += for_surface * flow
