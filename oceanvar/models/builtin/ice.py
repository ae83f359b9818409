"""Sea ice that stores no heat and does not drift: Semtner's zero-layer growth, and Hibler's concentration.

`ice` is two planes: the concentration, and the volume in m per unit area of sea.
"""

import numpy as np

from oceanvar.arrays import Array
from oceanvar.constants import HEAT_CAPACITY, REFERENCE_DENSITY
from oceanvar.kernels import inner_kernel
from oceanvar.models.builtin.mesh import Cells
from oceanvar.ocean.freezing import freezing_point

FUSION = 3.0e8
"""The heat that melts ice, in J/m³."""
SALT_REJECTED = 0.75
"""Freezing 1 m of ice leaves behind the salt of this many m of sea water."""

_CONDUCTIVITY = 2.0  # W/(m K)
_SNOW = 0.5  # m of ice that insulate as its snow does
_NEW_THICKNESS = 0.4  # m, of the ice that closes open water
_ADDED_THICKNESS = 1.0  # m, at least, of ice that an increment adds
_TRACE = 1e-6  # m
_FRAZIL_DEPTH = 100.0  # m


def first_volume(concentration: Array, latitude: Array) -> Array:
    """A volume to go with a concentration: pack ice is 2 m thick in the north, and 1 m in the south."""
    pack = np.where(latitude > 0, 2.0, 1.0)
    return concentration * (_NEW_THICKNESS + (pack - _NEW_THICKNESS) * concentration)


@inner_kernel
def conduct(thickness: float) -> float:
    """The conductance of ice and its snow, in W/(m² K)."""
    return _CONDUCTIVITY / (thickness + _SNOW)


@inner_kernel
def grow_ice(ice: Array, n: int, under_ice: float, in_open_water: float) -> None:
    """Add volumes in m. That `under_ice` is negative for melting, which takes the thinnest floes first."""
    cover, volume = ice[0, n], ice[1, n]
    if under_ice < 0:
        cover *= 1 + 0.5 * under_ice / volume
    volume += under_ice + in_open_water
    cover = min(cover + in_open_water / _NEW_THICKNESS, 1.0)
    ice[0, n], ice[1, n] = cover if volume > _TRACE else 0.0, volume


@inner_kernel
def freeze(cells: Cells, ssh: Array, tracers: Array, frozen: Array, ice: Array) -> None:
    """Turn the cold of water below its freezing point into ice, and leave the salt behind."""
    per_kelvin = REFERENCE_DENSITY * HEAT_CAPACITY / FUSION
    frozen[:] = 0.0
    for k in range(len(cells.runs)):
        if cells.gdepw[k] > _FRAZIL_DEPTH:
            break
        for first, last in cells.runs[k]:
            for n in range(first, last):
                cold = max(freezing_point(tracers[1, k, n]) - tracers[0, k, n], 0.0)
                tracers[0, k, n] += cold
                tracers[1, k, n] *= 1 + SALT_REJECTED * per_kelvin * cold
                frozen[n] += per_kelvin * cold * cells.e3[k, n] * (1 + ssh[n] * cells.inverse_depth[n])
    for m in range(frozen.size):
        if frozen[m] > 0:
            grow_ice(ice, m, 0.0, frozen[m])


@inner_kernel
def add_concentration(increment: Array, share: float, ice: Array) -> None:
    """Add a `share` of an increment. Volume goes with it, or the next step would melt the new ice away."""
    for n in range(increment.size):
        cover, volume = ice[0, n], ice[1, n]
        wanted = cover + share * increment[n]
        reached = 0.0 if wanted < 0 else 1.0 if wanted > 1 else wanted  # min and max would hide a NaN
        change = reached - cover
        thickness = volume / cover if cover > 0 else 0.0
        if change > 0:
            thickness = max(thickness, _ADDED_THICKNESS)
        ice[0, n], ice[1, n] = reached, max(volume + change * thickness, 0.0)
