"""A plausible ocean from formulae, and the ice and sea level that go with any temperature and salinity."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from oceanvar.arrays import Array
from oceanvar.constants import REFERENCE_DENSITY
from oceanvar.dates import Date, year_fraction
from oceanvar.grid.domain import Domain
from oceanvar.grid.grid import Grid
from oceanvar.ocean.freezing import freezing_point
from oceanvar.ocean.seawater import Seawater
from oceanvar.ocean.state import Fields, zero_state

_WARMEST = 0.64  # in the north, as a fraction of the year
_LEVEL_OF_NO_MOTION = 1500.0  # m
_ABYSS = (0.6, 34.72)  # °C and psu

# Latitude; at the surface, the winter's temperature, the summer's gain, and salinity; the depths in m of
# the winter's mixed layer and of the thermocline; temperature and salinity below the thermocline.
_TABLE = np.array(
    [
        (-90, -1.9, 0.3, 34.1, 60, 150, 0.6, 34.70),
        (-68, -1.9, 1.2, 34.0, 60, 150, 0.8, 34.70),
        (-62, -1.5, 2.5, 33.9, 80, 200, 1.5, 34.70),
        (-55, 2.5, 2.2, 34.0, 110, 450, 2.3, 34.65),
        (-45, 9.0, 3.2, 34.5, 130, 650, 3.5, 34.60),
        (-35, 15.5, 4.8, 35.4, 100, 550, 4.0, 34.60),
        (-22, 22.0, 4.0, 35.8, 60, 380, 4.5, 34.60),
        (-10, 26.0, 2.0, 35.4, 40, 210, 6.0, 34.65),
        (0, 27.3, 0.0, 35.0, 30, 170, 6.5, 34.65),
        (10, 26.8, 1.4, 34.7, 30, 170, 6.5, 34.65),
        (22, 23.5, 4.0, 35.7, 55, 350, 5.0, 34.65),
        (32, 18.0, 7.0, 35.6, 100, 480, 4.5, 34.70),
        (42, 10.5, 8.5, 34.6, 120, 400, 4.0, 34.70),
        (52, 4.5, 7.0, 33.9, 110, 280, 3.5, 34.72),
        (62, 1.5, 6.0, 33.8, 90, 220, 2.5, 34.75),
        (72, -1.8, 2.5, 33.0, 40, 130, 0.9, 34.72),
        (80, -1.8, 0.1, 32.2, 25, 120, 0.7, 34.72),
        (90, -1.8, 0.0, 32.0, 25, 120, 0.7, 34.72),
    ]
)


def analytic_ocean(domain: Domain, date: Date) -> Fields:
    """A stratified ocean at rest that varies with latitude and season, with ice where it is cold."""
    grid = domain.grid
    latitudes, rows = np.unique(grid.gphit.round(2), return_inverse=True)
    rows = rows.reshape(grid.gphit.shape)
    temperature, salinity = _section(latitudes, grid.gdept_1d[:, None], year_fraction(date))
    height = steric_height(grid, temperature, salinity)[rows]
    height -= np.average(height[grid.wet], weights=(grid.e1t * grid.e2t)[grid.wet])
    here = domain.local(rows)
    return ocean_at_rest(domain, temperature[:, here], salinity[:, here], domain.local(height))


def ocean_at_rest(domain: Domain, temperature: Array, salinity: Array, ssh: Array) -> Fields:
    """A whole state: not below freezing, with ice within 1 K of it, and zero on land."""
    freezing = freezing_point(np.ascontiguousarray(salinity))
    temperature = np.maximum(temperature, freezing)
    ice = 0.95 * np.clip((1.0 - (temperature[0] - freezing[0])) / 0.7, 0, 1)
    wet = domain.mask()
    fields = {"temperature": temperature, "salinity": salinity, "ssh": ssh, "sic": ice}
    return zero_state(domain) | {
        name: np.ascontiguousarray(np.where(wet if field.ndim == 3 else wet[0], field, 0.0))
        for name, field in fields.items()
    }


def steric_height(grid: Grid, temperature: Array, salinity: Array) -> Array:
    """The sea level in m, up to a constant, that leaves no pressure gradient at 1500 m.

    Starting from it spares a model the surge in which a flat surface would adjust. Levels are the first axis.
    """
    height = np.zeros(temperature.shape[1:])
    for k in np.flatnonzero(grid.gdepw_1d < min(_LEVEL_OF_NO_MOTION, grid.depth.max())):
        density = Seawater().density(temperature[k], salinity[k], grid.gdept_1d[k])
        height -= (density / REFERENCE_DENSITY - 1) * min(
            grid.e3t_1d[k], _LEVEL_OF_NO_MOTION - grid.gdepw_1d[k]
        )
    return height


def _section(latitude: Array, depth: Array, season: float) -> tuple[Array, Array]:
    profiles = PchipInterpolator(_TABLE[:, 0], _TABLE[:, 1:])(latitude).T
    winter, gain, surface_salinity, mixed, thermocline, deep_temperature, deep_salinity = profiles
    summer = 0.5 + 0.5 * np.sign(latitude) * np.cos(2 * np.pi * (season - _WARMEST))
    upper = np.exp(-np.maximum(depth - mixed, 0) / thermocline)
    middle = np.exp(-np.maximum(depth - mixed, 0) / 1800)
    seasonal = gain * summer * np.exp(-np.maximum(depth - 20, 0) / 35)
    temperature = _ABYSS[0] + (deep_temperature - _ABYSS[0]) * middle + (winter - deep_temperature) * upper
    salinity = _ABYSS[1] + (deep_salinity - _ABYSS[1]) * middle + (surface_salinity - deep_salinity) * upper
    return temperature + seasonal, salinity
