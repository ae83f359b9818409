"""The velocity balance: hydrostatic pressure, and f-plane and equatorial β-plane geostrophy.

Arrays here have a halo of one. The plane beyond the fold is a turned copy of the grid, so the adjoint of a
difference is again a difference, and needs no exchange of its own kind.
"""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import GRAVITY
from oceanvar.covariance.waveguide import BETA, SlopeFilter, Waveguide
from oceanvar.grid.domain import Domain
from oceanvar.grid.fold import Point
from oceanvar.ocean.state import Fields
from oceanvar.timing import phase

_INSIDE = np.s_[1:-1, 1:-1]


def _at(field: Array, north: int = 0, east: int = 0) -> Array:
    """Each point's neighbour. What wraps round stays in the halo."""
    return np.roll(field, (-north, -east), (0, 1))


def _around_u(at_v: Array) -> Array:
    return 0.25 * ((at_v + _at(at_v, -1, 1)) + (_at(at_v, 0, 1) + _at(at_v, -1, 0)))


def _around_v(at_u: Array) -> Array:
    return 0.25 * ((at_u + _at(at_u, 1, -1)) + (_at(at_u, 0, -1) + _at(at_u, 1, 0)))


class Geostrophy:
    """u = −g (Wf/f ∂h/∂y + Wβ/β ∂²h/∂y²) and v = g Wf/f ∂h/∂x, from changes of temperature and sea level.

    The head h = p / (ρ₀ g) is the sea level, less the steric height of the water above. Two columns are
    compared at the middle of the face between them, which matters with partial steps. Near the Equator
    h is taken on the scales of the waveguide, for Kelvin waves of `wave_speed` in m/s.
    """

    def __init__(self, domain: Domain, steric: Array, width_degrees: float, wave_speed: float = 2.5) -> None:
        self._domain, self._steric = domain, steric
        self._waveguide = Waveguide(domain, wave_speed)
        self._filter = SlopeFilter(domain, wave_speed)
        grid = domain.grid
        f = grid.topology.extend(grid.ff_t, 1)

        def beta_weight(latitude: Array) -> Array:
            return np.exp(-0.5 * np.minimum(np.abs(latitude) / width_degrees, 30) ** 2)

        def f_plane(neighbour: Array, latitude: Array, point: Point) -> Array:
            mean = 0.5 * (f[_INSIDE] + neighbour)
            weight = np.divide(1 - beta_weight(latitude), mean, out=np.zeros(mean.shape), where=mean != 0)
            return GRAVITY * domain.local(weight, 1, point)

        self._f_u, self._f_v = f_plane(f[1:-1, 2:], grid.gphiu, "U"), f_plane(f[2:, 1:-1], grid.gphiv, "V")
        self._beta_u = GRAVITY * domain.local(beta_weight(grid.gphiu) / BETA, 1, "U", vector=True)
        self._e1u, self._e2v, self._e2t = (
            np.where(metric > 0, metric, 1)
            for metric in (domain.metric(name, 1) for name in ("e1u", "e2v", "e2t"))
        )

    @phase("geostrophy")
    def apply(self, state: Fields) -> Fields:
        """u and v from `temperature` and the whole `ssh`. Collective."""
        if "ssh" not in state and "temperature" not in state:
            return {}
        u, v = np.zeros_like(self._steric), np.zeros_like(self._steric)
        top = np.zeros(self._domain.box.shape) + state.get("ssh", 0)
        for k in range(int(self._domain.grid.bottom_level.max())):
            e3t, e3u, e3v = self._thicknesses(k)
            rise = (
                self._steric[k] * state["temperature"][k] if "temperature" in state else np.zeros(top.shape)
            )
            head, fall = self._domain.pad(np.array([top, rise / e3t]), 1)
            top = top - rise
            dx = (e3u > 0) * ((_at(head, 0, 1) - head) - 0.5 * e3u * (_at(fall, 0, 1) - fall)) / self._e1u
            dy = (e3v > 0) * ((_at(head, 1, 0) - head) - 0.5 * e3v * (_at(fall, 1, 0) - fall)) / self._e2v
            curvature = (dy - _at(dy, -1, 0)) / self._e2t
            dyy = self._domain.pad(self._waveguide.apply(curvature[_INSIDE], k), 1)
            f_plane = self._f_u * _around_u(self._filter.apply(dy, k))
            beta_plane = self._beta_u * 0.5 * (dyy + _at(dyy, 0, 1))
            u[k] = ((e3u > 0) * -(f_plane + beta_plane))[_INSIDE]
            v[k] = ((e3v > 0) * self._f_v * _around_v(dx))[_INSIDE]
        return {"u": u, "v": v}

    @phase("geostrophy")
    def adjoint(self, state: Fields) -> Fields:
        """`temperature` and `ssh` from u and v. Collective."""
        if "u" not in state and "v" not in state:
            return {}
        temperature, top = np.zeros_like(self._steric), np.zeros(self._domain.box.shape)
        still = np.broadcast_to(0.0, temperature.shape)
        for k in reversed(range(int(self._domain.grid.bottom_level.max()))):
            e3t, e3u, e3v = self._thicknesses(k)
            u = (e3u > 0) * -self._domain.pad(state.get("u", still)[k], 1, "U", vector=True)
            v = (e3v > 0) * self._domain.pad(state.get("v", still)[k], 1, "V", vector=True)
            dyy = 0.5 * (self._beta_u * u + _at(self._beta_u * u, 0, -1))
            curvature = self._domain.pad(self._waveguide.adjoint(dyy[_INSIDE], k), 1) / self._e2t
            slope = self._filter.adjoint(_around_v(self._f_u * u), k)
            dy = (e3v > 0) * (slope + curvature - _at(curvature, 1, 0)) / self._e2v
            dx = (e3u > 0) * _around_u(self._f_v * v) / self._e1u
            head = (_at(dx, 0, -1) - dx) + (_at(dy, -1, 0) - dy)
            fall = -0.5 * ((_at(e3u * dx, 0, -1) - e3u * dx) + (_at(e3v * dy, -1, 0) - e3v * dy))
            temperature[k] = self._steric[k] * (fall[_INSIDE] / e3t - top)
            top += head[_INSIDE]
        return {"temperature": temperature, "ssh": top.astype(temperature.dtype)}

    def _thicknesses(self, k: int) -> tuple[Array, Array, Array]:
        """e3t with no halo and no zeros, and e3u and e3v with a halo."""
        e3t = self._domain.thickness(k, width=1)
        inside = np.where(e3t[_INSIDE] > 0, e3t[_INSIDE], 1)
        return inside, np.minimum(e3t, _at(e3t, 0, 1)), np.minimum(e3t, _at(e3t, 1, 0))
