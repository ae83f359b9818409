"""The time step that a grid allows, and the friction that its cells need."""

import math
from typing import NamedTuple

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import DAY, EARTH_RADIUS, EARTH_ROTATION, GRAVITY
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.models.builtin.mesh import inverse, plane

_INTERNAL_WAVE = 3.0  # m/s, in deep water
_DEEP = 2000.0  # m
_CURRENT = 1.5  # m/s
_ROTATION_LIMIT = 1.58  # f dt; the forward-backward scheme fails at 2
_LONGEST_STEP = 3 * 3600.0
_SURFACE_WAVE_COURANT = 0.85

_FRICTION_TIME = 15 * DAY  # viscosity is a cell's size squared over this
_MUNK = 0.3  # or this times β and the size cubed, if more, which resolves the western boundary layer
_MOST_FRICTION = 0.05  # viscosity × step / size²
_DIVERGENCE_DAMPING = 0.25  # of the shortest wave, in a step


class Friction(NamedTuple):
    """Viscosity over the cell's size squared, in 1/s, along and across the velocity at U or V points."""

    along: Array
    across: Array


def stable_step(grid: Grid) -> float:
    """The longest safe step in s, for internal waves, currents and the Earth's rotation."""
    wet = grid.wet
    speed = _CURRENT + _INTERNAL_WAVE * np.sqrt(np.minimum(grid.depth[wet] / _DEEP, 1))
    crossing = speed * np.sqrt(grid.e1t[wet] ** -2 + grid.e2t[wet] ** -2)
    rotation = np.abs(grid.ff_t[wet]) / _ROTATION_LIMIT
    return float(1 / np.maximum(crossing, rotation).max(initial=1 / _LONGEST_STEP))


def surface_wave_step(grid: Grid) -> float:
    """The longest safe step in s for the free surface, from a bound on its fastest wave."""
    depth = grid.topology.extend(grid.depth, 1)
    centre, total = depth[1:-1, 1:-1], np.zeros(grid.depth.shape)
    u_shape = grid.topology.extend(grid.e2u * inverse(grid.e1u), 1, "U")
    v_shape = grid.topology.extend(grid.e1v * inverse(grid.e2v), 1, "V")
    for neighbour, shape in (
        (depth[1:-1, 2:], u_shape[1:-1, 1:-1]),
        (depth[1:-1, :-2], u_shape[1:-1, :-2]),
        (depth[2:, 1:-1], v_shape[1:-1, 1:-1]),
        (depth[:-2, 1:-1], v_shape[:-2, 1:-1]),
    ):
        total += np.minimum(centre, neighbour) * shape
    fastest = math.sqrt(2 * GRAVITY * (total * inverse(grid.e1t * grid.e2t)).max())
    return 2 * _SURFACE_WAVE_COURANT / (fastest + 2 * EARTH_ROTATION)


def lateral_friction(domain: Domain, point: str, factor: float, step: float) -> Friction:
    """The friction at "u" or "v" points that is stable with `step`."""
    beta = 2 * EARTH_ROTATION / EARTH_RADIUS * np.cos(np.radians(plane(domain, "gphi" + point)))
    sizes = (plane(domain, name + point) for name in (("e1", "e2") if point == "u" else ("e2", "e1")))
    rates = (factor * np.maximum(1 / _FRICTION_TIME, _MUNK * beta * size) for size in sizes)
    return Friction(*(np.minimum(rate, most_friction(step)) for rate in rates))


def most_friction(step: float) -> float:
    """The largest friction in 1/s that is stable with `step`."""
    return _MOST_FRICTION / step


def divergence_viscosity(domain: Domain, step: float) -> Array:
    """A viscosity in m²/s for divergent flow alone. It damps short gravity waves and leaves eddies be."""
    shortest = 4 * (inverse(plane(domain, "e1t")) ** 2 + inverse(plane(domain, "e2t")) ** 2)
    return _DIVERGENCE_DAMPING / step * inverse(shortest)
